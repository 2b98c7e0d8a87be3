"""A consistent copy of the database, taken while it is written or not."""

import logging
import os
import shutil
import sqlite3
from contextlib import closing, suppress
from datetime import UTC, datetime
from pathlib import Path

from daq.core.errors import InputError, OxydaqError
from daq.store import database, spool
from daq.store.damage import check_soundness
from daq.store.reader import Reader
from daq.store.salvage import salvage

log = logging.getLogger(__name__)


def back_up(path: Path, destination: Path) -> Path:
    """In a folder, the copy gets a dated name. It has its name only once it is whole and sound."""
    with suppress(database.DamagedFile), Reader(path).connect():
        pass  # refuses a file that is missing, empty or not ours
    size = sum(file.stat().st_size for file in (path, Path(f"{path}-wal")) if file.exists())
    if destination.is_dir():
        destination /= f"{path.stem}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}{path.suffix}"
    _refuse_to_overwrite(destination)
    if not destination.parent.is_dir():
        raise InputError(f"{destination.parent}: no such folder")
    if (free := shutil.disk_usage(destination.parent).free) < size:
        raise OxydaqError(
            f"{destination}: the copy needs {size / 1e6:.1f} MB, and {free / 1e6:.1f} MB is free"
        )
    partial = destination.with_name(f"{destination.name}.partial-{os.getpid()}")
    try:
        with database.plain_errors(path, f"copied to {destination}"):
            _copy(path, partial)
            _refuse_to_overwrite(destination)
            partial.rename(destination)
    finally:
        if partial.exists():
            partial.unlink()
    for note in spool.notes(path):
        log.warning("warning: the copy is not complete: %s", note)
    return destination


def _refuse_to_overwrite(destination: Path) -> None:
    """SQLite would apply a log that another database left behind to the copy."""
    for name in (f"{destination}{suffix}" for suffix in ("", "-wal", "-journal")):
        if os.path.lexists(name):
            raise InputError(f"{name}: already exists; give a new name, or a folder")


def _copy(path: Path, target: Path) -> None:
    try:
        with (
            database.reading_engine(path, brief=False).connect() as source,
            closing(sqlite3.connect(target)) as copy,
        ):
            # In one step, since every commit would restart a copy made in many.
            database.driver_of(source).backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")  # one file, which opens on read-only media
        with database.reading_engine(target).connect() as connection:
            check_soundness(connection)
    except database.ERRORS as error:
        if not database.is_damage(error):
            raise
        target.unlink(missing_ok=True)
        salvage(path, target)
        if not Reader(target).sessions():
            raise
        log.warning(
            "warning: %s is damaged (%s); the copy has all that could still be read",
            path,
            database.explain(error),
        )
