"""One writer to a database: a lock on a file beside it, which dies with the process."""

import fcntl
import os
import time
from contextlib import suppress
from pathlib import Path

from daq.errors import InputError, OxydaqError

_ATTEMPTS = 10  # `is_held` takes the lock for an instant


class InUse(OxydaqError):
    """Another process is writing to the database."""


class WriterLock:
    """The file also notes the last session id, for a start at which the database is unreadable."""

    def __init__(self, database: Path) -> None:
        try:
            database.parent.mkdir(parents=True, exist_ok=True)
            self._fd = os.open(_lock_path(database), os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(f"{database}: cannot be written: {error.strerror}") from None
        for _ in range(_ATTEMPTS):
            if _take(self._fd, fcntl.LOCK_EX):
                return
            time.sleep(0.02)
        self.release()
        raise InUse(f"{database}: is in use by another oxydaq that is already running")

    def last_session(self) -> int:
        noted = os.pread(self._fd, 20, 0).strip()
        return int(noted) if noted.isdigit() else 0

    def note_session(self, session: int) -> None:
        with suppress(OSError):  # only a hint, and the disk may be full
            os.pwrite(self._fd, f"{session:<19}\n".encode(), 0)

    def release(self) -> None:
        os.close(self._fd)


def is_held(database: Path) -> bool:
    try:
        with _lock_path(database).open("rb") as file:
            return not _take(file.fileno(), fcntl.LOCK_SH)
    except OSError:
        return False


def _lock_path(database: Path) -> Path:
    return Path(f"{database.resolve()}.lock")


def _take(fd: int, mode: int) -> bool:
    try:
        fcntl.flock(fd, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
