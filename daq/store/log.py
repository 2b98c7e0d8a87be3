"""A session's log: the events that people made or attend to, each with an id to correct it by."""

from typing import NamedTuple

from sqlalchemy import Connection, insert, select

from daq.core.session import Json
from daq.corrections.records import CorrectionRecord
from daq.store.appender import storable
from daq.store.schema import events

MARK, ENTRY, ALARM, CORRECTION, SETUP = "mark", "entry", "alarm", "correction", "set-up"
CALIBRATION, ACTION = "calibration", "action"  # an action is any other thing that a person did


class Logged(NamedTuple):
    id: int
    session: int
    elapsed_s: float
    kind: str
    text: str
    data: Json


def signature(by: str) -> Json | None:
    """An event's data, for one that has only its author to keep."""
    return {"by": by} if by else None


def logged(connection: Connection, most: int | None = None, **equal: object) -> list[Logged]:
    """The newest `most` of the events with these values, oldest first."""
    query = select(events).filter_by(**equal).order_by(events.c.id.desc()).limit(most)
    return [
        Logged(row.id, row.session, row.elapsed_ms / 1000, row.kind, row.text, row.data or {})
        for row in reversed(connection.execute(query).all())
    ]


def stored_corrections(connection: Connection, session: int) -> list[CorrectionRecord]:
    found = logged(connection, session=session, kind=CORRECTION)
    return [CorrectionRecord.from_json(each.data, each.id) for each in found]


def store_correction(
    connection: Connection, session: int, elapsed_ms: int, text: str, record: CorrectionRecord
) -> None:
    row = {"session": session, "elapsed_ms": elapsed_ms, "slot": 0, "kind": CORRECTION}
    connection.execute(insert(events), row | {"text": storable(text), "data": record.as_json()})


def sessions_of_tests(connection: Connection) -> dict[int, int]:
    """For each session that is part of a guided test, the test's first."""
    lists = connection.execute(select(events.c.data["sessions"]).where(events.c.kind == SETUP))
    return {session: each[0] for each in lists.scalars() for session in each}


def stored_setup(connection: Connection, session: int) -> Json:
    """The latest set-up of the guided test that a session is part of. A later one may hold it."""
    query = select(events.c.data).where(events.c.session >= session, events.c.kind == SETUP)
    found = connection.execute(query.order_by(events.c.id.desc())).scalars().all()
    return next((setup for setup in found if session in setup["sessions"]), {})
