"""Where a bus meets the daemon: a pty behind a symlink, or a TCP port on loopback."""

import asyncio
import fcntl
import os
import socket
import termios
import tty
from contextlib import suppress
from functools import partial
from pathlib import Path

from simulators.faults import Fault
from simulators.wire import Wire

LOOPBACK = "127.0.0.1"
_OUTPUT_SPEED = 5  # its place among a terminal's attributes


class SerialPort:
    """Like /dev/serial/by-id, the link keeps its name when the adapter comes back."""

    def __init__(self, wire: Wire, link: Path, baud: int) -> None:
        self.wire = wire
        self._link = link
        self._speed: int = getattr(termios, f"B{baud}")
        self._ends: tuple[int, int] | None = None

    @property
    def address(self) -> str:
        return str(self._link)

    def plug(self) -> None:
        # Their end is held open here too, or ours would report an error while nobody has it.
        ours, theirs = self._ends = os.openpty()
        tty.setraw(theirs)
        attributes = termios.tcgetattr(theirs)
        attributes[_OUTPUT_SPEED - 1] = attributes[_OUTPUT_SPEED] = self._speed
        termios.tcsetattr(theirs, termios.TCSANOW, attributes)
        if Fault.HELD in self.wire.faults:
            fcntl.flock(theirs, fcntl.LOCK_EX)
        os.set_blocking(ours, False)
        asyncio.get_running_loop().add_reader(ours, self._read, ours)
        if self._link.is_symlink():  # left by a rig that was killed
            self._link.unlink()
        self._link.symlink_to(os.ttyname(theirs))

    def unplug(self) -> None:
        if self._link.is_symlink():
            self._link.unlink()
        if self._ends:
            asyncio.get_running_loop().remove_reader(self._ends[0])
            for end in self._ends:
                os.close(end)
            self._ends = None

    def close(self) -> None:
        self.unplug()

    def write(self, data: bytes) -> None:
        """As on a real line, what nobody takes is lost."""
        if self._ends:
            with suppress(BlockingIOError):
                os.write(self._ends[0], self._as_heard(data))

    def _read(self, ours: int) -> None:
        with suppress(BlockingIOError):
            self.wire.receive(self._as_heard(os.read(ours, 4096)), self.write)

    def _as_heard(self, data: bytes) -> bytes:
        """At the wrong baud rate, each side hears only rubbish."""
        if self._ends and termios.tcgetattr(self._ends[1])[_OUTPUT_SPEED] != self._speed:
            return bytes(0x80 | byte << 3 & 0xFF for byte in data)
        return data


class NetworkPort:
    """A gateway. It keeps its port number while it is unplugged, and refuses connections."""

    def __init__(self, wire: Wire, scheme: str) -> None:
        self.wire = wire
        self._scheme = scheme
        self._number = 0
        self._listener = self._bind()
        self._clients: list[socket.socket] = []

    @property
    def address(self) -> str:
        return f"{self._scheme}://{LOOPBACK}:{self._number}"

    def plug(self) -> None:
        self._listener.listen()
        asyncio.get_running_loop().add_reader(self._listener, self._accept)

    def unplug(self) -> None:
        for client in list(self._clients):
            self._hang_up(client)
        asyncio.get_running_loop().remove_reader(self._listener)
        self._listener.close()
        self._listener = self._bind()

    def close(self) -> None:
        self.unplug()
        self._listener.close()

    def write(self, data: bytes) -> None:
        for client in self._clients:
            _send(client, data)

    def _bind(self) -> socket.socket:
        listener = socket.socket()
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
        listener.setblocking(False)
        listener.bind((LOOPBACK, self._number))
        self._number = listener.getsockname()[1]
        return listener

    def _accept(self) -> None:
        with suppress(BlockingIOError, ConnectionError):
            client, _ = self._listener.accept()
            client.setblocking(False)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            self._clients.append(client)
            asyncio.get_running_loop().add_reader(client, self._read, client)

    def _read(self, client: socket.socket) -> None:
        try:
            data = client.recv(4096)
        except OSError:
            data = b""
        if not data:
            self._hang_up(client)
        elif Fault.DROP in self.wire.faults:
            self.wire.struck[Fault.DROP] += 1
            self._hang_up(client)
        else:
            # A plain converter passes a late reply on to whoever is connected by then.
            reply = partial(_send, client) if self._scheme == "tcp" else self.write
            self.wire.receive(data, reply)

    def _hang_up(self, client: socket.socket) -> None:
        asyncio.get_running_loop().remove_reader(client)
        self._clients.remove(client)
        client.close()


def _send(client: socket.socket, data: bytes) -> None:
    with suppress(OSError):
        client.send(data)
