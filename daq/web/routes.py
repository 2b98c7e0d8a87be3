"""Every address. Those under /page/ and /static/ are the page's own, and may change."""

import asyncio
import json
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler, Middleware

from daq.config.file import Config
from daq.core.commands import Mistakes, Unconfirmed, parse_request
from daq.core.errors import InputError, OxydaqError
from daq.display.units import conversions
from daq.web.auth import Guard, add_headers
from daq.web.daemon_api import DaemonApi
from daq.web.downloads import FORMS, REPORTS, TABLES, Downloads
from daq.web.history_client import Archive
from daq.web.monitoring import METRICS_TYPE, Metrics, problems
from daq.web.results import Results

MAX_BODY_BYTES = 16_384
_TURN_S = 0.004
_FRESH_S = 0.2
_STATIC = Path(__file__).with_name("static")
_REVALIDATE = {hdrs.CACHE_CONTROL: "no-cache"}  # kept by the browser until the file changes


def make_app(config: Config, daemon: DaemonApi, guard: Guard, archive: Archive) -> web.Application:
    app = web.Application(
        middlewares=[_turnstile(), guard.middleware, _plain_errors], client_max_size=MAX_BODY_BYTES
    )
    app.on_response_prepare.append(add_headers)
    live, downloads = _Live(config, daemon), Downloads(config, daemon)
    results = Results(daemon, downloads)
    app.on_shutdown.append(results.close)
    files = {path.name: path for path in (*_STATIC.iterdir(), _chart_library())}
    page = files.pop("index.html").read_text(encoding="utf-8")

    async def index(request: web.Request) -> web.Response:
        """Refused or not, the page is the same: it holds no data, and asks for the token."""
        status = 200 if guard.admits(request) else 401
        return web.Response(text=page, content_type="text/html", status=status)

    async def static(request: web.Request) -> web.FileResponse:
        if path := files.get(request.match_info["name"]):
            return web.FileResponse(path, headers=_REVALIDATE)
        raise web.HTTPNotFound

    session = r"/page/sessions/{session:[0-9]{1,15}}"
    app.add_routes(
        [
            web.get("/", index),
            web.get("/api/state", live.state),
            web.get("/healthz", live.health),
            web.get("/metrics", live.metrics),
            web.get("/static/{name}", static),
            web.post("/page/sign-in", guard.sign_in),
            web.post("/page/command", live.command),
            web.get("/page/setup", live.setup),
            web.get("/page/state", live.page_state),
            web.get("/page/results", results.answer, allow_head=False),
            web.get("/page/test", results.test),
            web.get(f"{session}/results", results.answer, allow_head=False),
            web.get(f"{session}/test", results.test),
            web.get(f"{session}/runs", downloads.runs, allow_head=False),
            web.get("/page/sessions", archive.sessions),
            web.get(f"{session}/history", archive.history),
            web.get(
                f"{session}/{{kind:{'|'.join(TABLES)}}}.csv", downloads.table, allow_head=False
            ),
            web.get(
                f"{session}/{{kind:{'|'.join(REPORTS)}}}.{{form:{'|'.join(FORMS)}}}",
                downloads.report,
                allow_head=False,
            ),
        ]
    )
    return app


class _Live:
    """Answers from the daemon's memory. One answer serves all who ask at about the same time."""

    def __init__(self, config: Config, daemon: DaemonApi) -> None:
        self._config = config
        self._daemon = daemon
        self._recent: dict[str, tuple[float, bytes]] = {}

    async def state(self, _: web.Request) -> web.Response:
        body = self._shared("state", lambda: json.dumps(self._daemon.state()).encode())
        return web.json_response(body=body)

    async def page_state(self, _: web.Request) -> web.Response:
        daemon = self._daemon
        body = self._shared(
            "page", lambda: json.dumps(daemon.state() | daemon.page_state()).encode()
        )
        return web.json_response(body=body)

    async def metrics(self, _: web.Request) -> web.Response:
        body = self._shared("metrics", lambda: Metrics(self._daemon.state()).text())
        return web.Response(body=body, headers={hdrs.CONTENT_TYPE: METRICS_TYPE})

    async def health(self, _: web.Request) -> web.Response:
        found = problems(self._daemon.state())
        return web.json_response({"ok": not found, "problems": found}, status=503 if found else 200)

    async def command(self, request: web.Request) -> web.Response:
        try:
            asked = parse_request(await request.read())
            by = asked.by or f"the browser at {request.remote}"
            done = await self._daemon.perform(asked.model_copy(update={"by": by}))
        except Mistakes as mistakes:
            refusal = {"message": str(mistakes), "fields": mistakes.fields}
            return web.json_response(refusal, status=400)
        except Unconfirmed as question:
            return web.json_response({"unconfirmed": str(question)})
        self._recent.clear()
        return web.json_response({"done": done})

    async def setup(self, _: web.Request) -> web.Response:
        """What the page needs from the config."""
        devices = self._config.snapshot.get("device", [])
        probes = {c["device"] for c in self._daemon.state()["channels"] if c["quantity"] == "do"}
        # Estimates come only with readings, and those may be minutes apart.
        polls_s = [each.interval_s for each in self._config.devices if each.name in probes]
        return web.json_response(
            {
                "estimate_interval_s": self._config.estimator.interval_s + min(polls_s, default=0),
                "water": self._config.tank.water,
                "tank": self._config.tank.model_dump(by_alias=True),  # metric
                "report": self._config.snapshot.get("report", {}),
                "units": conversions(self._config.report.units),
                "flow_units": {device["name"]: device.get("flow_unit") for device in devices},
            }
        )

    def _shared(self, name: str, make: Callable[[], bytes]) -> bytes:
        now_s = time.monotonic()
        if name not in self._recent or now_s - self._recent[name][0] > _FRESH_S:
            self._recent[name] = now_s, make()
        return self._recent[name][1]


def _turnstile() -> Middleware:
    """Lets requests in one at a time with a pause between, in which the loop is free to poll."""
    gate = asyncio.Lock()

    @web.middleware
    async def take_turns(request: web.Request, handler: Handler) -> web.StreamResponse:
        await gate.acquire()
        asyncio.get_running_loop().call_later(_TURN_S, gate.release)
        return await handler(request)

    return take_turns


@web.middleware
async def _plain_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except OxydaqError as error:
        return web.Response(text=str(error), status=400 if isinstance(error, InputError) else 500)


def _chart_library() -> Path:
    """Found without importing plotly, which would cost the daemon memory for nothing."""
    package = find_spec("plotly")
    assert package and package.origin
    return Path(package.origin).parent / "package_data" / "plotly.min.js"
