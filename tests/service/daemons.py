"""A small rig, and a daemon on it: in this process or in its own."""

import asyncio
import math
import subprocess
import sys
import time
from contextlib import asynccontextmanager, contextmanager

from daq.core.session import Timeline
from daq.estimator.estimator import Estimator
from daq.service import control
from daq.service.daemon import Daemon
from daq.store.reader import Reader
from daq.store.writer import Writer
from drivers.reading import Channel, Quantity, Reading
from simulators.scenarios import Instrument, Scenario
from simulators.tank import TankSpec
from testbed.support import eventually, wait_until

SATURATED_TANK = Scenario(
    "pilot",
    TankSpec(initial_do_mg_l=TankSpec().c_inf_mg_l),
    (Instrument("do1", "modbus", "probes", interval_s=0.1, timeout_s=2),),
    known={"estimator": {"interval": "0.3 s"}},
)
ROTAMETER = {
    "name": "rota",
    "profile": "rotameter",
    "flow_unit": "Nm3/h",
    "rotameter": {"pressure": "4 atm", "temperature": "70 degF"},
}
DO = Channel.of("do1", Quantity.DO)


def reaeration(kla_per_h=30.0, seconds=600):
    """A whole run at 1 Hz, rippled by 0.01 mg/L."""
    return [
        Reading(DO, float(t), 9 * (1 - math.exp(-kla_per_h * t / 3600)) + 0.01 * math.sin(t * t))
        for t in range(seconds)
    ]


def log_a_run_of_an_hour_ago(config):
    started_unix_s = time.time() - 3600
    estimator = Estimator(config.settings, Timeline([(0.0, started_unix_s)]))
    with Writer(config.storage) as writer:
        writer.open_session([DO], config.snapshot, started_unix_s=started_unix_s)
        for reading in reaeration(kla_per_h=30):
            writer.add_readings([reading])
            list(estimator.feed([reading]))
        writer.add_estimate(estimator.finish().as_json())


def stored_do(database, session="last"):
    items = Reader(database).recording(session).items()
    return [item for item in items if isinstance(item, Reading) and item.channel == DO]


def alarm_in(state, name):
    return next((alarm for alarm in state["alarms"] if alarm["name"] == name), None)


@asynccontextmanager
async def running(config, source=None):
    daemon, stop = Daemon(config, source), asyncio.Event()
    task = asyncio.create_task(daemon.run(stop))
    await eventually(lambda: daemon.ready.is_set() or task.done())
    try:
        yield daemon
    finally:
        stop.set()
        await task


class Process:
    def __init__(self, popen, folder, log):
        self.popen, self.log = popen, log
        self.database = folder / "oxydaq.db"

    def state(self):
        assert self.popen.poll() is None, self.log.read_text()
        try:
            return control.ask_state(self.database)
        except control.NotRunning:
            return None

    def when(self, condition):
        """The first state of which the condition holds."""
        return wait_until(lambda: (state := self.state()) and condition(state) and state)

    def after_more_estimates(self, seconds=1):
        began_s = self.when(lambda state: True)["elapsed_s"]
        return self.when(lambda s: s["estimate"] and s["estimate"]["elapsed_s"] > began_s + seconds)

    def stop(self):
        self.popen.terminate()
        return self.popen.wait(60)


@contextmanager
def process(config, prelude="", **options):
    """`oxydaq run`. `prelude` is Python that first spoils the world in which it runs."""
    program = f"{prelude}\nfrom daq.cli.app import main\nmain()"
    command = [sys.executable, "-c", program, "run", "-c", config]
    log = config.with_name("log")
    with log.open("w") as file:
        popen = subprocess.Popen(command, stderr=file, **options)
    try:
        yield Process(popen, config.parent, log)
    finally:
        popen.kill()
        popen.wait()
    assert "Traceback" not in log.read_text(), log.read_text()
