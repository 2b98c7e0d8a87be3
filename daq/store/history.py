"""A session's history for a chart: thinned to a few points, with its peaks kept."""

from collections.abc import Collection, Iterator
from itertools import chain, groupby, islice
from typing import Any, NamedTuple

from sqlalchemy import Executable, func, select

from daq.core.session import Json
from daq.store.database import plain_errors
from daq.store.keys import Extent, summarised_until_ms
from daq.store.packing import HEADLINE_KEYS, headline, outline, unpack
from daq.store.reader import Reader, Which, range_ms
from daq.store.schema import MAX_ELAPSED_MS, MINUTE_MS, estimates, minutes, samples
from drivers.reading import Channel

# Past these, a chart is drawn from the summaries that the writer keeps.
_MOST_READINGS = 300_000
_MOST_ESTIMATES = 7200


class Envelope(NamedTuple):
    """A channel's extremes in each bucket, at its first reading's time; None if all were bad."""

    elapsed_s: list[float]
    low: list[float | None]
    high: list[float | None]


def reading_history(
    reader: Reader,
    which: Which,
    start_s: float | None = None,
    end_s: float | None = None,
    buckets: int = 1000,
    channels: Collection[str] | None = None,
) -> dict[Channel, Envelope]:
    scan = reader.scan(which, start_s, end_s)
    history = {
        number: Envelope([], [], [])
        for number, channel in scan.channels.items()
        if channels is None or channel.id in channels
    }
    bucket_ms = max((scan.extent.last_ms - scan.extent.first_ms) // buckets + 1, 1)
    with reader.connect() as connection:
        count = select(func.sum(minutes.c["count"])).where(*_in_minutes(scan.extent))
        is_long = (connection.execute(count).scalar() or 0) > _MOST_READINGS
        summarised_ms = summarised_until_ms(connection, scan.extent) if is_long else None
        for stretch, in_force in scan.stretches():
            for query in _queries(stretch, summarised_ms, bucket_ms, history):
                for channel, elapsed_ms, low, high in connection.execute(query):
                    if channel in in_force and low is not None:
                        low, high = in_force[channel].value(low), in_force[channel].value(high)
                    history[channel].elapsed_s.append(elapsed_ms / 1000)
                    history[channel].low.append(low)
                    history[channel].high.append(high)
    return {scan.channels[number]: envelope for number, envelope in history.items()}


def _queries(
    extent: Extent, summarised_ms: int | None, bucket_ms: int, channels: Collection[int]
) -> Iterator[Executable]:
    """Summaries for the whole minutes, if there are any to use, and readings for the ends."""
    if summarised_ms is not None:
        first_ms = -(-extent.first_ms // MINUTE_MS) * MINUTE_MS
        until_ms = min((extent.last_ms + 1) // MINUTE_MS * MINUTE_MS, summarised_ms)
        if first_ms < until_ms:
            yield from _queries(
                extent.within(-MAX_ELAPSED_MS, first_ms - 1), None, bucket_ms, channels
            )
            middle = _in_minutes(extent.within(first_ms, until_ms - 1))
            columns = minutes.c.channel, minutes.c.elapsed_ms, minutes.c.low, minutes.c.high
            yield _extremes(*columns, bucket_ms, channels).where(*middle)
            extent = extent.within(until_ms, MAX_ELAPSED_MS)
    raw = samples.c.channel, extent.sample_ms, samples.c.value, samples.c.value
    yield _extremes(*raw, bucket_ms, channels).where(extent.holds_sample)


def _extremes(
    channel: Any, elapsed_ms: Any, low: Any, high: Any, bucket_ms: int, wanted: Collection[int]
) -> Any:
    bucket = (elapsed_ms + MAX_ELAPSED_MS) // bucket_ms
    query = select(channel, func.min(elapsed_ms), func.min(low), func.max(high))
    return (
        query.where(channel.in_(list(wanted))).group_by(bucket, channel).order_by(bucket, channel)
    )


def _in_minutes(extent: Extent) -> tuple[Any, ...]:
    during = minutes.c.elapsed_ms.between(extent.first_ms, extent.last_ms)
    return minutes.c.session == extent.session, during


def estimate_history(
    reader: Reader,
    which: Which,
    start_s: float | None = None,
    end_s: float | None = None,
    buckets: int = 300,
) -> list[Json]:
    """Real estimates, cut to their headlines: a few from each bucket."""
    session = reader.scan(which).extent.session
    first_ms, last_ms = range_ms(start_s, end_s)
    found = _headlines(reader, session, first_ms, last_ms)
    head = list(islice(found, buckets + 1))
    if len(head) <= buckets:
        return [headline(estimate) for estimate in head]
    first_s = head[0]["elapsed_s"]
    last_s = min(last_ms / 1000, (reader.last_estimate(session) or head[-1])["elapsed_s"])
    bucket_s = (last_s - first_s) / buckets
    groups = groupby(chain(head[1:], found), key=lambda e: (e["elapsed_s"] - first_s) // bucket_s)
    return [headline(head[0]), *(kept for _, group in groups for kept in outline(list(group)))]


def _headlines(reader: Reader, session: int, first_ms: int, last_ms: int) -> Iterator[Json]:
    """Every estimate in a short range. In a long one, whole blocks give only their outlines."""
    blocks = estimates.c
    whole = select(blocks.first_ms, blocks.last_ms, blocks.outline).where(
        blocks.session == session,
        blocks.last_ms.between(first_ms, last_ms),
        blocks.first_ms >= first_ms,
    )
    with reader.connect() as connection:
        count = connection.execute(whole.with_only_columns(func.sum(blocks["count"]))).scalar()
        is_long = (count or 0) > _MOST_ESTIMATES
        rows = connection.execute(whole.order_by(blocks.last_ms)).all() if is_long else []
    if rows:
        before_s = (rows[0].first_ms - 1) / 1000
        yield from reader.estimates(session, first_ms / 1000, before_s, HEADLINE_KEYS)
        with plain_errors(reader.path, "read"):
            for row in rows:
                yield from unpack(row.outline)
        first_ms = rows[-1].last_ms + 1
    yield from reader.estimates(session, first_ms / 1000, last_ms / 1000, HEADLINE_KEYS)
