"""A guided test's table of runs. It is the report's JSON, so the two cannot disagree."""

import asyncio

from aiohttp import web

from daq.core.errors import InputError
from daq.core.session import Json
from daq.web.daemon_api import DaemonApi
from daq.web.downloads import Downloads


class Results:
    """Made once for each change, however many browsers ask."""

    def __init__(self, daemon: DaemonApi, downloads: Downloads) -> None:
        self._daemon = daemon
        self._downloads = downloads
        self._key = ""
        self._making: asyncio.Task[bytes] | None = None

    async def answer(self, _: web.Request) -> web.Response:
        test = self._daemon.page_state()["test"]
        if not (test and test["session"]):
            raise InputError("no guided test has a run yet")
        if self._making is None or test["results_key"] != self._key or _has_failed(self._making):
            self._key = test["results_key"]
            self._making = asyncio.create_task(self._make(self._making, test))
        making = self._making
        await asyncio.wait([making])  # which leaves it running if this browser goes
        if making.cancelled():
            raise web.HTTPServiceUnavailable(text="the test has changed since")
        return web.json_response(body=making.result())

    async def close(self, _: web.Application) -> None:
        await _cancel(self._making)

    async def _make(self, outdated: asyncio.Task[bytes] | None, test: Json) -> bytes:
        await _cancel(outdated)
        return await self._downloads.json_of("report", test["setup"]["kind"], str(test["session"]))


def _has_failed(task: asyncio.Task[bytes]) -> bool:
    return task.done() and (task.cancelled() or task.exception() is not None)


async def _cancel(task: asyncio.Task[bytes] | None) -> None:
    if task:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
