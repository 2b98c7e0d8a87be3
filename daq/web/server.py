"""Listening, and bounding what browsers can take from the daemon."""

import asyncio
import errno
import logging
import os
import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

from aiohttp import web
from aiohttp.http import HttpProcessingError

from daq.config.file import Config
from daq.config.web import WebConfig
from daq.core.errors import OxydaqError
from daq.web.auth import Guard, read_token
from daq.web.daemon_api import DaemonApi
from daq.web.history_client import Archive
from daq.web.routes import make_app

MAX_CONNECTIONS = 200

log = logging.getLogger(__name__)


@asynccontextmanager
async def serve(config: Config, daemon: DaemonApi) -> AsyncIterator[str]:
    """Serves the page until the block ends, and gives its address."""
    settings = config.web or WebConfig()
    guard = Guard(read_token(settings))
    async with AsyncExitStack() as stack:
        archive = Archive(daemon)
        stack.push_async_callback(_cancel, asyncio.create_task(archive.run()))
        runner = web.AppRunner(
            make_app(config, daemon, guard, archive),
            handler_cancellation=True,
            shutdown_timeout=0.5,
            keepalive_timeout=30,
            auto_decompress=False,
            access_log=None,
            logger=log,
        )
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        listener = await _listen(settings, runner)
        stack.callback(listener.close)
        yield _address(settings.host, listener.sockets[0].getsockname()[1])


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.wait([task])


async def _listen(settings: WebConfig, runner: web.AppRunner) -> asyncio.Server:
    assert runner.server
    accept = partial(_accept, runner.server)
    try:
        return await asyncio.get_running_loop().create_server(accept, settings.host, settings.port)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            cause = "another program is using that port; stop it, or change listen in [web]"
        elif isinstance(error, socket.gaierror) or error.errno in (None, errno.EADDRNOTAVAIL):
            cause = "this machine has no such address"
        else:
            cause = os.strerror(error.errno or 0)
        raise OxydaqError(f"web: cannot listen on {settings.listen}: {cause}") from None


def _accept(server: web.Server) -> asyncio.Protocol:
    """Drops the oldest connections: idle ones must use up neither places nor file handles."""
    for connection in server.connections[: 1 - MAX_CONNECTIONS]:
        if connection.transport:
            connection.transport.abort()
    return server()


def _address(host: str, port: int) -> str:
    if host in ("0.0.0.0", "::"):
        host = socket.gethostname()
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def _is_our_fault(record: logging.LogRecord) -> bool:
    """aiohttp would log a malformed request with a traceback, quoting headers, token and all."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


log.addFilter(_is_our_fault)
