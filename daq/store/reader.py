"""Reading the database, while it is written or not.

Every query is short and has a connection of its own, so no reader keeps the log from being
folded back into the file, however slowly it consumes what it asked for.
"""

import heapq
import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from sqlalchemy import Connection, Row, func, select

from daq.config.setup import with_setup
from daq.core.errors import InputError
from daq.core.session import Item, Json, Mark, Recording, Timeline
from daq.corrections.calibration import Calibration, Method
from daq.corrections.records import CorrectionRecord, corrected, listed
from daq.store import database, schema, spool
from daq.store.buffer import LogEntry
from daq.store.dates import Dates, dates_of
from daq.store.estimates import estimates_page, last_estimate
from daq.store.keys import Extent, span_ms, summarised_until_ms
from daq.store.lock import is_held
from daq.store.log import stored_corrections, stored_setup
from daq.store.recovery import stored_calibrations
from daq.store.scan import Scan, Schedule
from daq.store.schema import MAX_ELAPSED_MS, events, minutes, samples, sessions, to_ms
from drivers.reading import Channel, Quantity, Reading

Which: TypeAlias = int | str  # a session's id, or "last"


class NothingLogged(InputError):
    """The database is missing or empty."""


class Session(NamedTuple):
    id: int
    name: str
    started: str | None
    duration_s: float
    readings: int
    ended: str | None  # how; None while it is being logged
    imported: bool
    version: str

    def as_json(self) -> Json:
        return self._asdict()


class Reader:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._engine = database.reading_engine(path)

    @contextmanager
    def connect(self) -> Iterator[Connection]:
        """One consistent view. Keep it short."""
        with database.plain_errors(self.path, "read"):
            if not self.path.is_file():
                raise NothingLogged(f"{self.path}: no such database; nothing has been logged there")
            with self._engine.connect() as connection:
                connection.exec_driver_sql("BEGIN")
                if database.revision_of(connection, self.path) is None:
                    raise NothingLogged(f"{self.path}: is empty; nothing has been logged there")
                yield connection

    def sessions(self) -> list[Session]:
        with suppress(NothingLogged), self.connect() as connection:
            rows = connection.execute(select(sessions).order_by(sessions.c.id)).all()
            return [self._describe(connection, row) for row in rows]
        return []

    def session(self, which: Which) -> Session:
        with self.connect() as connection:
            return self._describe(connection, self._find(connection, which))

    def timeline(self, which: Which) -> Timeline:
        return self.dates(which).corrected

    def dates(self, which: Which) -> Dates:
        with self.connect() as connection:
            return dates_of(connection, self._find(connection, which).id)

    def scan(
        self,
        which: Which,
        start_s: float | None = None,
        end_s: float | None = None,
        calibration: Which = "live",
    ) -> Scan:
        """The readings that a session holds now, from `start_s` to `end_s` inclusive."""
        with self.connect() as connection:
            row = self._find(connection, which)
            extent = Extent.of(row).within(*range_ms(start_s, end_s))
            # Ending at what is there now keeps an open session from running on into the next.
            span = span_ms(connection, extent) or (extent.first_ms, extent.first_ms - 1)
            channels = _channels(connection, row)
            schedule = self._schedule(connection, row.id, channels.values(), calibration)
        return Scan(self.connect, extent.within(*span), channels, schedule)

    def recording(
        self,
        which: Which,
        *,
        calibration: Which = "live",
        start_s: float | None = None,
        end_s: float | None = None,
    ) -> Recording:
        """As its corrections leave it.

        `calibration` is "live", "none", or a record's id, to use throughout for its channel.
        """
        scan = self.scan(which, start_s, end_s, calibration)
        extent, first_ms, last_ms = scan.extent, scan.extent.first_ms, scan.extent.last_ms
        with self.connect() as connection:
            row = self._find(connection, extent.session)
            dates = dates_of(connection, row.id)
            marks = [
                (extent.key(mark.elapsed_ms) + mark.slot, _mark(mark))
                for mark in _events(connection, row.id, "mark")
                if first_ms <= mark.elapsed_ms <= last_ms
            ]
            notes = [
                event.text
                for kind in ("note", "loss", "database")
                for event in _events(connection, row.id, kind)
            ]
            records, setup = (
                stored_corrections(connection, row.id),
                stored_setup(connection, row.id),
            )
        notes += setup.get("changes", []) + dates.notes() + spool.notes(self.path)
        if row.source is None and row.first_ms:
            notes.append(f"retention has deleted the first {row.first_ms / 3.6e6:.1f} h")

        def items() -> Iterator[Item]:
            keyed: Iterator[tuple[int, Item]] = scan.keyed_readings()
            if marks:
                keyed = heapq.merge(marks, keyed, key=lambda pair: pair[0])
            return corrected(
                (item for _, item in keyed), records, (first_ms / 1000, last_ms / 1000)
            )

        return Recording(
            f"session {row.id}",
            tuple(scan.channels.values()),
            dates.corrected,
            (extent.first_ms / 1000, max(extent.first_ms, extent.last_ms) / 1000),
            items,
            with_setup(row.config, setup),
            row.earlier,
            _applied(scan),
            tuple(notes),
            row.name or "",
            setup=setup.get("report", {}),
            corrections=tuple(listed(records, dates.corrected).values()),
        )

    def latest(self, which: Which) -> list[Reading]:
        """Each channel's last reading, calibrated."""
        return self.scan(which).latest()

    def estimates(
        self,
        which: Which,
        start_s: float | None = None,
        end_s: float | None = None,
        keys: Collection[str] | None = None,
    ) -> Iterator[Json]:
        """In time order. Given `keys`, it may save time by leaving the others out."""
        with self.connect() as connection:
            session = self._find(connection, which).id
            dates = dates_of(connection, session)
        return map(dates.of_estimate, self._estimates(session, *range_ms(start_s, end_s), keys))

    def last_estimate(self, which: Which) -> Json | None:
        with self.connect() as connection:
            return last_estimate(connection, self._find(connection, which).id)

    def events(self, which: Which, kind: str | None = None) -> list[LogEntry]:
        with self.connect() as connection:
            rows = _events(connection, self._find(connection, which).id, kind)
        return [LogEntry(row.elapsed_ms / 1000, row.kind, row.text, row.data) for row in rows]

    def corrections(self, which: Which) -> list[CorrectionRecord]:
        with self.connect() as connection:
            return stored_corrections(connection, self._find(connection, which).id)

    def calibrations(self) -> list[Calibration]:
        with suppress(NothingLogged), self.connect() as connection:
            return stored_calibrations(connection)
        return []

    def _find(self, connection: Connection, which: Which) -> Row[Any]:
        query = select(sessions).order_by(sessions.c.id.desc()).limit(1)
        if which != "last":
            query = query.where(sessions.c.id == _number(which))
        row = connection.execute(query).first()
        if row is None:
            wanted = "sessions yet" if which == "last" else f"session {which}"
            raise InputError(f"{self.path}: has no {wanted}; `oxydaq sessions` lists them")
        return row

    def _describe(self, connection: Connection, row: Row[Any]) -> Session:
        extent = Extent.of(row)
        rest = extent.within(summarised_until_ms(connection, extent), MAX_ELAPSED_MS)
        counts = (
            select(func.sum(minutes.c["count"])).where(minutes.c.session == row.id),
            select(func.count()).select_from(samples).where(rest.holds_sample),
        )
        span = span_ms(connection, extent)
        return Session(
            row.id,
            row.name,
            dates_of(connection, row.id).corrected.iso(row.first_ms / 1000),
            (span[1] - row.first_ms) / 1000 if span else 0.0,
            sum(connection.execute(count).scalar() or 0 for count in counts),
            row.ended or (None if is_held(self.path) else "interrupted"),
            row.source is not None,
            row.version,
        )

    def _schedule(
        self, connection: Connection, session: int, channels: Collection[Channel], choice: Which
    ) -> Schedule:
        if choice == "none":
            return []
        applied = _events(connection, session, "calibration")
        live = [(event.elapsed_ms, Calibration.from_json(event.data)) for event in applied]
        if choice == "live":
            return live
        chosen = {record.id: record for record in stored_calibrations(connection)}.get(
            _number(choice)
        )
        if chosen is None:
            raise InputError(
                f"{self.path}: has no calibration {choice}; `oxydaq calibrate list` shows them"
            )
        if chosen.channel not in (channel.id for channel in channels):
            raise InputError(
                f"calibration {choice} is for {chosen.channel}, which session {session} lacks"
            )
        return [(-MAX_ELAPSED_MS, chosen), *(s for s in live if s[1].channel != chosen.channel)]

    def _estimates(
        self, session: int, first_ms: int, last_ms: int, keys: Collection[str] | None
    ) -> Iterator[Json]:
        while first_ms <= last_ms:
            with self.connect() as connection:
                page = estimates_page(connection, session, first_ms, keys)
            if not page:
                return
            yield from (each for each in page if first_ms <= to_ms(each["elapsed_s"]) <= last_ms)
            first_ms = to_ms(page[-1]["elapsed_s"]) + 1


def _number(which: Which) -> int:
    """An id, or 0, which nothing has."""
    text = str(which)
    return int(text) if text.isdecimal() and len(text) < 18 else 0


def range_ms(start_s: float | None, end_s: float | None) -> tuple[int, int]:
    return (
        to_ms(-math.inf if start_s is None else start_s),
        to_ms(math.inf if end_s is None else end_s),
    )


def _channels(connection: Connection, session: Row[Any]) -> dict[int, Channel]:
    known = {
        row.id: Channel(row.device, row.name, Quantity(row.quantity), row.unit)
        for row in connection.execute(select(schema.channels))
    }
    return {channel_id: known[channel_id] for channel_id in session.channels}


def _events(connection: Connection, session: int, kind: str | None) -> list[Row[Any]]:
    query = select(events).where(events.c.session == session)
    if kind is not None:
        query = query.where(events.c.kind == kind)
    return list(connection.execute(query.order_by(events.c.elapsed_ms, events.c.id)))


def _mark(event: Row[Any]) -> Mark:
    return Mark(event.elapsed_ms / 1000, event.text, (event.data or {}).get("by", ""))


def _applied(scan: Scan) -> tuple[Json, ...]:
    """The records that bear on any part of a scan, and from when."""
    first_ms: dict[Calibration, int] = {}
    for extent, in_force in scan.stretches():
        for calibration in in_force.values():
            first_ms.setdefault(calibration, extent.first_ms)
    return tuple(
        calibration.as_json() | {"from_s": elapsed_ms / 1000}
        for calibration, elapsed_ms in first_ms.items()
        if calibration.method is not Method.CLEAR
    )
