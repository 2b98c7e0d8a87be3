"""Reads each instrument of a config once."""

import asyncio
import time
from collections import Counter
from collections.abc import Sequence

from drivers.config import BusConfig, DeviceConfig
from drivers.poller import DeviceHealth, Poller
from drivers.reading import Quality, Reading

_INTERVAL_S = 1.0


async def read_once(
    buses: Sequence[BusConfig], devices: Sequence[DeviceConfig]
) -> tuple[list[Sequence[Reading]], list[DeviceHealth]]:
    """A poll of each device on a bus, in order, and the health of all.

    A doubtful poll gets a second try: a rotameter may have been read before its pressure was.
    """
    polled = [device.name for device in devices if device.bus is not None]
    polls: dict[str, Sequence[Reading]] = {}
    healths: dict[str, DeviceHealth] = {}
    tries: Counter[str] = Counter()
    progressed = asyncio.Event()

    def keep(readings: Sequence[Reading]) -> None:
        name = readings[0].channel.device
        tries[name] += 1
        is_good = all(reading.quality is Quality.GOOD for reading in readings)
        if name not in polls and (is_good or tries[name] > 1):
            polls[name] = readings
            healths.update((each.name, each) for each in poller.health() if each.name == name)
            progressed.set()

    paced = [device.model_copy(update={"interval_s": _INTERVAL_S}) for device in devices]
    poller = Poller(buses, paced, time.monotonic, keep)
    async with asyncio.TaskGroup() as tasks:
        polling = tasks.create_task(poller.run())
        while len(polls) < len(polled):
            await progressed.wait()
            progressed.clear()
        polling.cancel()
    return [polls[name] for name in polled], [healths[name] for name in polled]
