"""A real daemon with a page, on a small simulated rig."""

import asyncio
from contextlib import asynccontextmanager

from aiohttp import ClientSession

from daq.config.file import load_config
from daq.config.storage import StorageConfig
from daq.core.session import Mark, Recording, Timeline
from daq.service.daemon import Daemon
from daq.store.importing import import_recording
from drivers.reading import Channel, Quantity
from simulators.scenarios import Instrument, Scenario
from simulators.tank import ProbeSpec, TankSpec
from testbed.support import eventually
from testbed.trials import Trial

TOKEN = "correct-horse-battery"
ANY_PORT = {"listen": "127.0.0.1:0"}
DO = Channel.of("do1", Quantity.DO)
SMALL_RIG = Scenario(
    "pilot",
    TankSpec(probes=(ProbeSpec(lag_s=0, noise_mg_l=0.01),)),
    (Instrument("do1", "modbus", "bus", interval_s=0.2),),
)


def with_token(folder):
    (folder / "token").write_text(TOKEN + "\n")
    return ANY_PORT | {"token_file": "token"}


@asynccontextmanager
async def running(config_path, source=None):
    daemon, stop = Daemon(load_config(config_path), source), asyncio.Event()
    task = asyncio.create_task(daemon.run(stop))
    await eventually(lambda: daemon.ready.is_set() or task.done())
    try:
        if not task.done():
            yield daemon
    finally:
        stop.set()
        await task


@asynccontextmanager
async def client_of(config_path):
    async with running(config_path) as daemon, ClientSession(daemon.page_url) as client:
        yield client


async def answer_when(client, path, condition):
    async with asyncio.timeout(60):
        while True:
            response = await client.get(path)
            if response.content_type == "application/json" and condition(await response.json()):
                return response
            await asyncio.sleep(0.05)


def recording_of(items, snapshot=None):
    channels = tuple(dict.fromkeys(item.channel for item in items if not isinstance(item, Mark)))
    span_s = items[0].elapsed_s, items[-1].elapsed_s
    timeline = Timeline([(0.0, 1.8e9)])
    return Recording("old test", channels, timeline, span_s, lambda: iter(items), snapshot or {})


def a_clean_water_test(duration_s):
    """Re-aeration with a KLa of 40 /h."""
    trial = Trial(SMALL_RIG.tank, duration_s, marks=(Mark(100.0, "sample taken"),))
    tank = {"name": "pilot", "water": "clean", "volume": "20 L", "temperature": "20 degC"}
    return recording_of(list(trial.items()), {"tank": tank})


def store(folder, recording):
    return import_recording(StorageConfig(path=folder / "oxydaq.db"), recording)
