"""A guided test's table of runs. It is the report's JSON, so the two cannot disagree."""

import asyncio

from aiohttp import web

from daq.core.errors import InputError
from daq.core.session import Json
from daq.web.daemon_api import DaemonApi
from daq.web.downloads import Downloads

_TESTS_KEPT = 4


class Results:
    """Made once for each change, however many browsers ask."""

    def __init__(self, daemon: DaemonApi, downloads: Downloads) -> None:
        self._daemon = daemon
        self._downloads = downloads
        self._making: dict[int, tuple[str, asyncio.Task[bytes]]] = {}  # with its key, by session

    async def test(self, request: web.Request) -> web.Response:
        return web.json_response(await self._test(request))

    async def answer(self, request: web.Request) -> web.Response:
        test = await self._test(request)
        if not (test and test["has_results"]):
            raise InputError("no guided test has a run yet")
        key, making = self._making.get(test["session"], ("", None))
        if making is None or test["results_key"] != key or _has_failed(making):
            making = asyncio.create_task(self._make(making, test))
            if len(self._making) >= _TESTS_KEPT:
                self._making = {n: each for n, each in self._making.items() if not each[1].done()}
            self._making[test["session"]] = test["results_key"], making
        await asyncio.wait([making])  # which leaves it running if this browser goes
        if making.cancelled():
            raise web.HTTPServiceUnavailable(text="the test has changed since")
        return web.json_response(body=making.result())

    async def close(self, _: web.Application) -> None:
        await asyncio.gather(*(_cancel(making) for _, making in self._making.values()))

    async def _test(self, request: web.Request) -> Json | None:
        session = request.match_info.get("session")
        return await self._daemon.test_state(int(session) if session else None)

    async def _make(self, outdated: asyncio.Task[bytes] | None, test: Json) -> bytes:
        await _cancel(outdated)
        return await self._downloads.json_of("report", test["setup"]["kind"], str(test["session"]))


def _has_failed(task: asyncio.Task[bytes]) -> bool:
    return task.done() and (task.cancelled() or task.exception() is not None)


async def _cancel(task: asyncio.Task[bytes] | None) -> None:
    if task:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
