import asyncio
import json
import shutil
import subprocess
import sys
import time

import pytest

from daq.config.file import load_config
from daq.core.commands import AddMark, EndSession, Enter, StartSession
from daq.core.errors import InputError, OxydaqError
from daq.corrections.calibration import Method
from daq.estimator.estimator import Estimator
from daq.operations.calibrate import Request, calibrate
from daq.recordings.replay import replay as estimates_of
from daq.service import alarms, client, control, view
from daq.store.lock import is_held
from daq.store.reader import Reader
from drivers.reading import Quality
from testbed.support import eventually
from tests.service.daemons import (
    DO,
    ROTAMETER,
    alarm_in,
    log_a_run_of_an_hour_ago,
    running,
    stored_do,
)


@pytest.fixture
def prompt_alarms(monkeypatch):
    monkeypatch.setattr(alarms, "_DELAYS_S", {})
    monkeypatch.setattr(alarms, "_SILENT_DELAYS_S", (0.0, 0.0))


async def an_estimate(daemon, after_s=0.5):
    await eventually(lambda: (daemon.state()["estimate"] or {}).get("elapsed_s", -1) >= after_s)
    return daemon.state()["estimate"]


async def test_each_session_of_a_run_replays_to_the_estimates_that_were_stored(rig):
    config = load_config(rig.write_config(device=[ROTAMETER]))
    async with running(config) as daemon:
        await an_estimate(daemon)
        # Four times the pressure that the scale was made for: twice the flow.
        assert "10 Nm3/h" in daemon.execute(Enter(device="rota", value="5"))
        daemon.execute(StartSession(name="false start"))
        daemon.execute(StartSession(name="run 1"))
        await an_estimate(daemon)
        daemon.execute(AddMark(text="air off"))
        await an_estimate(daemon, 1)
        assert daemon.state()["session"]["name"] == "run 1"
        daemon.execute(EndSession())
        with pytest.raises(InputError, match="no named session"):
            daemon.execute(EndSession())
        await an_estimate(daemon)
        polls = next(d["polls"] for d in daemon.state()["devices"] if d["name"] == "do1")
        json.dumps(daemon.state(), allow_nan=False)
    with pytest.raises(InputError, match="stopping"):
        daemon.execute(AddMark(text="too late"))

    reader = Reader(config.storage.path)
    assert [each.name for each in reader.sessions()] == ["", "false start", "run 1", ""]
    assert sum(len(stored_do(reader.path, number)) for number in (1, 2, 3, 4)) >= polls
    for number in (1, 2, 3, 4):
        replayed = estimates_of(reader.recording(number), config.settings, None)
        assert [each.as_json() for each in replayed] == list(reader.estimates(number))
    assert reader.recording(4).earlier == reader.last_estimate(3)
    carried = next(reader.recording(3).items())
    assert (carried.value, carried.quality) == (pytest.approx(10), Quality.UNCERTAIN)


@pytest.mark.parametrize("change", [{"tank": {"beta": 0.9}}, {"estimator": {"model": "lee"}}])
async def test_nothing_is_held_over_from_another_tank_or_model(rig, change):
    log_a_run_of_an_hour_ago(load_config(rig.write_config()))
    async with running(load_config(rig.write_config(**change))) as daemon:
        assert (await an_estimate(daemon, 0))["kla"]["status"] == "unavailable"


@pytest.mark.parametrize(("hours_ago", "status"), [(0, "unavailable"), (2, "held")])
async def test_only_what_was_measured_since_the_last_calibration_is_held(rig, hours_ago, status):
    config = load_config(rig.write_config())
    log_a_run_of_an_hour_ago(config)
    calibrate(config, Request(Method.ZERO, DO, raw=0.1), time.time() - 3600 * hours_ago)
    async with running(config) as daemon:
        assert (await an_estimate(daemon, 0))["kla"]["status"] == status


async def test_a_failing_estimator_raises_an_alarm_and_logging_goes_on(rig, monkeypatch, caplog):
    config = load_config(rig.write_config())
    async with running(config) as daemon:
        with monkeypatch.context() as patch:
            patch.setattr(Estimator, "feed", lambda *_: 1 / 0)
            alarm = await eventually(lambda: alarm_in(daemon.state(), "estimator"))
            failed_s = daemon.state()["elapsed_s"]
            await eventually(lambda: daemon.state()["elapsed_s"] > failed_s + 0.7)
        await an_estimate(daemon, failed_s + 0.7)
        polls = daemon.state()["devices"][0]["polls"]
    assert "ZeroDivisionError" in alarm["reason"]
    assert len(stored_do(config.storage.path)) >= polls
    assert caplog.text.count("Traceback") == 1


async def test_faults_raise_their_alarms_which_are_stored_and_clear(rig, mosquitto, prompt_alarms):
    high = {"name": "high", "channel": "do1.do", "above": "5 mg/L"}
    config = load_config(rig.write_config(mqtt={"port": mosquitto.port}, alarm=[high]))

    async def active(*names):
        await eventually(lambda: {a["name"] for a in daemon.state()["alarms"]} == set(names))

    async with running(config) as daemon:
        await active("high")
        rig.switch("do1", "exception")
        mosquitto.stop()
        await active("high", "silent-do1", "broker")
        rig.switch("do1", "exception", on=False)
        mosquitto.start()
        await active("high")
    events = Reader(config.storage.path).events("last", "alarm")
    changes = [event.data["active"] for event in events if event.data["name"] == "silent-do1"]
    assert changes[-2:] == [True, False]


async def test_a_probe_with_a_temperature_but_no_do_counts_as_silent(rig, prompt_alarms):
    rig.faces["do1"].sense = lambda quantity: float("nan") if quantity == "do" else 20.0
    async with running(load_config(rig.write_config())) as daemon:
        alarm = await eventually(lambda: alarm_in(daemon.state(), "silent-do1"))
    assert "do1.do has no value" in alarm["reason"]


async def test_a_damaged_database_is_set_aside_with_an_alarm(rig, tmp_path):
    config = load_config(rig.write_config())
    log_a_run_of_an_hour_ago(config)
    damaged = config.storage.path.read_bytes()[:100] + b"\xff" * 20_000
    config.storage.path.write_bytes(damaged)
    async with running(config) as daemon:
        alarm = await eventually(lambda: alarm_in(daemon.state(), "database"))
        await an_estimate(daemon)
    kept = [path for path in tmp_path.iterdir() if path.is_file() and path.read_bytes() == damaged]
    assert str(kept[0]) in alarm["reason"]
    assert stored_do(config.storage.path)


async def test_the_daemon_outlives_its_folder_with_an_alarm_a_lock_and_a_socket(rig, tmp_path):
    config = load_config(rig.write_config(storage={"path": "data/pilot.db"}))
    database = config.storage.path
    async with running(config) as daemon:
        await eventually(lambda: daemon.state()["storage"]["written"])
        shutil.rmtree(database.parent.rename(tmp_path / "bin"))
        await eventually(lambda: alarm_in(daemon.state(), "database"))
        await eventually(control.socket_path(database).exists)
        state = await asyncio.to_thread(client.state_of, config)
        assert is_held(database)
    assert "moved or deleted" in alarm_in(state, "database")["reason"]
    assert stored_do(database)


async def test_a_stopped_daemon_shows_its_last_state_and_keeps_marks_only_as_notes(rig):
    config = load_config(rig.write_config(device=[ROTAMETER]))
    assert client.state_of(config)["session"] is None
    with pytest.raises(OxydaqError, match="nothing was done"):
        client.send(config, AddMark(text="air off"))
    async with running(config) as daemon:
        await an_estimate(daemon)
        await asyncio.to_thread(client.send, config, StartSession(name="\x1b[2Jrun"))
        await an_estimate(daemon)
        live = await asyncio.to_thread(client.state_of, config)

    assert "only as a dated note" in client.send(config, AddMark(text="air off"))
    assert "only as a dated note" in client.send(config, Enter(device="rota", value="5"))
    with pytest.raises(InputError, match="use rota"):
        client.send(config, Enter(device="do1", value="5"))
    with pytest.raises(OxydaqError, match="nothing was done"):
        client.send(config, StartSession(name="run"))
    reader, stopped = Reader(config.storage.path), client.state_of(config)
    assert [event.kind for event in reader.events("last")] == ["note", "note"]
    assert stopped.keys() == live.keys()
    assert (live["running"], stopped["running"]) == (True, False)
    assert stopped["estimate"] == reader.last_estimate("last")
    assert {channel["stale"] for channel in stopped["channels"]} == {True}
    for state in (live, stopped):
        assert r"\x1b[2Jrun" in "\n".join(view.summary(state))
        assert view.tables(state)


def test_the_daemon_leaves_the_heavy_libraries_alone():
    program = (
        "import sys, daq.service.runtime, daq.feed.client, daq.web.server;"
        "heavy = {'scipy', 'matplotlib', 'plotly', 'openpyxl', 'xlsxwriter', 'amqtt', 'alembic'};"
        "sys.exit(', '.join(heavy & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
