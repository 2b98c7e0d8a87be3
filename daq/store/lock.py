"""One writer to a database: a lock on a file beside it, which dies with the process."""

import errno
import fcntl
import os
import pwd
import time
from contextlib import suppress
from pathlib import Path

from daq.core.errors import InputError, OxydaqError

_DISK_FAULTS = (errno.EROFS, errno.ENOSPC, errno.EDQUOT, errno.EIO)
_ATTEMPTS = 10  # `is_held` takes the lock for an instant


class InUse(OxydaqError):
    """Another process is writing to the database."""


class WriterLock:
    """The file also notes the last session id, for a start at which the database is unreadable."""

    def __init__(self, database: Path) -> None:
        self._database = database
        self._path = _lock_path(database)
        self._fd = self._acquire()

    def renew(self) -> None:
        """Makes the file again if it was deleted, with or without its folder."""
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(self._fd), self._path.stat()):
                return
        noted, fd = self.last_session(), self._acquire()
        self.release()
        self._fd = fd
        self.note_session(max(noted, self.last_session()))

    def last_session(self) -> int:
        noted = os.pread(self._fd, 20, 0).strip()
        return int(noted) if noted.isdigit() else 0

    def note_session(self, session: int) -> None:
        with suppress(OSError):  # only a hint, and the disk may be full
            os.pwrite(self._fd, f"{session:<19}\n".encode(), 0)

    def release(self) -> None:
        os.close(self._fd)

    def _acquire(self) -> int:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            fd = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise refusal(self._database, self._path, error.errno) from None
        for _ in range(_ATTEMPTS):
            if _take(fd, fcntl.LOCK_EX):
                return fd
            time.sleep(0.02)
        os.close(fd)
        raise InUse(f"{self._database}: is in use by another oxydaq that is already running")


def refusal(database: Path, file: Path, code: int | None) -> OxydaqError:
    """A disk may recover, so its faults get the exit status after which systemd tries again."""
    text = f"{database}: cannot be written: {os.strerror(code or errno.EIO)}"
    if code == errno.EACCES and file.exists():
        text += f"; {how_to_allow(file, os.geteuid())}"
    return (OxydaqError if code in _DISK_FAULTS else InputError)(text)


def how_to_allow(file: Path, uid: int) -> str:
    user = str(uid)
    with suppress(KeyError):
        user = pwd.getpwuid(uid).pw_name
    return f"to let {user} write it, run `chown {user} {file}` and `chmod u+rw {file}` as root"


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
