"""Passes the page's questions about the database to a reading process, one at a time."""

import asyncio
import json
from asyncio.subprocess import PIPE, Process

from aiohttp import web

from daq.core.session import Json
from daq.store.schema import MAX_ELAPSED_MS
from daq.web import worker
from daq.web.daemon_api import DaemonApi

MAX_WAITING = 16
_IDLE_S = 120  # after which the process ends, and gives its memory back
_LONGEST_READ_S = 120
_MAX_ANSWER_BYTES = 64_000_000

_Answer = tuple[int, bytes]  # an HTTP status, and JSON


class Archive:
    def __init__(self, daemon: DaemonApi) -> None:
        self._daemon = daemon
        self._questions: asyncio.Queue[tuple[Json, asyncio.Future[_Answer]]] = asyncio.Queue(
            MAX_WAITING
        )
        self._process: Process | None = None

    async def sessions(self, _: web.Request) -> web.Response:
        return web.json_response(body=await self._ask({}))

    async def history(self, request: web.Request) -> web.Response:
        session = int(request.match_info["session"])
        is_live = session == self._daemon.state()["session"]["id"]
        span = {"start_s": _seconds(request, "from"), "end_s": _seconds(request, "to")}
        stored = await self._ask({"session": session, "is_live": is_live, **span})
        curves = self._daemon.curves() if is_live else {}
        drawn = json.dumps({channel: curve._asdict() for channel, curve in curves.items()})
        return web.json_response(body=b'{"stored":%b,"curves":%b}' % (stored, drawn.encode()))

    async def run(self) -> None:
        """Until cancelled."""
        try:
            while True:
                try:
                    async with asyncio.timeout(_IDLE_S):
                        question, asker = await self._questions.get()
                except TimeoutError:
                    await self._end_process()
                    continue
                if not asker.cancelled():
                    answer = await self._exchange(question)
                    if not asker.cancelled():
                        asker.set_result(answer)
        finally:
            await self._end_process()

    async def _ask(self, question: Json) -> bytes:
        if self._questions.full():
            raise web.HTTPServiceUnavailable(text="too many browsers are waiting for history")
        answer: asyncio.Future[_Answer] = asyncio.get_running_loop().create_future()
        self._questions.put_nowait((question, answer))
        status, body = await answer
        if status != 200:
            refusal = web.HTTPBadRequest if status == 400 else web.HTTPInternalServerError
            raise refusal(text=json.loads(body))
        return body

    async def _exchange(self, question: Json) -> _Answer:
        try:
            if self._process is None or self._process.returncode is not None:
                database = str(self._daemon.database)
                self._process = await worker.start(
                    "daq.web.history", database, stdin=PIPE, stdout=PIPE, limit=_MAX_ANSWER_BYTES
                )
            assert self._process.stdin and self._process.stdout
            self._process.stdin.write(json.dumps(question).encode() + b"\n")
            async with asyncio.timeout(_LONGEST_READ_S):
                status, _, body = (await self._process.stdout.readuntil()).partition(b" ")
            return int(status), body
        except (OSError, EOFError, asyncio.LimitOverrunError):
            await self._end_process()
            return 500, b'"the database could not be read"'

    async def _end_process(self) -> None:
        if self._process:
            await worker.end(self._process)
            self._process = None


def _seconds(request: web.Request, key: str) -> float | None:
    if key not in request.query:
        return None
    try:
        if abs(seconds := float(request.query[key])) * 1000 <= MAX_ELAPSED_MS:
            return seconds
    except ValueError:
        pass
    raise web.HTTPBadRequest(text=f"{key}: should be seconds since the session began")
