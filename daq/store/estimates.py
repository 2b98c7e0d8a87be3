"""The rows that hold estimates: the newest one by one, and the rest packed in blocks."""

from collections.abc import Collection, Sequence

from sqlalchemy import Connection, bindparam, delete, func, insert, select

from daq.core.session import Json
from daq.store.buffer import PackedEstimate
from daq.store.dates import dates_of
from daq.store.packing import decompressed, headline, join, outline, pack, unpack
from daq.store.schema import estimates, recent_estimates

BLOCK_SIZE = 96  # more pack a little smaller, but give a long chart fewer points
BLOCK_TEXT_BYTES = 500_000  # reading a block takes some times this much memory

_BLOCKS, _RECENT = estimates.c, recent_estimates.c
_DELETE_SAME = delete(recent_estimates).where(
    _RECENT.session == bindparam("session"), _RECENT.elapsed_ms == bindparam("elapsed_ms")
)
_COUNTS = select(_RECENT.session, func.count()).group_by(_RECENT.session).order_by(_RECENT.session)


def add_estimates(connection: Connection, new: Sequence[PackedEstimate]) -> None:
    """The very last is never packed, so that one of the same instant can replace it."""
    if not new:
        return
    rows = list({(each.session, each.elapsed_ms): each._asdict() for each in new}.values())
    connection.execute(_DELETE_SAME, rows)
    connection.execute(insert(recent_estimates), rows)
    *ended, (newest, count) = connection.execute(_COUNTS).all()
    size = min(BLOCK_SIZE, BLOCK_TEXT_BYTES // len(decompressed(new[-1].packed)) + 1)
    for _ in range((count - 1) // size):
        _pack_oldest(connection, newest, size)
    for session, count in ended:
        for _ in range(0, count, size):
            _pack_oldest(connection, session, size)


def _pack_oldest(connection: Connection, session: int, size: int) -> None:
    query = select(recent_estimates).where(_RECENT.session == session).order_by(_RECENT.elapsed_ms)
    rows = connection.execute(query.limit(size)).all()
    headlines = [headline(unpack(row.packed)[0]) for row in rows]
    connection.execute(delete(recent_estimates).where(_RECENT.id.in_([row.id for row in rows])))
    connection.execute(
        insert(estimates).values(
            session=session,
            first_ms=rows[0].elapsed_ms,
            last_ms=rows[-1].elapsed_ms,
            count=len(rows),
            outline=pack(outline(headlines)),
            packed=join(row.packed for row in rows),
        )
    )


def estimates_page(
    connection: Connection, session: int, from_ms: int, keys: Collection[str] | None
) -> list[Json]:
    """The whole of the first block that reaches `from_ms`, or else what is not packed yet."""
    block = select(_BLOCKS.packed).where(_BLOCKS.session == session, _BLOCKS.last_ms >= from_ms)
    rest = select(_RECENT.packed).where(_RECENT.session == session, _RECENT.elapsed_ms >= from_ms)
    rows = connection.execute(block.order_by(_BLOCKS.last_ms).limit(1)).all()
    rows = rows or connection.execute(rest.order_by(_RECENT.elapsed_ms)).all()
    return [estimate for row in rows for estimate in unpack(row.packed, keys)]


def last_estimate(connection: Connection, session: int) -> Json | None:
    for columns, time in ((_RECENT, _RECENT.elapsed_ms), (_BLOCKS, _BLOCKS.last_ms)):
        query = select(columns.packed).where(columns.session == session)
        packed = connection.execute(query.order_by(time.desc()).limit(1)).scalar()
        if packed is not None:
            return dates_of(connection, session).of_estimate(unpack(packed)[-1])
    return None
