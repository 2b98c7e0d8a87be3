"""Tells systemd how the daemon is doing. Outside systemd, all of this does nothing."""

import asyncio
import os
import socket
from collections.abc import Callable
from contextlib import suppress


async def report_until(stop: asyncio.Event, is_advancing: Callable[[], bool]) -> None:
    """A stuck event loop or a stuck bus leaves the watchdog unfed, and systemd restarts us."""
    limit_us = os.environ.get("WATCHDOG_USEC", "")
    limit_s = int(limit_us) / 1e6 if limit_us.isdecimal() else 0.0
    _notify("READY=1")
    while not stop.is_set():
        if limit_s and is_advancing():
            _notify("WATCHDOG=1")
        with suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), limit_s / 4 or None)
    _notify("STOPPING=1")


def _notify(message: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    if address.startswith("@"):
        address = "\0" + address[1:]
    # A message that is lost needs no report of ours: systemd acts on the silence.
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender, suppress(OSError):
        sender.setblocking(False)
        sender.sendto(message.encode(), address)
