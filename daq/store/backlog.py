"""Pages of what was logged live, from a position onwards and across sessions."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Generic, NamedTuple, Self, TypeVar

from sqlalchemy import select

from daq.core.session import Json, Timeline
from daq.store.reader import Reader
from daq.store.schema import SLOTS, sessions, to_ms
from drivers.reading import Reading

T = TypeVar("T")


class Position(NamedTuple):
    session: int
    elapsed_ms: int
    slot: int = 0  # more readings of the same millisecond may come with the next commit

    @classmethod
    def at(cls, session: int, elapsed_s: float) -> Self:
        return cls(session, to_ms(elapsed_s))


@dataclass(frozen=True)
class Page(Generic[T]):
    session: int
    timeline: Timeline
    items: list[T]
    next: Position


def readings_from(
    reader: Reader, start: Position, until: Position | None = None, limit: int = 2000
) -> Page[Reading] | None:
    """From `start` to just before `until`. A page runs past `limit` only to finish an instant."""
    for session, start_s, end_s in _stretches(reader, start, until):
        scan = reader.scan(session, start_s, end_s)
        first_key = scan.extent.key(start.elapsed_ms) + start.slot
        readings: list[Reading] = []
        for key, reading in scan.keyed_readings(limit + 100):
            if len(readings) >= limit and reading.elapsed_s != readings[-1].elapsed_s:
                break
            if session != start.session or key >= first_key:
                readings.append(reading)
                last_key = key
        if readings:
            after = Position(session, scan.extent.elapsed_ms(last_key), last_key % SLOTS + 1)
            return Page(session, reader.timeline(session), readings, after)
    return None


def estimates_from(
    reader: Reader, start: Position, until: Position | None = None, limit: int = 200
) -> Page[Json] | None:
    for session, start_s, end_s in _stretches(reader, start, until):
        if found := list(islice(reader.estimates(session, start_s, end_s), limit)):
            after = Position(session, to_ms(found[-1]["elapsed_s"]) + 1)
            return Page(session, reader.timeline(session), found, after)
    return None


def _stretches(
    reader: Reader, start: Position, until: Position | None
) -> Iterator[tuple[int, float | None, float | None]]:
    query = select(sessions.c.id).where(sessions.c.source.is_(None), sessions.c.id >= start.session)
    if until is not None:
        query = query.where(sessions.c.id <= until.session)
    with reader.connect() as connection:
        found = connection.execute(query.order_by(sessions.c.id)).scalars().all()
    for session in found:
        start_s = start.elapsed_ms / 1000 if session == start.session else None
        end_s = (until.elapsed_ms - 1) / 1000 if until and session == until.session else None
        yield session, start_s, end_s
