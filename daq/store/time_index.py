"""The index by UTC behind the views `measurements` and `figures`.

SQLite can search a range only on a stored column, so each instant's unix_s is stored once more.
All of it is derived: it is built a step at a time behind the writer, whether for new rows, an
upgraded file, or a session whose dates have been corrected.
"""

import logging
import time
from collections.abc import Iterable, Iterator
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Table, delete, func, insert, literal, select

from daq.core.session import Json
from daq.science.figures import UNITS
from daq.store.dates import dates_of
from daq.store.estimates import estimates_page
from daq.store.keys import Extent, edge_key
from daq.store.packing import HEADLINE_FIGURES
from daq.store.schema import (
    MAX_ELAPSED_MS,
    MINUTE_MS,
    clock_spans,
    figure_labels,
    figure_values,
    instants,
    samples,
    sessions,
    to_ms,
)

log = logging.getLogger(__name__)

_SLICE_S = 0.4  # of work between two commits
_PROGRESS_EVERY_S = 10.0
_HEADLINE_GAP_MS = 10_000
_BATCH_MS = 100_000
_READINGS_A_STEP = 20_000
_ESTIMATES_A_STEP = 1000
_KEYS = ("elapsed_s", "run", *UNITS)


class _Span(NamedTuple):
    """A row of clock_spans that has dates."""

    id: int
    session: int
    first_ms: int
    last_ms: int
    epoch_ms: int

    def unix_s(self, elapsed_ms: int) -> float:
        return (self.epoch_ms + elapsed_ms) / 1000

    def elapsed_ms(self, unix_s: float) -> int:
        return round(unix_s * 1000) - self.epoch_ms

    def rows(self, table: Table, first_ms: int, last_ms: int) -> ColumnElement[bool]:
        during = table.c.unix_s.between(self.unix_s(first_ms), self.unix_s(last_ms))
        return (table.c.span == self.id) & during


class Indexer:
    """Keeps track of the sessions that may be behind, and works on the newest first."""

    def __init__(self, sessions: Iterable[int] = ()) -> None:
        self._behind = set(sessions)
        self.is_due = bool(self._behind)
        self._told_at: float | None = None

    def note(self, sessions: Iterable[int], *, is_due: bool) -> None:
        self._behind.update(sessions)
        self.is_due |= is_due and bool(self._behind)

    def work(self, connection: Connection) -> None:
        """A slice of it. After a failure, a session waits until it grows or the next start."""
        until = time.monotonic() + _SLICE_S
        while self._behind:
            self._behind.remove(session := max(self._behind))
            while (share := _advance(connection, session)) < 1 and time.monotonic() < until:
                pass
            if share < 1:
                self._behind.add(session)
                self._tell_progress(session, share)
            if self._behind and time.monotonic() >= until:
                return
        if self._told_at is not None:
            log.info("the SQL views are up to date")
        self.is_due, self._told_at = False, None

    def _tell_progress(self, session: int, share: float) -> None:
        if self._told_at is None or time.monotonic() - self._told_at >= _PROGRESS_EVERY_S:
            self._told_at = time.monotonic()
            progress = f"session {session} is {share:.0%} done, and {len(self._behind) - 1} wait"
            log.info("indexing for the SQL views, while logging goes on: %s", progress)


def update_spans(connection: Connection, session: int) -> None:
    """Follows the session's anchors. A span whose dates have changed loses its index."""
    anchors = dates_of(connection, session).corrected.anchors
    epochs: list[int | None] = [round((unix_s - s) * 1000) for s, unix_s in anchors] or [None]
    edges = [-MAX_ELAPSED_MS, *(to_ms(s) for s, _ in anchors[1:]), MAX_ELAPSED_MS + 1]
    ends = {
        (first_ms, epoch_ms): until_ms - 1
        for (first_ms, until_ms), epoch_ms in zip(pairwise(edges), epochs, strict=True)
    }
    kept: dict[tuple[int, int | None], int] = {}
    for span in _spans(connection, session):
        last_ms = ends.get((span.first_ms, span.epoch_ms))
        _forget(connection, span, -MAX_ELAPSED_MS if last_ms is None else last_ms + 1)
        kept[span.first_ms, span.epoch_ms] = span.id
    connection.execute(delete(clock_spans).filter_by(session=session))
    rows = [(kept.get(key), session, key[0], last_ms, key[1]) for key, last_ms in ends.items()]
    for row in sorted(rows, key=lambda row: row[0] is None):  # so that no new one takes a kept id
        connection.execute(insert(clock_spans).values(row))


def forget(connection: Connection, session: int, first_ms: int, last_ms: int) -> None:
    for span in _spans(connection, session):
        _forget(connection, span, first_ms, last_ms)


def _advance(connection: Connection, session: int) -> float:
    """Indexes some more of a session. Returns the share of it that is done, 1 for all."""
    columns = sessions.c.id, sessions.c.origin_ms, sessions.c.first_ms, sessions.c.last_ms
    row: Any = connection.execute(select(*columns).filter_by(id=session)).first()
    if row is None:  # retention has deleted it
        return 1.0
    extent = Extent.of(row)
    for span in _spans(connection, session):
        is_growing = extent.is_open and span.last_ms == MAX_ELAPSED_MS
        steps = (
            _add_instants(connection, span, extent, is_growing),
            _add_figures(connection, span, is_growing),
        )
        if reached := [elapsed_ms for elapsed_ms in steps if elapsed_ms is not None]:
            last_ms = extent.elapsed_ms(edge_key(connection, extent, last=True) or 0)
            share = (min(reached) - extent.first_ms) / max(last_ms - extent.first_ms, 1)
            return min(share, 0.99)
    return 1.0


def complete(connection: Connection, session: int) -> None:
    while _advance(connection, session) < 1:
        pass


def _spans(connection: Connection, session: int) -> list[_Span]:
    query = select(clock_spans).filter_by(session=session).order_by(clock_spans.c.first_ms)
    return [_Span(*row) for row in connection.execute(query) if row.epoch_ms is not None]


def _forget(
    connection: Connection, span: _Span, first_ms: int, last_ms: int = MAX_ELAPSED_MS
) -> None:
    for table in (instants, figure_values):
        connection.execute(delete(table).where(span.rows(table, first_ms, last_ms)))


def _add_instants(
    connection: Connection, span: _Span, extent: Extent, is_growing: bool
) -> int | None:
    """Returns how far it got, or None if that is all.

    A growing span is indexed in batches, to write less. The view finds the rest by their keys.
    """
    done_s = connection.execute(
        select(func.max(instants.c.unix_s)).filter_by(span=span.id)
    ).scalar()
    rest = extent.within(
        span.first_ms if done_s is None else span.elapsed_ms(done_s) + 1, span.last_ms
    )
    later = rest.within(rest.first_ms + _BATCH_MS, rest.last_ms)
    if is_growing and edge_key(connection, later, last=True) is None:
        return None
    times = select(rest.sample_ms).where(rest.holds_sample).order_by(samples.c.key)
    reached_ms: int | None = connection.execute(times.offset(_READINGS_A_STEP).limit(1)).scalar()
    step = rest if reached_ms is None else rest.within(rest.first_ms, reached_ms)
    rows = select(literal(span.id), (step.sample_ms + span.epoch_ms) / 1000.0)
    add = insert(instants).prefix_with("OR IGNORE")
    connection.execute(add.from_select(instants.c.keys(), rows.where(step.holds_sample)))
    return reached_ms


def _add_figures(connection: Connection, span: _Span, is_growing: bool) -> int | None:
    """Returns how far it got, or None if that is all.

    Once a span stops growing its last estimate is there, and gives way if a later one comes.
    """
    unix_s = figure_values.c.unix_s
    newest = select(unix_s).filter_by(span=span.id).distinct().order_by(unix_s.desc()).limit(2)
    stored_s = connection.execute(newest).scalars().all()
    kept_ms = span.elapsed_ms(stored_s[1]) if len(stored_s) == 2 else span.first_ms - 1
    estimates: list[Json] = []
    next_ms = kept_ms + 1
    while len(estimates) < _ESTIMATES_A_STEP and next_ms <= span.last_ms:
        if not (page := estimates_page(connection, span.session, next_ms, _KEYS)):
            break
        wanted = (each for each in page if next_ms <= _ms(each) <= span.last_ms)
        estimates += ({key: each[key] for key in _KEYS if key in each} for each in wanted)
        next_ms = _ms(page[-1]) + 1
    estimates_and_end = estimates + (estimates[-1:] if is_growing else [{}])
    label = cache(partial(_label, connection))
    rows = [
        (
            span.id,
            span.unix_s(at_ms),
            label(name, figure.get("unit"), figure.get("status")),
            *map(figure.get, ("value", "low", "high")),
        )
        for at_ms, name, figure in _figures_to_keep(estimates_and_end, kept_ms)
    ]
    stale = span.rows(figure_values, kept_ms + 1, MAX_ELAPSED_MS)
    if set(rows) == set(map(tuple, connection.execute(select(figure_values).where(stale)))):
        return None
    connection.execute(delete(figure_values).where(stale))
    if rows:
        connection.exec_driver_sql("INSERT INTO figure_values VALUES (?,?,?,?,?,?)", rows)
    return next_ms if len(estimates) >= _ESTIMATES_A_STEP else None


def _label(connection: Connection, figure: str, unit: str | None, status: str | None) -> int:
    fields = {"figure": figure, "unit": unit, "status": status}
    found = connection.execute(select(figure_labels.c.id).filter_by(**fields)).scalar()
    return int(found or connection.execute(insert(figure_labels), fields).lastrowid)


def _figures_to_keep(estimates: list[Json], kept_ms: int) -> Iterator[tuple[int, str, Json]]:
    """The headline figures every 10 s or less; all of them once a minute and as a run ends.

    Each estimate is judged by the one that follows it, so the last only serves for that.
    An empty one stands for the end.
    """
    for estimate, following in pairwise(estimates):
        is_result = not following or estimate.get("run") not in (None, following.get("run"))
        if not is_result and _ms(following) - kept_ms <= _HEADLINE_GAP_MS:
            continue
        is_whole = is_result or _ms(estimate) // MINUTE_MS != kept_ms // MINUTE_MS
        kept_ms = _ms(estimate)
        names = UNITS if is_whole else HEADLINE_FIGURES
        yield from ((kept_ms, name, estimate[name]) for name in names if name in estimate)


def _ms(estimate: Json) -> int:
    return to_ms(estimate["elapsed_s"])
