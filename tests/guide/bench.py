"""A real daemon on the demo's tank, whose time passes only when a test lets it."""

import asyncio
import time
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial

from daq.cli.demo.actions import act
from daq.config.file import load_config
from daq.core.commands import Press, SetUp
from daq.service.clock import Clock
from daq.service.live_source import Instruments
from drivers.reading import Quantity, Reading
from simulators.rig import Rig
from simulators.scenarios import SCENARIOS
from simulators.tank import ProbeSpec
from tests.service.daemons import running

READ = (Quantity.DO, Quantity.TEMPERATURE, Quantity.AIR_FLOW, Quantity.POWER, Quantity.OFFGAS_O2)
STEP_S = 2
# Clean water whose runs take two minutes, with probes that are fast enough for that.
QUICK = {
    "tank": {"kla_per_h": 120.0, "initial_do_mg_l": 9.54, "probes": (ProbeSpec(1, 0.01, 0.5),) * 4},
    "estimator": {"probe_time_constant": "1 s"},
}


class Bench(Rig):
    """Its ports are never opened: readings go from the tank straight to the daemon."""

    def __init__(self, folder, scenario="clean-water", tank=None, without=(), **tables):
        demo = SCENARIOS[scenario]
        instruments = tuple(each for each in demo.instruments if each.name not in without)
        demo = replace(demo, tank=replace(demo.tank, **tank or {}), instruments=instruments)
        self.now_s, self.began_unix_s = 0.0, round(time.time()) - 36_000
        super().__init__(folder, demo)
        self.config = load_config(self.write_config(**tables))

    def _clock(self):
        return self.now_s

    @asynccontextmanager
    async def daemon_running(self):
        clock = Clock(self._clock, lambda: self.began_unix_s + self.now_s)
        self._source = _Unpolled(self.config, clock)
        async with running(self.config, self._source) as self.daemon:
            self.daemon.on_action = partial(act, self)
            await self.wait(STEP_S)
            yield self.daemon

    async def wait(self, seconds):
        for _ in range(round(seconds / STEP_S)):
            self.now_s += STEP_S / 2
            for each in self.scenario.instruments:
                own = [c for c in self._source.channels if c.device == each.name]
                now_s = self._source.clock.running_s()
                read = partial(self._sense, each.probe)
                self._source._deliver(
                    [Reading(c, now_s, read(c.quantity)) for c in own if c.quantity in READ]
                )
            self.now_s += STEP_S / 2
            await self.daemon._pipeline.estimating.catch_up()
            await self.daemon._guide.look()

    async def wait_for(self, title, longest_s=1500):
        for _ in range(longest_s // STEP_S):
            if self.prompt["title"] == title:
                return
            await self.wait(STEP_S)
        raise AssertionError(f"{title!r} never came: {self.prompt}")

    @property
    def test(self):
        return self.daemon.page_state()["test"]

    @property
    def prompt(self):
        return self.test["prompt"]

    async def press(self, button, text=None, ask=False):
        revision = self.test["revision"]
        await self.daemon.perform(Press(button=button, revision=revision, text=text, ask=ask))

    async def begin(self, kind, **setup):
        await self.daemon.perform(SetUp(kind=kind, name="Acceptance", **setup))
        await self.press("begin")


class _Unpolled(Instruments):
    def __init__(self, config, clock):
        super().__init__(config, clock)
        self.is_advancing = lambda: True

    async def run(self, pipeline):
        await asyncio.Event().wait()
