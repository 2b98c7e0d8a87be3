"""From simulated instruments on ptys, through the daemon, to SQLite and a real broker."""

import json
import re
import signal
import subprocess
import urllib.request
from collections import defaultdict
from contextlib import contextmanager

import pytest

from daq.config.file import load_config
from daq.store.reader import Reader
from drivers.reading import Reading
from simulators.rig import Rig
from simulators.scenarios import Instrument, Scenario
from simulators.tank import ProbeSpec, Step, TankSpec
from testbed.support import OXYDAQ, free_port, oxydaq, program, wait_until

# A run takes 35 s. In a faster tank still, a busy machine's late time stamps would bend the curve.
KLA_PER_H = 400
QUICK_TANK = Scenario(
    name="quick",
    tank=TankSpec(
        kla_per_h=KLA_PER_H,
        air_nm3_h=2.4,
        script=(Step(0, air=0),),
        probes=(ProbeSpec(lag_s=0, noise_mg_l=0.01, correlation=0),) * 2,
    ),
    instruments=(
        Instrument("do1", "hamilton-visiferm", "probes", 0, 0.1, 2, {"unit_id": 1}),
        Instrument("do2", "modbus", "probes", 1, 0.1, 2, {"unit_id": 2}),
        Instrument("air", "alicat", "air", interval_s=0.2, timeout_s=2),
        Instrument("gas", "luminox", "gas", timeout_s=2),
    ),
    known={"estimator": {"interval": "1 s"}},
)


@contextmanager
def started(command, log):
    with log.open("w") as file:
        process = subprocess.Popen(map(str, command), stdout=file, stderr=subprocess.STDOUT)
    try:
        yield process
    finally:
        process.kill()
        process.wait()
    assert "Traceback" not in log.read_text(), log.read_text()


def stop(process, log, how=signal.SIGINT):
    process.send_signal(how)
    assert process.wait(60) == 0, log.read_text()


@contextmanager
def subscribed(port, folder):
    """Yields a function that gives the payloads so far, by the topic's part after the tank."""
    log, broker = folder / "messages", ["-h", "127.0.0.1", "-p", str(port), "-q", "1"]

    def messages():
        by_topic = defaultdict(list)
        for line in log.read_text().split("\n")[:-1]:
            topic, payload = line.split(" ", 1)
            by_topic[topic.split("/", 2)[2]].append(json.loads(payload))
        return by_topic

    def hears_us():
        greeting = ["-t", "oxydaq/test/hello", "-m", "{}"]
        subprocess.run([program("mosquitto_pub"), *broker, *greeting], check=True)
        return messages()["hello"]

    with started([program("mosquitto_sub"), *broker, "-v", "-t", "oxydaq/#"], log):
        wait_until(hears_us)
        yield messages


def stored_values(folder, channel):
    items = Reader(folder / "oxydaq.db").recording("last").items()
    return [i.value for i in items if isinstance(i, Reading) and i.channel.id == channel]


def has_gone_offline(messages):
    return any(not status["online"] for status in messages()["status"])


def test_a_run_finds_the_true_kla_and_replays_to_the_same_estimates(tmp_path, mosquitto):
    log = tmp_path / "log"
    with Rig(tmp_path, QUICK_TANK) as rig, subscribed(mosquitto.port, tmp_path) as messages:
        config = rig.write_config(mqtt={"port": mosquitto.port})
        with started([*OXYDAQ, "run", "-c", config], log) as daemon:
            wait_until(lambda: len(messages()["reading/do1"]) >= 10)
            rig.apply(Step(0, air=1))
            wait_until(lambda: rig.truth().do_mg_l > 0.98 * rig.truth().c_inf_mg_l)
            stop(daemon, log)
        wait_until(lambda: has_gone_offline(messages))
        heard = messages()

    live = heard["estimate"]
    assert live[-1]["kla"]["status"] == "measured"
    assert live[-1]["kla"]["value"] == pytest.approx(KLA_PER_H, rel=0.02)
    assert live[-1]["c_inf"]["value"] == pytest.approx(QUICK_TANK.tank.c_inf_mg_l, rel=0.01)
    for device, name in (("do1", "do"), ("do2", "do"), ("air", "air_flow"), ("gas", "offgas_o2")):
        published = [each["values"][name]["value"] for each in heard[f"reading/{device}"]]
        assert len(published) > 10
        assert stored_values(tmp_path, f"{device}.{name}") == pytest.approx(published, rel=1e-5)

    replayed = oxydaq("replay", "last", "-c", config, "--json").stdout.splitlines()
    for estimate in live:
        estimate.pop("historical", None)
    assert list(map(json.loads, replayed)) == live
    assert rig.harm() == []


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_daemon_with_everything_that_it_read_stored(tmp_path, how):
    probe = Instrument("do1", "modbus", "probes", interval_s=0.05, timeout_s=10)
    log, sent = tmp_path / "log", []

    def counting(quantity):
        if quantity == "do":
            sent.append(len(sent) / 64)
        return sent[-1]

    with Rig(tmp_path, Scenario("counting", TankSpec(), (probe,))) as rig:
        rig.faces["do1"].sense = counting
        with started([*OXYDAQ, "run", "-c", rig.write_config()], log) as daemon:
            wait_until(lambda: len(sent) >= 10)
            stop(daemon, log, how)
    # One reply may have been on the wire.
    assert stored_values(tmp_path, "do1.do") in (sent, sent[:-1])
    assert Reader(tmp_path / "oxydaq.db").session("last").ended == "stopped"


def test_two_demos_run_at_once_each_with_its_page_and_broker(tmp_path):
    kept, kept_log, brief_log = tmp_path / "kept", tmp_path / "kept.log", tmp_path / "brief.log"
    kept.mkdir()
    last_page_port = free_port()
    last_time = {"mqtt": {"host": "127.0.0.1", "port": free_port()}}
    Rig(kept, "sludge").write_config(**last_time, web={"listen": f"127.0.0.1:{last_page_port}"})
    with (
        started([*OXYDAQ, "demo", "sludge", "--dir", kept], kept_log) as demo,
        started([*OXYDAQ, "demo", "--duration", "3 s"], brief_log) as brief,
    ):
        wait_until(lambda: "truth" in kept_log.read_text() or demo.poll() is not None)
        printed = kept_log.read_text()
        page = re.search(r"http://127\.0\.0\.1:\d+/", printed)[0]
        assert page == f"http://127.0.0.1:{last_page_port}/"  # so that an open page finds it again
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(page + "api/state") as response:
            state = json.load(response)
        assert state["tank"] == "sludge"
        assert [device["ok"] for device in state["devices"]] == [True] * 4

        port = re.search(r"mosquitto_sub -h 127.0.0.1 -p (\d+)", printed)[1]
        with subscribed(port, tmp_path) as messages:
            assert wait_until(lambda: messages()["estimate"])[0]["tank"] == "sludge"
            stop(demo, kept_log, signal.SIGTERM)
        assert brief.wait(60) == 0, brief_log.read_text()

    assert "Page:" in brief_log.read_text()
    assert load_config(kept / "config.toml").mqtt.port == int(port)
    assert stored_values(kept, "do1.do")
    assert not list(kept.glob("tty-*"))
