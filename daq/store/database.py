"""The SQLite file: connecting, telling whose it is, making or upgrading it, setting it aside."""

import json
import os
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, cast

from sqlalchemy import Connection, Engine, NullPool, create_engine, event
from sqlalchemy.exc import DBAPIError

from daq.core.errors import InputError, OxydaqError
from daq.store import schema
from daq.store.views import VIEWS

# A commit rewrites whole pages, and a second's readings fill only a quarter of one of these.
_PAGE_BYTES = 1024
_MOST_BYTES_TO_REPAGE = 100_000_000  # it needs as much room twice over, and holds up commits
_CHECKPOINT_BYTES = 4_000_000
_WAL_LIMIT_BYTES = 8_000_000
_DAMAGE_CODES = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class Damaged(OxydaqError):
    """Damage that we found, where SQLite raised no error."""


class DamagedFile(InputError):
    """Damage of any kind, as it is told to the user."""


ERRORS = (DBAPIError, sqlite3.Error, Damaged, OSError)


def reading_engine(path: Path, timeout_s: float = 5.0, *, brief: bool = True) -> Engine:
    """A read is `brief` if it will be over before a daemon could start and change the file."""
    return _engine(partial(_connect_to_read, path, timeout_s, brief))


def writing_engine(path: Path, timeout_s: float) -> Engine:
    engine = _engine(partial(_connect_to_write, path, timeout_s))
    event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN IMMEDIATE"))
    return engine


def _engine(connect: Callable[[], sqlite3.Connection]) -> Engine:
    return create_engine(
        "sqlite://",
        creator=connect,
        poolclass=NullPool,
        json_serializer=partial(json.dumps, default=str),  # an odd value must not block a commit
        json_deserializer=_from_json,
    )


def _from_json(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        raise Damaged("a record is not valid JSON") from None


def _connect_to_read(path: Path, timeout_s: float, brief: bool) -> sqlite3.Connection:
    # With no log beside it, the file is complete and nobody is writing. Reading it as immutable
    # then needs no -shm file, so it works in a read-only folder and leaves nothing behind.
    path = path.resolve()
    has_wal, has_journal = (Path(f"{path}-{log}").exists() for log in ("wal", "journal"))
    immutable = not (has_wal or has_journal) and (brief or not os.access(path.parent, os.W_OK))
    mode = "rw" if has_journal else "ro"  # a journal that a crash left must be played back first
    uri = f"{path.as_uri()}?mode={mode}&immutable={immutable:d}"
    return sqlite3.connect(uri, timeout=timeout_s, isolation_level=None, uri=True)


def _connect_to_write(path: Path, timeout_s: float) -> sqlite3.Connection:
    connection = sqlite3.connect(
        path, timeout=timeout_s, isolation_level=None, check_same_thread=False
    )
    try:
        connection.execute(f"PRAGMA page_size = {_PAGE_BYTES}")  # if the file is new
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA secure_delete = OFF")  # zeroing freed pages wears a card
        connection.execute("PRAGMA cache_size = -512")  # in kB: it only ever appends
        connection.execute(f"PRAGMA journal_size_limit = {_WAL_LIMIT_BYTES}")
    except sqlite3.Error:
        connection.close()
        raise
    return connection


def driver_of(connection: Connection) -> sqlite3.Connection:
    """For what must not run inside a transaction, which SQLAlchemy would begin."""
    return cast(sqlite3.Connection, connection.connection.driver_connection)


def enter_wal_mode(connection: Connection) -> None:
    """For the daemon, so that readers and the writer do not wait for each other."""
    run = driver_of(connection).execute
    (page_bytes,), (pages,) = (run(f"PRAGMA page_{each}").fetchone() for each in ("size", "count"))
    if page_bytes != _PAGE_BYTES and page_bytes * pages <= _MOST_BYTES_TO_REPAGE:
        with suppress(sqlite3.Error):  # it only saves wear, and the next start tries again
            run("PRAGMA journal_mode = DELETE")
            run(f"PRAGMA page_size = {_PAGE_BYTES}")
            run("VACUUM")
            page_bytes = _PAGE_BYTES
    run("PRAGMA journal_mode = WAL")
    run(f"PRAGMA wal_autocheckpoint = {_CHECKPOINT_BYTES // page_bytes}")


def leave_wal_mode(connection: Connection) -> None:
    """Once its log is gone, a file in WAL mode opens only for those who may write its folder."""
    with suppress(sqlite3.Error):  # someone has it open, so the log stays
        driver_of(connection).execute("PRAGMA journal_mode = DELETE")


@contextmanager
def writing(path: Path) -> Iterator[Connection]:
    """One transaction for a command. A file that is refused is not touched."""
    with plain_errors(path, "written"):
        refuse_if_not_ours(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        with writing_engine(path, timeout_s=10).begin() as connection:
            prepare(connection, path)
            yield connection


def refuse_if_not_ours(path: Path) -> None:
    """Comes before connecting to write, which would already change the file."""
    if path.exists():
        with reading_engine(path, timeout_s=0.5).connect() as connection:
            revision_of(connection, path)


def revision_of(connection: Connection, path: Path) -> int | None:
    """None for an empty database. Refuses one that is not ours, or is from a newer version."""
    run = connection.exec_driver_sql
    application_id = run("PRAGMA application_id").scalar_one()
    if not application_id and not run("PRAGMA schema_version").scalar_one():
        return None
    if application_id != schema.APPLICATION_ID:
        raise InputError(f"{path}: is another program's database; choose another [storage] path")
    revisions = [str(run("PRAGMA user_version").scalar_one())]
    if run("SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'").scalar():
        revisions += run("SELECT version_num FROM alembic_version").scalars()
    if not all(text.isdecimal() and int(text) <= schema.REVISION for text in revisions):
        raise InputError(f"{path}: was written by a newer version of oxydaq; upgrade to use it")
    return int(revisions[-1])


def prepare(connection: Connection, path: Path) -> None:
    """Makes the tables, or brings them up to date. Only an upgrade loads Alembic."""
    revision = revision_of(connection, path)
    if revision == schema.REVISION:
        return
    run = connection.exec_driver_sql
    if revision is None:
        schema.metadata.create_all(connection)
        for view in VIEWS.values():
            run(view)
        run("CREATE TABLE alembic_version (version_num VARCHAR(32) NOT NULL PRIMARY KEY)")
        run("INSERT INTO alembic_version VALUES (?)", (f"{schema.REVISION:04}",))
        run(f"PRAGMA application_id = {schema.APPLICATION_ID}")
    else:
        _upgrade(connection)
    run(f"PRAGMA user_version = {schema.REVISION}")


def _upgrade(connection: Connection) -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", "daq.store:migrations")
    command.upgrade(config, "head")


def is_damage(error: BaseException) -> bool:
    code = getattr(getattr(error, "orig", error), "sqlite_errorcode", 0)
    return isinstance(error, Damaged | DamagedFile) or code & 0xFF in _DAMAGE_CODES


def explain(error: BaseException) -> str:
    """SQLite's or the system's own few words, without the statement that failed."""
    return getattr(error, "strerror", None) or str(getattr(error, "orig", error))


@contextmanager
def plain_errors(path: Path, action: str) -> Iterator[None]:
    try:
        yield
    except ERRORS as error:
        if is_damage(error):
            raise DamagedFile(
                f"{path}: is damaged, or not a database: {explain(error)}; "
                "`oxydaq backup` copies what can still be read"
            ) from None
        raise OxydaqError(f"{path}: cannot be {action}: {explain(error)}") from None


def set_aside(path: Path) -> Path:
    """Renames a damaged file with its log, so that the two can still be opened together."""
    stem = f"{path}.corrupt-{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
    names = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
    target = next(name for name in names if not os.path.lexists(name))
    for suffix in ("-wal", "-shm", "-journal", ""):
        if (part := Path(f"{path}{suffix}")).exists():
            part.rename(target + suffix)
    return Path(target)
