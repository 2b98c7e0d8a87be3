"""Locks, late clocks, renamed devices and faults of our own, met by a whole daemon."""

import asyncio
import os
import sqlite3
import time
from contextlib import closing
from datetime import datetime
from pathlib import Path

import pytest

from daq.config.file import load_config
from daq.core.commands import StartSession
from daq.corrections.calibration import Method
from daq.feed.client import Feed
from daq.operations.calibrate import Request, calibrate, find_channel
from daq.service import client, control
from daq.service.alarms import Alarms
from daq.service.clock import Clock
from daq.service.doubts import database_doubts
from daq.service.estimator_thread import EstimatorThread
from daq.service.live_source import Instruments
from daq.store.reader import Reader
from daq.web.monitoring import problems
from testbed.network import Subscriber
from testbed.support import eventually, free_port, oxydaq
from tests.service.daemons import DO, alarm_in, running, stored_do
from tests.store.helpers import log


def polls(daemon):
    return daemon.state()["devices"][0]["polls"]


async def more_polls(daemon, count=3):
    wanted = polls(daemon) + count
    await eventually(lambda: polls(daemon) >= wanted)
    return wanted


async def log_a_little(config):
    async with running(config) as daemon:
        await more_polls(daemon)
        return daemon.state()


def raise_the_do_by_a_fifth(config):
    calibrate(config, Request(Method.WINKLER, DO, raw=5.0, reference=6.0), time.time())


async def test_a_start_under_a_lock_keeps_the_backlog_and_calls_no_raw_value_good(rig, mosquitto):
    config = load_config(rig.write_config(mqtt={"port": mosquitto.port}))
    path = config.storage.path
    mosquitto.stop()
    await log_a_little(config)
    raise_the_do_by_a_fifth(config)
    mosquitto.start()

    def heard(**wanted):
        messages = scada.json("oxydaq/+/reading/do1")
        flat = [each | each["values"]["do"] for each in messages]
        return {m["time"]: m["value"] for m in flat if wanted.items() <= m.items()}

    def stored():
        reader = Reader(path)
        return {
            reader.timeline(session).iso(each.elapsed_s): each.value
            for session in (1, 2)
            for each in stored_do(path, session)
        }

    with Subscriber(mosquitto.port) as scada, closing(sqlite3.connect(path)) as other:
        other.executescript("PRAGMA journal_mode = WAL; PRAGMA locking_mode = EXCLUSIVE")
        other.execute("BEGIN EXCLUSIVE")
        async with running(config) as daemon:
            await eventually(lambda: heard(quality="uncertain"))
            assert not heard(quality="good")
            other.close()
            await eventually(lambda: daemon.state()["session"]["id"] == 3)
            await eventually(lambda: stored().keys() <= heard(historical=True).keys())
            await eventually(lambda: heard(historical=False, quality="good"))
    raw = stored_do(path, 1)[0].value
    calibrated = [each.value for each in stored_do(path, 2)]
    calibrated += heard(historical=False, quality="good").values()
    assert calibrated == pytest.approx([1.2 * raw] * len(calibrated), rel=0.05)


@pytest.mark.parametrize(
    ("part", "method"),
    [
        (Feed, "send_readings"),
        (Feed, "_connect_once"),
        (Alarms, "see_readings"),
        (Alarms, "see_estimate"),
        (EstimatorThread, "add"),
    ],
)
async def test_a_fault_beyond_the_store_raises_an_alarm_and_logging_goes_on(
    rig, monkeypatch, caplog, part, method
):
    monkeypatch.setattr(part, method, lambda *_: 1 / 0)
    config = load_config(rig.write_config(mqtt={"port": free_port()}))
    async with running(config) as daemon:
        alarm = await eventually(lambda: alarm_in(daemon.state(), "software-fault"))
        count = await more_polls(daemon)
        assert any("ZeroDivisionError" in each for each in problems(daemon.state()))
    assert "ZeroDivisionError" in alarm["reason"]
    assert len(stored_do(config.storage.path)) >= count
    assert caplog.text.count("Traceback") == 1


async def test_a_clock_that_is_set_late_corrects_every_session_of_the_run(rig):
    config, began_s, error_s = load_config(rig.write_config()), time.time(), -2 * 86_400
    clock = Clock(wall_s=lambda: time.time() + error_s)
    async with running(config, Instruments(config, clock)) as daemon:
        await more_polls(daemon)
        daemon.execute(StartSession(name="run 1"))
        await more_polls(daemon)
        error_s = 0
        await eventually(lambda: clock.timeline.unix_s(0) > began_s)
    reader = Reader(config.storage.path)
    for session in reader.sessions():
        assert began_s - 1 < datetime.fromisoformat(session.started).timestamp() < time.time()
        assert "behind" in reader.recording(session.id).notes[0]


async def test_a_calibration_that_has_lost_its_device_is_told_until_it_is_cleared(rig, caplog):
    path = rig.write_config()
    await log_a_little(config := load_config(path))
    raise_the_do_by_a_fifth(config)
    assert database_doubts(config, [DO.id]) == []
    original = path.read_text()

    path.write_text(original.replace("unit_id = 1", "unit_id = 7"))
    assert "another bus, unit_id or profile" in database_doubts(load_config(path), [DO.id])[0]

    path.write_text(original.replace('"do1"', '"north"'))
    [warning] = (await log_a_little(config := load_config(path)))["warnings"]
    assert "is for do1.do" in warning
    assert warning in caplog.text
    assert warning in Reader(config.storage.path).recording("last").notes
    assert warning in (await asyncio.to_thread(oxydaq, "check", "-c", path)).stderr
    gone = find_channel(config, "do1.do", Method.CLEAR)
    calibrate(config, Request(Method.CLEAR, gone), time.time())
    assert database_doubts(config, ["north.do"]) == []


@pytest.mark.parametrize(
    ("owner", "mode", "is_told"), [(0, 0o644, True), (999, 0o444, True), (999, 0o640, False)]
)
def test_check_tells_of_a_restored_file_that_the_service_cannot_write(
    tmp_path, monkeypatch, owner, mode, is_told
):
    (tmp_path / "c.toml").write_text('[storage]\npath = "a.db"')
    config, stat = load_config(tmp_path / "c.toml"), Path.stat
    log(config.storage.path, [])
    config.storage.path.chmod(mode)

    def with_owners(path, **options):  # to change them takes root
        fields = list(stat(path, **options))
        fields[4] = owner if path == config.storage.path else 999
        return os.stat_result(fields)

    monkeypatch.setattr(Path, "stat", with_owners)
    assert ["chown" in doubt for doubt in database_doubts(config, [])] == [True] * is_told


async def test_a_command_that_reads_the_database_does_not_wait_for_a_long_commit_interval(rig):
    config = load_config(rig.write_config(storage={"commit_interval": "5 min"}))
    async with running(config) as daemon:
        await eventually(lambda: daemon.state()["storage"]["buffered"] >= 10)
        count = polls(daemon)
        export = await asyncio.to_thread(oxydaq, "export", "--long", "-c", config.path)
        assert export.stdout.count("do1.do,") >= count
        control.socket_path(config.storage.path).unlink()
        assert "may not be in the database" in client.catch_up(config)[0]


async def test_a_start_logs_what_is_doubtful_in_the_config(rig, caplog):
    await log_a_little(load_config(rig.write_config(tank={"diffuser_depth": "25 m"})))
    assert "diffuser_depth" in caplog.text
