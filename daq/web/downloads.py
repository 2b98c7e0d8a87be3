"""CSV files and reports, made by the oxydaq command in a process of its own."""

import asyncio
import json
import logging
from asyncio.subprocess import DEVNULL, PIPE, Process
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from aiohttp import hdrs, web

from daq.config.file import Config
from daq.core.errors import InputError, OxydaqError
from daq.web import worker
from daq.web.daemon_api import DaemonApi

MAX_PROCESSES = 2
TABLES = {"readings": [], "estimates": ["--estimates"]}
REPORTS = ("clean-water", "process", "offgas", "our", "respirogram")
FORMS = {
    "html": "text/html; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}

_CSV = "text/csv; charset=utf-8"
_CHUNK_BYTES = 65_536
_STALLED_S = 60
_LONGEST_REPORT_S = 1800
_REPORT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; sandbox"

log = logging.getLogger(__name__)


class Downloads:
    def __init__(self, config: Config, daemon: DaemonApi) -> None:
        # The config file may have changed since the start, and a replay has its own database.
        tables = {
            "storage": {"path": str(daemon.database.absolute())},
            "report": config.snapshot.get("report", {}),
        }
        self._toml = "".join(
            f"{name}.{key} = {_as_toml(value)}\n"
            for name, table in tables.items()
            for key, value in table.items()
        )
        self._commit = daemon.commit
        self._places = asyncio.Semaphore(MAX_PROCESSES)

    async def table(self, request: web.Request) -> web.StreamResponse:
        session, kind = request.match_info["session"], request.match_info["kind"]
        async with self._oxydaq("export", session, *TABLES[kind]) as job:
            chunk = await job.read()
            response = web.StreamResponse(headers=_attachment(session, f"{kind}.csv", _CSV))
            await response.prepare(request)
            try:
                while chunk:
                    async with asyncio.timeout(_STALLED_S):
                        await response.write(chunk)
                    chunk = await job.read()
            except (OxydaqError, OSError):
                # Breaking the connection keeps half a file from passing for a whole one.
                if request.transport:
                    request.transport.abort()
        return response

    async def report(self, request: web.Request) -> web.Response:
        session, kind = request.match_info["session"], request.match_info["kind"]
        form = request.match_info["form"]
        async with self._oxydaq("report", kind, session, "-o", f"report.{form}") as job:
            await job.read_all()
            page = await asyncio.to_thread((job.folder / f"report.{form}").read_bytes)
        headers = _attachment(session, f"{kind}.{form}", FORMS[form])
        return web.Response(
            body=page, headers=headers | {"Content-Security-Policy": _REPORT_POLICY}
        )

    async def runs(self, request: web.Request) -> web.Response:
        return web.json_response(
            body=await self.json_of("log", request.match_info["session"], "--runs")
        )

    async def json_of(self, *arguments: str) -> bytes:
        async with self._oxydaq(*arguments, "--json") as job:
            return await job.read_all()

    @asynccontextmanager
    async def _oxydaq(self, *arguments: str) -> AsyncIterator["_Job"]:
        """The process dies with the request: a handler is cancelled when its browser leaves."""
        if self._places.locked():
            raise web.HTTPServiceUnavailable(
                text="other downloads are being made; try again when they are done"
            )
        async with self._places:
            await self._commit()  # such as the end of the session that is asked for
            try:
                folder = await asyncio.to_thread(self._prepare_folder)
                command = "daq", *arguments, "-c", "config.toml"
                process = await worker.start(
                    *command, cwd=folder.name, stdin=DEVNULL, stdout=PIPE, stderr=PIPE
                )
            except OSError as error:
                raise OxydaqError(f"the download cannot be made: {error.strerror}") from None
            job = _Job(process, Path(folder.name))
            try:
                yield job
            finally:
                await worker.end(process)
                await asyncio.to_thread(folder.cleanup)

    def _prepare_folder(self) -> TemporaryDirectory[str]:
        folder = TemporaryDirectory(prefix="oxydaq-")
        Path(folder.name, "config.toml").write_text(self._toml, encoding="utf-8")
        return folder


class _Job:
    def __init__(self, process: Process, folder: Path) -> None:
        assert process.stdout and process.stderr
        self.folder = folder
        self._process = process
        self._output = process.stdout
        self._errors = asyncio.create_task(process.stderr.read())

    async def read_all(self) -> bytes:
        chunks = []
        try:
            async with asyncio.timeout(_LONGEST_REPORT_S):
                while chunk := await self.read():
                    chunks.append(chunk)
        except TimeoutError:
            raise OxydaqError("it took too long; use the oxydaq command") from None
        return b"".join(chunks)

    async def read(self) -> bytes:
        """The next of its output, or nothing once it has ended well."""
        chunk = await self._output.read(_CHUNK_BYTES)
        if chunk or await self._process.wait() == 0:
            return chunk
        errors = (await self._errors).decode(errors="replace")
        _, prefix, message = errors.rpartition("oxydaq: ")
        if not prefix:
            log.error("a download ended with status %s: %s", self._process.returncode, errors)
            message = "it failed unexpectedly; the daemon's log has the details"
        is_bad_input = self._process.returncode == InputError.exit_code
        raise (InputError if is_bad_input else OxydaqError)(message.strip())


def _as_toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_as_toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_as_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _attachment(session: str, name: str, content_type: str) -> dict[str, str]:
    return {
        hdrs.CONTENT_TYPE: content_type,
        hdrs.CONTENT_DISPOSITION: f'attachment; filename="session-{session}-{name}"',
    }
