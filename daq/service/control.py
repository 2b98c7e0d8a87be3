"""The control socket: one line of JSON each way, on a Unix socket beside the database."""

import asyncio
import hashlib
import json
import logging
import os
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, closing, contextmanager, suppress
from pathlib import Path

from daq.core.commands import Perform, Request, Unconfirmed, parse_request
from daq.core.errors import InputError, OxydaqError
from daq.core.session import Json

_STATUS = b'{"command": "status"}'
_COMMIT = b'{"command": "commit"}'
_PATIENCE_S = 10
_LOOK_EVERY_S = 1.0
_MAX_REQUEST_BYTES = 65_536
_MAX_ADDRESS_BYTES = 100  # the kernel's limit is 108 on Linux and 104 on BSD
_MAX_NAME_BYTES = 70

log = logging.getLogger(__name__)


class NotRunning(OxydaqError):
    """No daemon is listening beside this database."""


def socket_path(database: Path) -> Path:
    database = database.resolve()
    name = os.fsencode(database.name)
    stem = database.name if len(name) <= _MAX_NAME_BYTES else hashlib.sha256(name).hexdigest()[:16]
    return database.with_name(f"{stem}.sock")


def ask(database: Path, command: Request) -> str:
    """Has the running daemon carry out a command, and gives its answer."""
    return str(_exchange(database, command.model_dump_json().encode())["done"])


def ask_state(database: Path) -> Json:
    return _exchange(database, _STATUS)


def ask_commit(database: Path) -> bool:
    """Whether all that the daemon has read so far is now in the database."""
    return bool(_exchange(database, _COMMIT)["committed"])


@asynccontextmanager
async def listen(
    database: Path,
    state: Callable[[], Json],
    perform: Perform,
    commit: Callable[[], Awaitable[bool]],
) -> AsyncIterator[None]:
    """The caller holds the database's lock, so a socket that is already there is a dead one."""

    async def answer(request: bytes) -> Json:
        try:
            if request == _STATUS:
                return state()
            if request == _COMMIT:
                return {"committed": await commit()}
            return {"done": await perform(parse_request(request))}
        except Unconfirmed as error:
            return {"unconfirmed": str(error)}
        except OxydaqError as error:
            return {"refused": str(error), "bad_input": isinstance(error, InputError)}

    async def converse(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        # A client that leaves, dawdles or never ends its line is simply dropped.
        with closing(writer), suppress(OSError, EOFError, asyncio.LimitOverrunError):
            async with asyncio.timeout(_PATIENCE_S):
                request = await reader.readuntil(b"\n")
                writer.write(json.dumps(await answer(request.strip())).encode() + b"\n")
                await writer.drain()

    path = socket_path(database)
    server: asyncio.Server

    async def serve() -> asyncio.Server:
        with socket.socket(socket.AF_UNIX) as listener:
            _bind(listener, path)
            return await asyncio.start_unix_server(
                converse, sock=listener.dup(), limit=_MAX_REQUEST_BYTES
            )

    async def serve_again_if_deleted() -> None:
        nonlocal server
        while True:
            await asyncio.sleep(_LOOK_EVERY_S)
            with suppress(OSError):  # its folder may not be back yet
                if not await asyncio.to_thread(path.exists):
                    server.close()
                    server = await serve()

    try:
        server = await serve()
    except OSError as error:
        # Some file systems, such as FAT, hold no sockets. Logging matters more.
        log.error("%s: %s; status, mark and enter cannot reach this daemon", path, error.strerror)
        yield
        return
    watching = asyncio.create_task(serve_again_if_deleted())
    try:
        yield
    finally:
        watching.cancel()
        server.close()
        with suppress(OSError):
            path.unlink()


def _bind(listener: socket.socket, path: Path) -> None:
    if path.is_socket():
        path.unlink()
    with _address(path) as address:
        listener.bind(address)
    path.chmod(0o660)  # before anyone can connect: the daemon's user and group, and nobody else


@contextmanager
def _address(path: Path) -> Iterator[str]:
    """A name for the socket that is short enough, however deep its folder is."""
    if len(os.fsencode(path)) <= _MAX_ADDRESS_BYTES:
        yield str(path)
        return
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)


def _exchange(database: Path, request: bytes) -> Json:
    path = socket_path(database)
    try:
        with socket.socket(socket.AF_UNIX) as client, _address(path) as address:
            client.settimeout(_PATIENCE_S)
            client.connect(address)
            client.sendall(request + b"\n")
            with client.makefile("rb") as replies:
                reply: Json = json.loads(replies.readline())
    except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
        raise NotRunning(f"no daemon is running on {database}") from None
    except PermissionError:
        raise OxydaqError(
            f"{path}: permission denied; run this as the daemon's user, or join its group"
        ) from None
    except (OSError, ValueError):
        raise OxydaqError(
            f"the daemon on {database} did not answer, so the command may or may not take effect"
        ) from None
    if "unconfirmed" in reply:
        raise Unconfirmed(reply["unconfirmed"])
    if "refused" in reply:
        raise (InputError if reply["bad_input"] else OxydaqError)(reply["refused"])
    return reply
