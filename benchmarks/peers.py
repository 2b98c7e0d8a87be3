"""The daemon's cost and timing, beside modpoll, collectd and a bare pymodbus loop, on loopback.

python -m benchmarks.peers        needs mosquitto, mosquitto-clients and collectd-core
"""

import json
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import psutil

from benchmarks import pollers
from benchmarks.counting_server import CountingServer
from benchmarks.pollers import REGISTERS, Job
from daq.store.reader import Reader
from tests.support import OXYDAQ, Mosquitto, wait_until

UNITS, USUAL_UNITS = 16, 4
WARM_UP_S = 3.0
RATES_PER_S = (500, 750, 1000, 1500, 2000, 3000, 4000)


@dataclass
class Running:
    process: psutil.Process
    server: CountingServer
    folder: Path
    polls: int = 0

    def watch(self, seconds: float) -> tuple[float, float, list[np.ndarray]]:
        """Polls a second, milliseconds of CPU a poll, and each unit's poll times."""
        self.take_polls()
        started_s, cpu_s = time.monotonic(), sum(self.process.cpu_times()[:2])
        time.sleep(seconds)
        times_s = self.take_polls()
        count = sum(map(len, times_s))
        cpu_s = sum(self.process.cpu_times()[:2]) - cpu_s
        return count / (time.monotonic() - started_s), 1000 * cpu_s / count, times_s

    def take_polls(self) -> list[np.ndarray]:
        times_s = [np.array(each) for each in self.server.polls().values()]
        self.polls += sum(map(len, times_s))
        return times_s

    def memory_mb(self) -> float:
        return self.process.memory_info().rss / 1e6

    def stop(self) -> None:
        if self.process.is_running():
            self.process.terminate()
            self.process.wait()

    def received(self) -> list[tuple[float, dict]]:
        """When the subscriber got each message, and its payload."""
        lines = (self.folder / "received").read_text().splitlines()
        return [
            (float(at), json.loads(text)) for at, text in (each.split(" ", 1) for each in lines)
        ]


@contextmanager
def running(
    poller: Callable[[Job], list], interval_s: float, units: int = UNITS
) -> Iterator[Running]:
    with (
        tempfile.TemporaryDirectory(dir="/var/tmp") as name,
        CountingServer() as server,
        Mosquitto(folder := Path(name)) as broker,
        (folder / "received").open("w") as received,
    ):
        command = poller(Job(folder, server.port, broker.port, units, interval_s))
        listen = f"mosquitto_sub -h 127.0.0.1 -p {broker.port} -q 1 -t oxydaq/+/reading/+ -F"
        subscriber = subprocess.Popen([*listen.split(), "%U %p"], stdout=received)
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        run = Running(process, server, folder)
        try:
            wait_until(run.take_polls)
            time.sleep(WARM_UP_S)
            yield run
        finally:
            run.stop()
            subscriber.terminate()
            subscriber.wait()


def on_time(times_s: list[np.ndarray], interval_s: float) -> str:
    periods_s = np.concatenate([np.diff(each) for each in times_s])
    share = np.mean(np.abs(periods_s - interval_s) <= 0.010)
    return f"mean period {1000 * periods_s.mean():.2f} ms, {100 * share:.2f} % within 10 ms"


def at_ten_a_second() -> None:
    costs_ms = {}
    for poller in (pollers.bare_pymodbus, pollers.collectd, pollers.modpoll, pollers.oxydaq):
        with running(poller, 0.1) as run:
            rate, cpu_ms, times_s = run.watch(60 if poller is pollers.oxydaq else 20)
            costs_ms[poller] = cpu_ms
            print(
                f"{poller.__name__}: {cpu_ms:.2f} ms of CPU a poll at {rate:.0f} polls/s, "
                f"{run.memory_mb():.0f} MB, {on_time(times_s, 0.1)}"
            )
            if poller is pollers.oxydaq:
                while_reporting(run)
                lateness(run)
    for peer in (pollers.modpoll, pollers.bare_pymodbus, pollers.collectd):
        ratio = costs_ms[pollers.oxydaq] / costs_ms[peer]
        print(f"oxydaq's CPU a poll: {ratio:.2f} × {peer.__name__}'s")


def with_a_usual_rig() -> None:
    with running(pollers.oxydaq, 0.1, USUAL_UNITS) as run:
        print(f"oxydaq with {USUAL_UNITS} devices: {on_time(run.watch(60)[2], 0.1)}")
        while_reporting(run)


def while_reporting(run: Running) -> None:
    run.take_polls()
    report = [*OXYDAQ, "report", "clean-water", "last", "-c", run.folder / "config.toml"]
    for _ in range(5):
        subprocess.run([*report, "-o", run.folder / "report.html"], check=True, capture_output=True)
    print(f"  while reports are built: {on_time(run.take_polls(), 0.1)}")


def lateness(run: Running) -> None:
    run.stop()
    live = [(at, message) for at, message in run.received() if not message["historical"]]
    late_s = [at - datetime.fromisoformat(message["time"]).timestamp() for at, message in live]
    median_ms, tail_ms = 1000 * np.percentile(late_s, [50, 99])
    print(f"reading to subscriber: median {median_ms:.0f} ms, 99th percentile {tail_ms:.0f} ms")


def highest_rate(poller: Callable[[Job], list]) -> float:
    """The most polls a second that it was seen to make. Only oxydaq is checked for loss."""
    best = 0.0
    for asked in RATES_PER_S:
        with running(poller, round(UNITS / asked, 5)) as run:
            rate = run.watch(10)[0]
            if poller is pollers.oxydaq and not lost_nothing(run):
                break
        best = max(best, rate)
        if rate < 0.95 * asked:
            break
    return best


def lost_nothing(run: Running) -> bool:
    """Every poll that was answered is stored and has reached the subscriber."""
    run.stop()
    run.take_polls()
    time.sleep(1)
    stored = Reader(run.folder / "oxydaq.db").session("last").readings // REGISTERS
    received = len(run.received())
    return run.polls - 1 <= stored <= received  # one request may be open as it stops


def memory_over_time() -> None:
    with running(pollers.oxydaq, UNITS / 800) as run:
        run.watch(27)
        early_mb, early_polls = run.memory_mb(), run.polls
        while run.polls < 10 * early_polls:
            run.watch(5)
        print(
            f"memory: {early_mb:.1f} MB after {early_polls * REGISTERS} readings, "
            f"{run.memory_mb():.1f} MB after {run.polls * REGISTERS}"
        )


if __name__ == "__main__":
    at_ten_a_second()
    with_a_usual_rig()
    for each in (pollers.collectd, pollers.oxydaq):
        print(f"{each.__name__}: at most {highest_rate(each):.0f} polls/s")
    memory_over_time()
