"""What the page reads from the database, one read at a time and off the event loop."""

import asyncio
import json
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from aiohttp import web

from daq.errors import InputError
from daq.estimator.result import rounded
from daq.session import Json
from daq.store.history import Envelope, estimate_history, reading_history
from daq.store.reader import Reader
from daq.store.schema import MAX_ELAPSED_MS
from daq.web.station import Station
from drivers.reading import Channel, Quantity

MAX_WAITING = 16
_BUCKETS = 600
_MOST_MARKS = 200
_CHARTED = {Quantity.DO, Quantity.AIR_FLOW, Quantity.OFFGAS_O2, Quantity.OFFGAS_CO2}


class Archive:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._reader = Reader(station.database)
        self._worker = ThreadPoolExecutor(1, "page")
        self._waiting = 0
        self._rested_at_s = 0.0

    def close(self) -> None:
        self._worker.shutdown(wait=False, cancel_futures=True)

    async def sessions(self, _: web.Request) -> web.Response:
        return await self._answer(lambda: [each.as_json() for each in self._reader.sessions()])

    async def history(self, request: web.Request) -> web.Response:
        session = int(request.match_info["session"])
        is_live = session == self._station.state()["session"]["id"]
        span_s = _seconds(request, "from"), _seconds(request, "to")
        return await self._answer(partial(self._history, session, is_live, *span_s))

    async def _answer(self, read: Callable[[], object]) -> web.Response:
        if self._waiting >= MAX_WAITING:
            raise web.HTTPServiceUnavailable(text="too many browsers are waiting for history")
        self._waiting += 1
        try:
            text = await asyncio.get_running_loop().run_in_executor(self._worker, self._run, read)
        finally:
            self._waiting -= 1
        return web.json_response(text=text)

    def _run(self, read: Callable[[], object]) -> str:
        """Rests as long as it has worked, so that browsers can never have over half a core."""
        time.sleep(max(self._rested_at_s - time.monotonic(), 0))
        before_s = time.thread_time()
        try:
            # In pieces: json.dumps would hold the interpreter, and polling, until it was done.
            return "".join(json.JSONEncoder(separators=(",", ":")).iterencode(read()))
        finally:
            self._rested_at_s = time.monotonic() + time.thread_time() - before_s

    def _history(
        self, session: int, is_live: bool, start_s: float | None, end_s: float | None
    ) -> Json | None:
        reader = self._reader
        try:
            whole = reader.scan(session)
        except InputError:
            if is_live:
                return None  # it has not reached the disk yet
            raise
        charted = [each.id for each in whole.channels.values() if each.quantity in _CHARTED]
        readings = reading_history(reader, session, start_s, end_s, _BUCKETS, charted)
        first_s, last_s = whole.extent.first_ms / 1000, whole.extent.last_ms / 1000
        unix_s = reader.timeline(session).unix_s(last_s)
        curves = self._station.curves() if is_live else {}
        marks = reader.events(session, "mark")
        in_view = [
            mark
            for mark in marks
            if (start_s is None or start_s <= mark.elapsed_s)
            and (end_s is None or mark.elapsed_s <= end_s)
        ]
        return {
            "span_s": [first_s, max(first_s, last_s)],
            "origin_unix_s": None if unix_s is None else unix_s - last_s,
            "channels": [_series(channel, envelope) for channel, envelope in readings.items()],
            "curves": {channel: curve._asdict() for channel, curve in curves.items()},
            "estimates": estimate_history(reader, session, start_s, end_s, _BUCKETS // 4),
            "last_estimate": None if is_live else reader.last_estimate(session),
            "marks": [[mark.elapsed_s, mark.text] for mark in in_view[-_MOST_MARKS:]],
        }


def _series(channel: Channel, envelope: Envelope) -> Json:
    return {
        "id": channel.id,
        "quantity": channel.quantity,
        "unit": channel.unit,
        "elapsed_s": envelope.elapsed_s,
        "low": list(map(rounded, envelope.low)),
        "high": list(map(rounded, envelope.high)),
    }


def _seconds(request: web.Request, key: str) -> float | None:
    if key not in request.query:
        return None
    try:
        if abs(seconds := float(request.query[key])) * 1000 <= MAX_ELAPSED_MS:
            return seconds
    except ValueError:
        pass
    raise web.HTTPBadRequest(text=f"{key}: should be seconds since the session began")
