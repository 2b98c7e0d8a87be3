"""Turns entries into rows."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from importlib.metadata import version
from typing import Any

from sqlalchemy import Connection, delete, func, insert, literal, select, update

from daq.store import schema, time_index
from daq.store.buffer import (
    Anchor,
    BufferedPoll,
    ClockStep,
    Closing,
    Earlier,
    Entry,
    LogEntry,
    Loss,
    Opening,
    PackedEstimate,
)
from daq.store.estimates import add_estimates
from daq.store.keys import Extent, edge_key, span_ms, summarised_until_ms
from daq.store.schema import MAX_ELAPSED_MS, MINUTE_MS, SLOTS, samples, sessions, to_ms
from drivers.reading import Channel, Quality, Reading

_COLUMNS = len(samples.columns)
_MOST_ROWS_A_STATEMENT = 1024


class Appender:
    """Appends to the open session, inside its caller's transaction.

    It only remembers what it could read back, so after a rollback the caller makes a new one.
    """

    def __init__(self, connection: Connection) -> None:
        self.refused = 0  # readings that no key could hold
        self._connection = connection
        self._rows: list[Any] = []  # of samples, end to end
        self._flag_id = lru_cache(maxsize=1024)(self._find_flag)
        self._take_up_open_session()

    def append(self, entries: Iterable[Entry]) -> None:
        estimates = []
        for entry in entries:
            match entry:
                case BufferedPoll():
                    self._add_readings(entry.readings)
                case PackedEstimate():
                    estimates.append(entry)
                case LogEntry():
                    self._add_event(entry)
                case Loss():
                    self._add_loss(entry, "could not be written in time")
                case Anchor():
                    self._add_anchor(self._open.session, entry)
                case ClockStep():
                    self._add_clock_step(entry)
                case Earlier():
                    self._update_session(earlier=entry.estimate)
                case Opening():
                    self._open_session(entry)
                case Closing():
                    self._close_session(entry.how)
        add_estimates(self._connection, estimates)
        self._insert_samples()
        self._summarise(self._newest_ms // MINUTE_MS * MINUTE_MS)

    # Sessions

    @property
    def open_session(self) -> int | None:
        return self._extent.session if self._extent else None

    @property
    def _open(self) -> Extent:
        assert self._extent is not None, "no session is open"
        return self._extent

    def _take_up_open_session(self) -> None:
        row = self._connection.execute(select(sessions).where(sessions.c.ended.is_(None))).first()
        self._extent = Extent.of(row) if row else None
        self._session_channels: list[int] = row.channels if row else []
        self._channel_ids: dict[Channel, int] = {}
        self._newest_ms = self._summarised_ms = self._next_slot = 0
        if self._extent:
            key = edge_key(self._connection, self._extent, last=True)
            self._newest_ms = self._extent.first_ms
            if key is not None:
                self._newest_ms, self._next_slot = self._extent.elapsed_ms(key), key % SLOTS + 1
            self._summarised_ms = summarised_until_ms(self._connection, self._extent)

    def _open_session(self, opening: Opening) -> None:
        self._close_session("interrupted")
        ends = select(
            func.min(sessions.c.origin_ms + sessions.c.first_ms),
            func.max(sessions.c.origin_ms + sessions.c.last_ms + 1),
        )
        lowest_ms, beyond_ms = self._connection.execute(ends).one()
        if opening.span_ms:
            first_ms, last_ms = opening.span_ms
            origin_ms = min(lowest_ms or 0, 0) - last_ms - 1
        else:
            first_ms, last_ms, origin_ms = 0, None, max(beyond_ms or 0, 0)
        self._connection.execute(
            insert(sessions).values(
                id=opening.session,
                name=storable(opening.name),
                source=opening.source and storable(opening.source),
                version=version("oxydaq"),
                origin_ms=origin_ms,
                first_ms=first_ms,
                last_ms=last_ms,
                channels=[self._find_channel(channel) for channel in opening.channels],
                config=opening.snapshot,
            )
        )
        time_index.update_spans(self._connection, opening.session)
        self._take_up_open_session()

    def _close_session(self, how: str) -> None:
        if self._extent is None:
            return
        self._insert_samples()
        self._summarise(self._newest_ms + MINUTE_MS)
        span = span_ms(self._connection, self._extent)
        self._update_session(ended=how, last_ms=span[1] if span else self._extent.first_ms)
        self._take_up_open_session()

    def _update_session(self, **values: Any) -> None:
        this = sessions.c.id == self._open.session
        self._connection.execute(update(sessions).where(this).values(values))

    def _add_anchor(self, session: int, anchor: Anchor) -> None:
        row = {"session": session} | anchor._asdict()
        self._connection.execute(insert(schema.anchors).prefix_with("OR REPLACE"), row)
        time_index.update_spans(self._connection, session)

    def _add_clock_step(self, step: ClockStep) -> None:
        if self._connection.execute(select(sessions.c.id).filter_by(id=step.session)).first():
            row = {"session": step.session, "elapsed_ms": to_ms(step.anchor.elapsed_s), "slot": 0}
            event = {"kind": "clock", "text": step.text, "data": {"step_s": step.step_s}}
            self._connection.execute(insert(schema.events), row | event)
            self._add_anchor(step.session, step.anchor)

    # Readings

    def _add_readings(self, readings: Sequence[Reading]) -> None:
        extent, rows, channel_ids = self._open, self._rows, self._channel_ids
        for channel, elapsed_s, value, quality, reason in readings:
            elapsed_ms = round(elapsed_s * 1000)
            fits = extent.first_ms <= elapsed_ms <= extent.last_ms
            slot = self._free_slot(elapsed_ms) if fits else SLOTS
            if slot >= SLOTS:
                self.refused += 1
                self._add_loss(Loss(elapsed_s, elapsed_s, 1, 0), "had times outside the session")
                continue
            if elapsed_ms >= self._newest_ms:
                self._newest_ms, self._next_slot = elapsed_ms, slot + 1
            else:
                time_index.forget(self._connection, extent.session, elapsed_ms, MAX_ELAPSED_MS)
            rows += (
                extent.key(elapsed_ms) + slot,
                channel_ids.get(channel) or self._join_session(channel),
                value,
                None if quality is Quality.GOOD and not reason else self._flag_id(quality, reason),
            )
            if elapsed_ms < self._summarised_ms:
                self._forget_summaries_from(elapsed_ms)

    def _free_slot(self, elapsed_ms: int) -> int:
        if elapsed_ms >= self._newest_ms:
            return self._next_slot if elapsed_ms == self._newest_ms else 0
        self._insert_samples()  # out of order, which is rare: ask the database
        key = edge_key(self._connection, self._open.within(elapsed_ms, elapsed_ms), last=True)
        return 0 if key is None else key % SLOTS + 1

    def _insert_samples(self) -> None:
        """Many rows to a statement: each one gives up the GIL, and may wait 5 ms to get it back.

        Sizes are powers of two, so that SQLite has few statements to prepare.
        """
        done = 0
        while left := (len(self._rows) - done) // _COLUMNS:
            count = min(1 << left.bit_length() - 1, _MOST_ROWS_A_STATEMENT)
            values = tuple(self._rows[done : done + count * _COLUMNS])
            self._connection.exec_driver_sql(_insert_statement(count), values)
            done += len(values)
        self._rows.clear()

    def _join_session(self, channel: Channel) -> int:
        channel_id = self._channel_ids[channel] = self._find_channel(channel)
        if channel_id not in self._session_channels:
            self._session_channels.append(channel_id)
            self._update_session(channels=self._session_channels)
        return channel_id

    def _find_channel(self, channel: Channel) -> int:
        fields = {name: getattr(channel, name) for name in ("device", "name", "quantity", "unit")}
        return self._find_or_insert(schema.channels, fields)

    def _find_flag(self, quality: Quality, reason: str) -> int:
        return self._find_or_insert(schema.flags, {"quality": quality, "reason": storable(reason)})

    def _find_or_insert(self, table: Any, fields: dict[str, str]) -> int:
        found = self._connection.execute(select(table.c.id).filter_by(**fields)).scalar()
        return int(found or self._connection.execute(insert(table), fields).lastrowid)

    def _summarise(self, until_ms: int) -> None:
        if self._extent is not None and until_ms > self._summarised_ms:
            summarise(self._connection, self._extent.within(self._summarised_ms, until_ms - 1))
            self._summarised_ms = until_ms

    def _forget_summaries_from(self, elapsed_ms: int) -> None:
        minutes = schema.minutes
        self._summarised_ms = elapsed_ms // MINUTE_MS * MINUTE_MS
        stale = minutes.c.session == self._open.session, minutes.c.elapsed_ms >= self._summarised_ms
        self._connection.execute(delete(minutes).where(*stale))

    # Events

    def _add_event(self, event: LogEntry) -> None:
        elapsed_ms = to_ms(event.elapsed_s)
        self._connection.execute(
            insert(schema.events).values(
                session=self._open.session,
                elapsed_ms=elapsed_ms,
                slot=self._free_slot(elapsed_ms),
                kind=event.kind,
                text=storable(event.text),
                data=event.data,
            )
        )

    def _add_loss(self, loss: Loss, why: str) -> None:
        text = f"{loss.readings} readings and {loss.others} other records {why}, and were lost"
        self._add_event(LogEntry(loss.from_s, "loss", text, loss._asdict()))


def summarise(connection: Connection, extent: Extent) -> None:
    """Notes each channel's extremes in each minute, so that long histories load quickly."""
    base_ms = extent.first_ms // MINUTE_MS * MINUTE_MS
    minute = (extent.sample_ms - base_ms) // MINUTE_MS * MINUTE_MS + base_ms
    extremes = func.count(), func.min(samples.c.value), func.max(samples.c.value)
    rows = (
        select(literal(extent.session), minute, samples.c.channel, *extremes)
        .where(extent.holds_sample)
        .group_by(minute, samples.c.channel)
    )
    connection.execute(insert(schema.minutes).from_select(schema.minutes.c.keys(), rows))


@lru_cache
def _insert_statement(rows: int) -> str:
    return "INSERT INTO samples VALUES " + ",".join(["(?,?,?,?)"] * rows)


def storable(text: str) -> str:
    """Undecodable bytes from a command line would fail the whole commit, again and again."""
    return text.encode(errors="replace").decode()
