"""A remark on the last live session, made after it has ended."""

from pathlib import Path

from sqlalchemy import insert

from daq.core.errors import InputError
from daq.store import database, schema
from daq.store.appender import storable
from daq.store.reader import Reader


def add_note(path: Path, text: str) -> int:
    """Returns the session's id. Unlike a mark, a note changes no estimate."""
    reader = Reader(path)
    live = [session.id for session in reader.sessions() if not session.imported]
    if not live:
        raise InputError(f"{path}: nothing has been logged yet, so there is no session to add to")
    end_ms = max(reader.scan(live[-1]).extent.last_ms, 0)
    with database.writing(path) as connection:
        row = {"session": live[-1], "elapsed_ms": end_ms, "slot": 0, "kind": "note"}
        connection.execute(insert(schema.events), row | {"text": storable(text)})
    return live[-1]
