"""The one writer: callers fill a buffer and never wait, and a thread commits it."""

import logging
import math
import shutil
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

from daq.config.storage import StorageConfig
from daq.core.errors import OxydaqError
from daq.core.session import Json, Mark
from daq.corrections.calibration import Calibration
from daq.store import database, spool
from daq.store.buffer import (
    BUFFER_READINGS,
    Anchor,
    Buffer,
    BufferedPoll,
    ClockStep,
    Closing,
    Earlier,
    LogEntry,
    Opening,
    PackedEstimate,
    calibration_event,
    count_readings,
)
from daq.store.lock import WriterLock
from daq.store.log import signature
from daq.store.packing import pack
from daq.store.recovery import DatabaseFile, Handover
from daq.store.schema import to_ms
from drivers.reading import Channel, Reading

log = logging.getLogger(__name__)

_ROUND_S = 0.9  # between looks for new calibrations, however long the commit interval
_SYNC_INTERVAL_S = 5.0  # a kill costs no commit, but a power cut costs those since the last sync
_READINGS_A_COMMIT = 20_000
_READINGS_A_RETRY = 500
_PRUNE_INTERVAL_S = 600.0
_STUCK_S = 10.0
_ATTEMPTS_AT_CLOSE = 4
_MENDING_AT_CLOSE_S = 30.0  # half of the unit's TimeoutStopSec


class StoreHealth(NamedTuple):
    ok: bool
    reason: str
    buffered: int  # readings that wait to be written
    lost: int
    written: int
    commit_age_s: float
    size_mb: float
    free_mb: float | None
    set_aside: str | None  # where a damaged database went
    has_vanished: bool = False  # the file was moved or deleted while logging
    damage: str = ""  # what was found, and what was done about it

    def as_json(self) -> Json:
        return self._asdict()


class Writer:
    """Everything goes to the open session. Only `flush` and `close` wait for the disk."""

    def __init__(
        self,
        storage: StorageConfig,
        buffer_readings: int = BUFFER_READINGS,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.path = storage.path.resolve()
        self.spooled: Path | None = None  # where `close` left what it could not write
        self._retention_s = storage.retention_s
        self._interval_s = storage.commit_interval_s
        self._clock = clock
        self._lock = WriterLock(self.path)
        self._closing = False
        self._give_up_at = math.inf
        self._file = DatabaseFile(self.path, lambda: time.monotonic() > self._give_up_at)
        try:
            self._file.read_past(self._lock.last_session())
        except BaseException:
            self._lock.release()
            raise
        self._state: dict[str, Any] = {}
        self._session = 0
        self._is_in_session = False
        self.is_blind = False  # the open session began before the database could be read

        self._buffer = Buffer(buffer_readings)
        self._failure = ""
        self._written = 0
        self._committed_at = self._prune_at = clock()
        self._synced_at = -math.inf
        self._space_mb = _space_mb(self.path)
        self._wake = threading.Event()
        # Shared by all who wait, so that a long outage piles nothing up.
        self._commit, self._next_commit = _pending(), _pending()
        self._commit.set_result(None)
        self._thread = threading.Thread(target=self._run, name="store", daemon=True)
        self._thread.start()

    def open_session(
        self,
        channels: Iterable[Channel],
        snapshot: Json,
        *,
        name: str = "",
        started_unix_s: float | None,
        earlier: Json | None = None,
    ) -> int:
        self.close_session()
        self.is_blind = self._file.past is None
        self._session = max(self._session, self._file.last_session) + 1
        self._is_in_session = True
        self._buffer.keep(
            Opening(self._session, name, tuple(channels), snapshot, is_blind=self.is_blind)
        )
        if started_unix_s is not None:
            self.add_anchor(0.0, started_unix_s)
        if earlier is not None:
            self.set_earlier(earlier)
        self._wake.set()
        return self._session

    @property
    def past(self) -> Handover:
        """Empty until the database can be read."""
        return self._file.past or Handover(None, {}, {})

    @property
    def needs_new_session(self) -> bool:
        """The open one began without the database's past, or is stored under another id."""
        is_stored = any(
            isinstance(entry, Opening) and entry.session == self._session
            for entry in self._file.preamble[:1]
        )
        return is_stored and (self.is_blind or self._session in self._file.renumbered)

    def close_session(self, how: str = "stopped") -> None:
        if self._is_in_session:
            self._buffer.keep(Closing(how))
            self._is_in_session = False

    def set_earlier(self, estimate: Json | None) -> None:
        self._in_session().keep(Earlier(estimate))

    def add_anchor(self, elapsed_s: float, unix_s: float) -> None:
        self._in_session().keep(Anchor(elapsed_s, unix_s))

    def add_clock_step(self, step: ClockStep) -> None:
        self._in_session().keep(step)

    def add_readings(self, readings: Sequence[Reading]) -> None:
        """They are stored raw."""
        if not readings:
            return
        self._in_session().offer(BufferedPoll(tuple(readings)), readings[0].elapsed_s)
        if self._buffer.is_filling and not self._failure:
            self._wake.set()

    def add_calibration(self, elapsed_s: float, calibration: Calibration) -> None:
        self._in_session().keep(calibration_event(elapsed_s, calibration))

    def add_mark(self, mark: Mark) -> None:
        self.add_event(mark.elapsed_s, "mark", mark.text, signature(mark.by))
        self._wake.set()

    def add_event(self, elapsed_s: float, kind: str, text: str, data: Json | None = None) -> None:
        self._in_session().offer(LogEntry(elapsed_s, kind, text, data), elapsed_s)

    def add_estimate(self, estimate: Json, session: int | None = None) -> None:
        """Replaces the one before it, if that is of the same instant."""
        elapsed_s = estimate["elapsed_s"]
        entry = PackedEstimate(session or self._session, to_ms(elapsed_s), pack([estimate]))
        self._buffer.offer(entry, elapsed_s)

    @property
    def calibrations(self) -> tuple[Calibration, ...]:
        """Every record, as of the last commit."""
        return self._file.calibrations

    def state(self, key: str) -> Any:
        return self._state.get(key, self.past.state.get(key))

    def set_state(self, key: str, value: Any) -> None:
        self._state[key] = value
        self._buffer.set_state(key, value)

    def health(self) -> StoreHealth:
        age_s = self._clock() - self._committed_at
        reason = self._failure
        if age_s > self._interval_s + _STUCK_S and (self._file.is_mending or not reason):
            reason = "it is being mended" if self._file.is_mending else "the disk is not answering"
        return StoreHealth(
            not reason,
            reason,
            self._buffer.readings,
            self._buffer.lost + self._file.refused,
            self._written - self._file.refused,
            round(age_s, 3),
            *self._space_mb,
            str(self._file.set_aside) if self._file.set_aside else None,
            self._file.has_vanished,
            self._file.damage,
        )

    def inspect(self) -> bool:
        """For a reader that has met damage. Returns False if it is known and cannot be mended."""
        return self._file.inspect()

    def committed(self) -> Future[None]:
        """Done once all that was added before is committed, or counted as lost."""
        return self._next_commit

    def flush(self, timeout_s: float = 10.0) -> bool:
        """Commits now, and waits for it."""
        commit = self.committed()
        self._wake.set()
        return bool(wait([commit], timeout_s).done)

    def close(self) -> int:
        """Returns how many readings are lost, being neither written nor spooled."""
        if not self._closing:
            self.close_session()
            self._closing, self._give_up_at = True, time.monotonic() + _MENDING_AT_CLOSE_S
            self._wake.set()
            self._thread.join()
            if self._failure:
                self._spool()
            self._lock.release()
        return 0 if self.spooled else self._buffer.readings

    def _spool(self) -> None:
        entries, state, _ = self._buffer.peek(math.inf)
        why = f"{self.path}: {self._failure}, so {self._buffer.readings} readings"
        try:
            self.spooled = spool.save(self.path, spool.Spool(self._file.preamble, entries, state))
        except OSError as error:
            log.error("%s could not be written, and are lost: %s", why, error.strerror)
        else:
            log.warning("%s wait in %s for the next start", why, self.spooled.name)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _in_session(self) -> Buffer:
        if not self._is_in_session:
            raise RuntimeError("no session is open")
        return self._buffer

    # The thread

    def _run(self) -> None:
        round_s = self._interval_s / math.ceil(self._interval_s / _ROUND_S)
        due, rounds = time.monotonic() + round_s, 0
        while not self._closing:
            is_asked = self._wake.wait(due - time.monotonic())
            self._wake.clear()
            due, rounds = time.monotonic() + round_s, rounds + 1
            if is_asked or self._failure or rounds >= round(self._interval_s / round_s):
                rounds = 0
                self._attempt()
            else:
                with suppress(*database.ERRORS, OxydaqError):  # the next commit will report it
                    self._file.write([], {}, sync=False)
            self._keep_up()
            self._space_mb = _space_mb(self.path)
        if any(self._attempt() for _ in range(_ATTEMPTS_AT_CLOSE)):
            self._keep_up()
        self._file.close()
        if not self._failure:
            self._next_commit.set_result(None)

    def _attempt(self) -> bool:
        if self._commit.done():
            self._commit, self._next_commit = self._next_commit, _pending()
        try:
            self._write_buffer()
        except Exception as error:  # the thread must outlive any fault, and report it
            # On a full disk, SQLite's word for failing to open its log is only "disk I/O error".
            is_full = self._space_mb[1] == 0
            reason = "the disk is full" if is_full else database.explain(error)
            if reason != self._failure:
                is_expected = isinstance(error, (*database.ERRORS, OxydaqError))
                log.error("%s: cannot be written: %s", self.path, reason, exc_info=not is_expected)
            self._failure = reason
            return False
        if self._failure:
            log.warning("%s: is being written again", self.path)
            self._wake.set()  # for those who began to wait during the failure
        self._failure = ""
        self._commit.set_result(None)
        return True

    def _write_buffer(self) -> None:
        self._lock.renew()
        # While writes fail, a small one costs less to try, and is the first to fit.
        size = _READINGS_A_RETRY if self._failure else _READINGS_A_COMMIT
        is_all = False
        while not is_all:
            entries, state, is_all = self._buffer.peek(size)
            is_routine = all(isinstance(entry, BufferedPoll | PackedEstimate) for entry in entries)
            sync = not is_routine or self._clock() - self._synced_at >= _SYNC_INTERVAL_S
            self._file.write(entries, state, sync=sync)
            self._committed_at = self._clock()
            if sync and entries:
                self._synced_at = self._committed_at
            if any(isinstance(entry, Opening) for entry in entries):
                self._lock.note_session(self._file.last_session)
            self._written += sum(map(count_readings, entries))
            self._buffer.release(entries, state)
            size = min(2 * size, _READINGS_A_COMMIT)

    def _keep_up(self) -> None:
        """What can wait. Retention runs after a failed commit too, since it may make room."""
        try:
            if self._retention_s and self._clock() >= self._prune_at:
                has_more = self._file.prune(self._retention_s)
                self._prune_at = self._clock() + (0 if has_more else _PRUNE_INTERVAL_S)
            self._file.index()
            self._file.mend_if_damaged()
        except Exception as error:  # it must not stop the commits
            if not isinstance(error, (*database.ERRORS, OxydaqError)):
                log.exception("%s: retention or indexing failed", self.path)


def _pending() -> Future[None]:
    future: Future[None] = Future()
    future.set_running_or_notify_cancel()  # so that a waiter who gives up cannot cancel it
    return future


def _space_mb(path: Path) -> tuple[float, float | None]:
    """The database's size, and the room that is left beside it."""
    size, free = 0, None
    with suppress(OSError):
        free = round(shutil.disk_usage(path.parent).free / 1e6, 1)
        size = path.stat().st_size
        size += Path(f"{path}-wal").stat().st_size
    return round(size / 1e6, 1), free
