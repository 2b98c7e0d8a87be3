"""Whether the MQTT feed makes good its outages: a real daemon, rig, mosquitto and subscriber.

python -m benchmarks.outages [--outages 20] [--hours 24]
"""

import argparse
import contextlib
import random
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from datetime import datetime
from pathlib import Path

from daq.config.file import load_config
from daq.core.session import Timeline
from daq.feed.client import Feed
from daq.store.reader import Reader
from daq.store.writer import Writer
from drivers.reading import Reading
from simulators.rig import Rig
from simulators.scenarios import SCENARIOS
from testbed.audit import heard_rows, running_daemon, stored_rows
from testbed.network import Heard, Relay
from testbed.support import Mosquitto, program, wait_until

SETTLE_S = 10
DAEMON_KILLED = "link hung, then daemon killed"
KINDS = ["link cut", "link hung", DAEMON_KILLED, "broker stopped", "broker killed", "broker frozen"]


class Historian:
    """mosquitto_sub with a persistent session. It stamps each message as it arrives."""

    def __init__(self, port, folder):
        self.rows = Counter()  # by hash, since a day of them is a million
        self.live = []  # (when read, seconds late) of each live poll
        self.historical = 0
        self.newest_historical_s = 0
        path = folder / "heard"
        options = ["-h", "127.0.0.1", "-p", str(port), "-c", "-i", "historian", "-q", "1"]
        options += ["--nodelay", "-t", "oxydaq/#", "-F", "%U\\t%t\\t%p"]
        with path.open("wb") as file:
            self._process = subprocess.Popen([program("mosquitto_sub"), *options], stdout=file)
        self._file, self._partial = path.open("rb"), b""

    def catch_up(self):
        *lines, self._partial = (self._partial + self._file.read()).split(b"\n")
        for line in lines:
            unix_s, topic, payload = line.split(b"\t")
            heard = Heard(topic.decode(), payload, 1, False, float(unix_s))
            self.rows.update(map(hash, heard_rows(heard)))
            if b'"historical":true' in payload:
                self.historical += 1
                self.newest_historical_s = heard.unix_s
            elif "/reading/" in heard.topic:
                read_s = datetime.fromisoformat(heard.json["time"]).timestamp()
                self.live.append((read_s, heard.unix_s - read_s))
        return self

    def await_live(self):
        """Returns how long it took for a poll made from now on to arrive live."""
        began_s = time.time()
        wait_until(lambda: self.catch_up().live and self.live[-1][0] > began_s)
        return time.time() - began_s

    def close(self):
        self._process.terminate()
        self._process.wait()
        self._file.close()


@contextlib.contextmanager
def site(interval_s):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        settings = (
            f"allow_anonymous true\npersistence true\npersistence_location {folder}/\n"
            "autosave_interval 1\nmax_queued_messages 100000\n"
        )
        with (
            Mosquitto(folder, settings) as broker,
            contextlib.closing(Historian(broker.port, folder)) as historian,
            Rig(folder, SCENARIOS["clean-water"].polled_every(interval_s)) as rig,
        ):
            yield rig, broker, historian


def interrupt(kind, broker, relay, seconds):
    if kind.startswith("link"):
        relay.state = "down" if kind == "link cut" else "hung"
    elif kind == "broker frozen":
        broker.process.send_signal(signal.SIGSTOP)
    else:
        broker.process.send_signal(signal.SIGKILL if kind == "broker killed" else signal.SIGTERM)
        broker.process.wait()
    time.sleep(seconds)


def restore(kind, broker, relay):
    relay.state = "up"
    if kind == "broker frozen":
        broker.process.send_signal(signal.SIGCONT)
    elif kind.startswith("broker"):
        broker.start()


def outages(count):
    chance, recoveries_s, late = random.Random(1), [], Counter()
    kinds = [KINDS[number % len(KINDS)] for number in range(count)]
    with site(0.5) as (rig, broker, historian), Relay(broker.port) as relay:
        config = rig.write_config(mqtt={"port": relay.port})
        with contextlib.ExitStack() as runs:
            daemon = runs.enter_context(running_daemon(config))
            historian.await_live()
            for kind in kinds:
                seen = len(historian.live)
                time.sleep(chance.uniform(0, 6))  # a short pause lands the outage in a drain
                interrupt(kind, broker, relay, chance.uniform(1, 15))
                if kind == DAEMON_KILLED:
                    daemon.kill()
                    daemon.wait()
                    daemon = runs.enter_context(running_daemon(config))
                restore(kind, broker, relay)
                recoveries_s.append(historian.await_live())
                late.update(kind for _, late_s in historian.live[seen:] if late_s > 1)
            time.sleep(SETTLE_S)
        stored = set(map(hash, stored_rows(load_config(config).storage.path)))
        heard = historian.catch_up().rows
    missing = stored - heard.keys()
    print(f"{count} outages: {dict(Counter(kinds))}")
    print(f"  readings and estimates stored {len(stored)}, never heard {len(missing)}")
    print(f"  heard more than once {sum(heard[row] > 1 for row in stored)}")
    print(f"  live again within {max(recoveries_s):.1f} s of the outage's end")
    print(f"  live polls {len(historian.live)}, of which over 1 s late: {dict(late)}")
    return not missing


def log_with_no_broker(config, hours):
    """Writes the session that a daemon would have: the last one's last values, at 1 Hz."""
    reader, seconds = Reader(config.storage.path), round(hours * 3600)
    latest, estimate = reader.latest("last"), reader.last_estimate("last")
    channels = [reading.channel for reading in latest]
    timeline = Timeline([(0, time.time() - seconds - 3600)])
    with Writer(config.storage) as writer:
        feed = Feed(config, channels, writer)
        session = writer.open_session(channels, config.snapshot, started_unix_s=timeline.unix_s(0))
        feed.start_session(session, timeline)
        for second in range(seconds):
            writer.add_readings([Reading(each.channel, second, *each[2:]) for each in latest])
            if second % 2 == 0:
                writer.add_estimate(estimate | {"elapsed_s": second, "time": timeline.iso(second)})
            if second % 1000 == 0:
                writer.flush()


def resident_mb(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.split("VmRSS:")[1].split()[0]) / 1024


def backlog(hours):
    """A twin with no backlog shows how much memory a young daemon gains anyway."""
    with site(1.0) as (rig, broker, historian), site(1.0) as (twin_rig, twin_broker, _):
        twin_path = twin_rig.write_config(mqtt={"port": twin_broker.port})
        path = rig.write_config(mqtt={"port": broker.port})
        config = load_config(path)
        with running_daemon(path):
            wait_until(lambda: len(historian.catch_up().live) > 30)
        log_with_no_broker(config, hours)
        owed = set(map(hash, stored_rows(config.storage.path))) - historian.catch_up().rows.keys()
        historian.live, historian.historical, memory_mb = [], 0, []
        with running_daemon(path) as daemon, running_daemon(twin_path) as twin:
            wait_until(lambda: historian.catch_up().historical)
            began_s = time.time()
            while time.time() - historian.catch_up().newest_historical_s < SETTLE_S:
                time.sleep(1)
                memory_mb.append((resident_mb(daemon), resident_mb(twin)))
    missing = owed - historian.rows.keys()
    late_ms = [late_s * 1000 for _, late_s in historian.live]
    tenths = [memory_mb[(len(memory_mb) - 1) * tenth // 10] for tenth in range(1, 11)]
    print(f"{hours:g} h of backlog: {len(owed)} readings and estimates, never heard {len(missing)}")
    print(f"  {historian.historical} messages in {historian.newest_historical_s - began_s:.0f} s")
    print(f"  live polls {len(late_ms)}, late by {statistics.median(late_ms):.0f} ms at the median")
    print(f"  and by {max(late_ms):.0f} ms at worst")
    print("  resident MB after each tenth:", *(f"{mb:.1f}" for mb, _ in tenths))
    print("  and of a twin with no backlog:", *(f"{mb:.1f}" for _, mb in tenths))
    return not missing and max(late_ms) < 1000 and tenths[-1][0] < 1.05 * tenths[0][0]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--outages", type=int, default=20, help="0 leaves this part out")
    parser.add_argument("--hours", type=float, default=24, help="of backlog; 0 leaves it out")
    arguments = parser.parse_args()
    parts = [(outages, arguments.outages), (backlog, arguments.hours)]
    results = [part(size) for part, size in parts if size]
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
