"""The writer's hold on the database file, through a full disk, a lock and damage."""

import errno
import logging
import os
import shutil
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from sqlalchemy import Connection, func, insert, select

from daq.core.errors import InputError
from daq.core.session import Json
from daq.corrections.calibration import Calibration
from daq.corrections.records import CorrectionRecord
from daq.store import database, schema, spool
from daq.store.appender import Appender, storable
from daq.store.buffer import (
    Anchor,
    ClockStep,
    Closing,
    Earlier,
    Entry,
    LogEntry,
    Opening,
    PackedEstimate,
    calibration_event,
)
from daq.store.damage import Inspector
from daq.store.estimates import last_estimate
from daq.store.lock import refusal
from daq.store.log import stored_corrections
from daq.store.retention import prune
from daq.store.salvage import salvage
from daq.store.schema import sessions
from daq.store.time_index import Indexer

log = logging.getLogger(__name__)

BLIND_SESSION_KEY = "blind_session"  # in `state`: the last one begun with the database unreadable
_SPOOL_KEY = "spool"  # in `state`: the last one that was stored
_CUT = "the file was emptied"
_BUSY_TIMEOUT_S = 0.5
_ROOM_TO_MEND = 1.2  # times the file's size


class Handover(NamedTuple):
    """What a start takes over from the runs before it."""

    earlier: Json | None  # the last estimate of the last live session
    snapshot: Json  # that session's config
    state: dict[str, Any]
    corrections: Sequence[CorrectionRecord] = ()  # that session's


class DatabaseFile:
    """Used by one thread at a time. A call that fails has changed nothing, and may be repeated."""

    def __init__(self, path: Path, is_out_of_time: Callable[[], bool]) -> None:
        self.path = path
        self.past: Handover | None = None  # until the file can be read
        self.last_session = 0
        self.renumbered: dict[int, int] = {}  # sessions whose id turned out to be taken
        self.calibrations: tuple[Calibration, ...] = ()  # every record, oldest first
        self.refused = 0
        # What a new file must be told before the open session can go on in it.
        self.preamble: list[Entry] = []
        self.set_aside: Path | None = None
        self.damage = ""
        self.has_vanished = self.is_mending = False
        self._is_out_of_time = is_out_of_time
        self._engine = database.writing_engine(path, _BUSY_TIMEOUT_S)
        self._connection: Connection | None = None
        self._seen: os.stat_result | None = None
        self._appender: Appender | None = None
        self._inspector: Inspector | None = None
        self._indexer = Indexer()
        self._is_new = self._has_spools = self._is_beyond_mending = False
        self._news = ""  # to be stored as an event

    def read_past(self, noted_session: int) -> None:
        """Looks before it writes, so a file that we refuse is untouched."""
        self.last_session = noted_session
        if self.path.is_dir():
            raise InputError(f"{self.path}: is a folder; [storage] path should name a file")
        if self.path.exists() and not os.access(self.path, os.R_OK | os.W_OK):
            is_read_only = os.statvfs(self.path).f_flag & os.ST_RDONLY
            raise refusal(self.path, self.path, errno.EROFS if is_read_only else errno.EACCES)
        self._has_spools = bool(spool.waiting(self.path))
        # The first commit will try again, and report it.
        with suppress(*database.ERRORS), self._mending_on_damage():
            self._look(has_logged=noted_session > 0)
        if self.past is None:
            with suppress(*database.ERRORS):
                self.write([], {}, sync=False)

    def write(self, entries: Sequence[Entry], state: dict[str, Any], *, sync: bool) -> None:
        """One commit. With `sync` it outlasts a power cut, as do all before it."""
        if self._has_spools:
            self._store_spools()
        if self.past is None:
            with self._transaction() as connection:
                self._read_past(connection)
        with self._transaction(sync) as connection:
            if self._is_new:
                for calibration in self.calibrations:
                    store_calibration(connection, calibration)
            self._read_calibrations(connection)
            preamble = self.preamble if self._is_new else []
            refused = self._append(connection, preamble, entries, state, self.renumbered)
            has_told = bool(self._news) and any(
                isinstance(e, Opening) for e in (*preamble, *entries)
            )
            if has_told:
                self._tell_news(connection)
        self._is_new, self._news = False, "" if has_told else self._news
        self.refused += refused
        self._indexer.note(self._touched(entries), is_due=sync)
        self._remember(entries)
        self._inspector = self._inspector or Inspector(self.path)

    def prune(self, retention_s: float) -> bool:
        try:
            with self._transaction(is_vital=False) as connection:
                return prune(connection, retention_s)
        except database.ERRORS as error:
            if not (database.is_damage(error) and self._is_beyond_mending):
                raise
        with self._transaction(is_vital=False) as connection:
            return prune(connection, retention_s, is_damaged=True)

    def index(self) -> None:
        if self._connection is not None and self._indexer.is_due:
            with self._transaction(is_vital=False) as connection:
                self._indexer.work(connection)

    def inspect(self) -> bool:
        if inspector := self._inspector:
            inspector.ask()
        return not self._is_beyond_mending

    def mend_if_damaged(self) -> None:
        if self._inspector and self._inspector.found:
            self._mend(self._inspector.found, is_vital=False)

    def close(self) -> None:
        self._stop_inspecting()
        if self._connection is not None:
            database.leave_wal_mode(self._connection)
        self._disconnect()

    # The past

    def _look(self, has_logged: bool) -> None:
        if self.path.exists():
            if has_logged and not self.path.stat().st_size:
                raise database.Damaged(_CUT)
            with database.reading_engine(self.path, _BUSY_TIMEOUT_S).connect() as connection:
                if database.revision_of(connection, self.path):
                    if not self._has_spools:
                        self._read_past(connection)
                    return
        elif has_logged:
            log.warning("%s: is gone, with any calibrations; a new one is made", self.path)
        if not self._has_spools:
            self.past, self.last_session = Handover(None, {}, {}), 0

    def _read_past(self, connection: Connection) -> None:
        self._read_calibrations(connection)
        state = {row.key: row.value for row in connection.execute(select(schema.state))}
        live = select(sessions).where(sessions.c.source.is_(None))
        last = connection.execute(live.order_by(sessions.c.id.desc()).limit(1)).first()
        earlier = last_estimate(connection, last.id) or last.earlier if last else None
        stored = last_session(connection)
        self.last_session = max(stored, self.last_session) if self.damage else stored
        # A session that began with the database unreadable knew of no earlier correction.
        sighted = live.where(sessions.c.id != state.get(BLIND_SESSION_KEY, 0))
        corrected = connection.execute(sighted.order_by(sessions.c.id.desc()).limit(1)).first()
        corrections = stored_corrections(connection, corrected.id) if corrected else []
        self.past = Handover(earlier, last.config if last else {}, state, corrections)

    def _read_calibrations(self, connection: Connection) -> None:
        known = self.calibrations[-1].id if self.calibrations else 0
        self.calibrations += tuple(stored_calibrations(connection, after=known))

    def _store_spools(self) -> None:
        for path in spool.waiting(self.path):
            with self._transaction(sync=True) as connection:
                stored = select(schema.state.c.value).filter_by(key=_SPOOL_KEY)
                try:
                    preamble, entries, state = spool.load(path)
                except (ValueError, KeyError):
                    kept = path.rename(path.with_name(f"damaged-{path.name}"))
                    self.damage = f"readings that waited to be stored are damaged: {kept}"
                    continue
                if connection.execute(stored).scalar() != path.name:
                    self._read_calibrations(connection)
                    self._append(connection, preamble, entries, state | {_SPOOL_KEY: path.name}, {})
            path.unlink()
            log.info("%s: stored the readings that were left unwritten at the last stop", self.path)
        self._has_spools = False

    # Writing

    def _append(
        self,
        connection: Connection,
        preamble: Sequence[Entry],
        entries: Sequence[Entry],
        state: dict[str, Any],
        renumbered: dict[int, int],
    ) -> int:
        """Returns how many readings were refused."""
        appender = self._appender = self._appender or Appender(connection)
        if preamble and isinstance(opening := preamble[0], Opening):
            is_open = appender.open_session == renumbered.get(opening.session, opening.session)
            entries = entries if is_open else [*preamble, *entries]
        refused_before = appender.refused
        appender.append(self._placed(connection, entries, renumbered))
        _store_state(connection, state)
        return appender.refused - refused_before

    def _placed(
        self, connection: Connection, entries: Iterable[Entry], renumbered: dict[int, int]
    ) -> Iterator[Entry]:
        """Makes up for what a session did not know as it began: a free id, and its calibrations."""
        for entry in entries:
            if isinstance(entry, Opening):
                session = max(entry.session, last_session(connection) + 1)
                self.last_session = max(self.last_session, session)
                if session != entry.session:
                    log.warning("session %d is stored as session %d", entry.session, session)
                    renumbered[entry.session] = session
            if isinstance(entry, Opening | PackedEstimate | ClockStep):
                entry = entry._replace(session=renumbered.get(entry.session, entry.session))
            yield entry
            if isinstance(entry, Opening) and entry.is_blind:
                _store_state(connection, {BLIND_SESSION_KEY: entry.session})
                if self.past:
                    self.past.state[BLIND_SESSION_KEY] = entry.session
                latest = {each.channel: each for each in self.calibrations}
                ids = [channel.id for channel in entry.channels]
                yield from (calibration_event(0.0, latest[id_]) for id_ in ids if id_ in latest)

    def _tell_news(self, connection: Connection) -> None:
        """Notes on the session in hand what befell the file."""
        row = {"session": last_session(connection), "elapsed_ms": 0, "slot": 0, "kind": "database"}
        connection.execute(insert(schema.events), row | {"text": storable(self._news)})

    def _touched(self, entries: Sequence[Entry]) -> set[int]:
        """The sessions that these entries add to. Call it before `_remember`."""
        every = (*self.preamble[:1], *entries) if entries else ()
        ids = {e.session for e in every if isinstance(e, Opening | PackedEstimate | ClockStep)}
        return {self.renumbered.get(session, session) for session in ids}

    def _remember(self, entries: Sequence[Entry]) -> None:
        for entry in entries:
            if isinstance(entry, Closing):
                self.preamble.clear()
            elif isinstance(entry, Opening | Earlier | Anchor | ClockStep) or (
                isinstance(entry, LogEntry) and entry.kind == "calibration"
            ):
                self.preamble.append(entry)

    # The connection

    @contextmanager
    def _transaction(self, sync: bool = False, is_vital: bool = True) -> Iterator[Connection]:
        """Logging cannot go on without a vital one."""
        with self._mending_on_damage(is_vital):
            connection = self._connect()
            level = "FULL" if sync else "NORMAL"
            database.driver_of(connection).execute(f"PRAGMA synchronous = {level}")
            with connection.begin():
                yield connection

    @contextmanager
    def _mending_on_damage(self, is_vital: bool = True) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self._appender = None
            if database.is_damage(error):
                self._mend(error, is_vital)
            raise

    def _connect(self) -> Connection:
        if self._connection is not None and self._has_moved():
            # SQLite would go on writing to a file that nobody can find.
            with suppress(sqlite3.Error):
                database.driver_of(self._connection).execute("PRAGMA wal_checkpoint(TRUNCATE)")
            self.has_vanished = True
            self._start_afresh("the database file was moved or deleted while logging")
        if self._connection is None:
            database.refuse_if_not_ours(self.path)
            connection = self._engine.connect()
            try:
                database.enter_wal_mode(connection)
                with connection.begin():
                    database.prepare(connection, self.path)
                    self._indexer = Indexer(connection.execute(select(sessions.c.id)).scalars())
                self._seen = self.path.stat()
            except BaseException:
                connection.close()
                raise
            self._connection = connection
        return self._connection

    def _has_moved(self) -> bool:
        try:
            before, self._seen = self._seen, self.path.stat()
        except FileNotFoundError:
            return True
        if before is None or not os.path.samestat(before, self._seen):
            return True
        if before.st_size and not self._seen.st_size:
            raise database.Damaged(_CUT)
        if self._seen.st_size < before.st_size and self._inspector:
            self._inspector.ask()  # SQLite goes on from its cache, and would not notice
        return False

    def _mend(self, error: BaseException, is_vital: bool) -> None:
        """Sets the file aside, and goes on in a copy of what can be read of it."""
        if self._is_beyond_mending and not is_vital:
            return
        self.damage = f"the database is damaged ({database.explain(error)})"
        copy = Path(f"{self.path}.mending")
        has_calibrations = self.past is not None
        try:
            has_calibrations |= self._salvage(copy)
        except database.ERRORS as failure:
            copy.unlink(missing_ok=True)
            if self._is_out_of_time():
                return
            if not is_vital:
                self._is_beyond_mending = True
                self.damage += f", and could not be repaired: {database.explain(failure)}"
                log.error("%s: %s", self.path, self.damage)
                return
        self._stop_inspecting()
        # Renamed before it is closed, or SQLite would fold the log into the damaged file.
        self.set_aside = database.set_aside(self.path)
        news = f"the database was damaged ({database.explain(error)}) and is now {self.set_aside}"
        if copy.exists():
            copy.rename(self.path)
            news += "; logging goes on in a copy of what could be read"
        if not has_calibrations:
            news += "; calibrations may be lost, so check them"
        self.damage, self._is_beyond_mending = news, False
        self._start_afresh(news)

    def _salvage(self, copy: Path) -> bool:
        if self._is_new and self.set_aside:
            raise database.Damaged("the last copy could not be written to either")
        for leftover in (copy, Path(f"{copy}-journal")):
            leftover.unlink(missing_ok=True)
        if shutil.disk_usage(copy.parent).free < _ROOM_TO_MEND * self.path.stat().st_size:
            raise OSError(errno.ENOSPC, "there is no room for a copy")
        log.error("%s: %s; copying what can be read", self.path, self.damage)
        self.is_mending = True
        try:
            return salvage(self.path, copy, self._is_out_of_time)
        finally:
            self.is_mending = False

    def _start_afresh(self, news: str) -> None:
        log.error("%s: %s; logging goes on in a new file", self.path, news)
        self._disconnect()
        self._is_new, self._news = True, news

    def _stop_inspecting(self) -> None:
        if self._inspector:
            self._inspector.close()
        self._inspector = None

    def _disconnect(self) -> None:
        self._stop_inspecting()
        if self._connection is not None:
            self._connection.close()
        self._connection = self._appender = None


def _store_state(connection: Connection, state: dict[str, Any]) -> None:
    if state:
        rows = [{"key": key, "value": value} for key, value in state.items()]
        connection.execute(insert(schema.state).prefix_with("OR REPLACE"), rows)


def last_session(connection: Connection) -> int:
    return connection.execute(select(func.max(sessions.c.id))).scalar() or 0


def stored_calibrations(connection: Connection, after: int = 0) -> list[Calibration]:
    table = schema.calibrations
    rows = connection.execute(select(table).where(table.c.id > after).order_by(table.c.id))
    return [Calibration.from_json(row.record) for row in rows]


def store_calibration(connection: Connection, calibration: Calibration) -> None:
    row = {"id": calibration.id, "record": calibration.as_json()}
    connection.execute(insert(schema.calibrations).prefix_with("OR IGNORE"), row)
