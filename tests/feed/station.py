"""A writer and a feed, joined as the daemon joins them, with numbered readings."""

import asyncio
import contextlib

from daq.config.file import parse_config
from daq.core.session import Timeline
from daq.estimator.result import Estimate, Phase
from daq.feed.client import Feed
from daq.science.figures import Figure, Status
from daq.store.writer import Writer
from drivers.reading import Channel, Quality, Quantity, Reading
from testbed.support import eventually

DO = Channel.of("do1", Quantity.DO)
TEMPERATURE = Channel.of("do1", Quantity.TEMPERATURE)
AIR = Channel.of("air", Quantity.AIR_FLOW)
CHANNELS = (DO, TEMPERATURE, AIR)
START_UNIX_S = 1_773_043_200  # 2026-03-09T08:00:00Z


def config_for(folder, port, tank="pilot", **mqtt):
    tables = {
        "tank": {"name": tank, "water": "clean"},
        "storage": {"path": "tank.db"},
        "mqtt": {"port": port, "overlap": "0 s"} | mqtt,
    }
    return parse_config(tables, folder / "config.toml")


def estimate_at(elapsed_s, kla=9.98, **derived):
    return Estimate(
        Timeline([(0, START_UNIX_S)]).iso(elapsed_s),
        elapsed_s,
        "pilot",
        Phase.REAERATION,
        "asce",
        kla=Figure(kla, kla - 0.25, kla + 0.25, "1/h", Status.MEASURED, "non-steady-state"),
        c_inf=Figure(10.3, 9.99, 10.61, "mg/L", Status.ASSUMED, reason="from c_inf_20"),
        our=Figure.unavailable("mg/L/h", "turn the air off"),
        derived=derived,
    ).as_json()


def alarm(name, active, since="2026-03-09T08:00:00.000Z"):
    return name, {"name": name, "active": active, "since": since, "reason": "why" * active}


class Station:
    """Reading number n has the value n, and is taken n seconds after `START_UNIX_S`."""

    def __init__(self, config, execute=None, replay=False, channels=CHANNELS, alarms=()):
        self.config, self.channels = config, channels
        self.writer = Writer(config.storage)
        self.feed = Feed(config, channels, self.writer, execute, replay=replay)
        self.start_session()
        for state in alarms:
            self.feed.send_alarm(*state)

    def start_session(self):
        snapshot = self.config.snapshot
        session = self.writer.open_session(self.channels, snapshot, started_unix_s=START_UNIX_S)
        self.feed.start_session(session, Timeline([(0, START_UNIX_S)]))

    def send(self, *readings):
        self.writer.add_readings(readings)
        self.feed.send_readings(readings)

    def poll(self, *numbers):
        for number in numbers:
            self.send(Reading(DO, number, float(number)), Reading(TEMPERATURE, number, 20.5))

    def fail(self, channel, *numbers):
        for number in numbers:
            self.send(Reading(channel, number, None, Quality.BAD, "no reply"))

    def estimate(self, estimate, session=None):
        self.writer.add_estimate(estimate, session)
        self.feed.send_estimate(estimate, session)

    async def connected(self, expected=True):
        await eventually(lambda: self.feed.health().connected == expected)

    async def behind(self, expected=True):
        await eventually(lambda: self.feed.health().backlog == expected)

    async def __aenter__(self):
        self._task = asyncio.create_task(self.feed.run())
        await asyncio.sleep(0)
        return self

    async def __aexit__(self, *_):
        self._task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await self._task
        self.writer.close()
