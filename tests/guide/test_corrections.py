"""Corrections reach live estimates, replay, export and SQL alike, and rewrite nothing."""

import csv
import sqlite3
from asyncio import to_thread
from contextlib import closing

import pytest

from daq.config.file import load_config
from daq.core.commands import (
    Acknowledge,
    AddMark,
    Calibrate,
    Enter,
    PauseAlarms,
    StartSession,
    Unconfirmed,
    parse_command,
)
from daq.core.errors import InputError
from daq.store.reader import Reader
from daq.tank.marks import action_of, doubtful_words
from simulators.tank import ProbeSpec, Step
from tests.guide.bench import Bench
from tests.service.daemons import ROTAMETER

FOULED = (ProbeSpec(lag_s=8, noise_mg_l=0.02), ProbeSpec(lag_s=8, noise_mg_l=0.02, gain=0.8))
BY_EYE = ROTAMETER | {"rotameter": {"pressure": "1 atm", "temperature": "70 degF"}}


def query(bench, sql):
    with closing(sqlite3.connect(bench.config.storage.path)) as database:
        return database.execute(sql).fetchall()


def id_of(log, part, text):
    return next(each["id"] for each in log[part] if text in each["text"])


async def test_everything_follows_the_corrections(tmp_path, oxydaq):
    tank = {"kla_per_h": 120.0, "probes": FOULED, "script": ()}
    bench = Bench(tmp_path, tank=tank, without=("do3", "do4", "air"), device=[BY_EYE])
    async with bench.daemon_running() as daemon:
        daemon.execute(Enter(device="rota", value="1.08", ask=True))
        await bench.wait(30)
        with pytest.raises(Unconfirmed, match=r"far from the last, 1\.08"):
            daemon.execute(Enter(device="rota", value="10.8", ask=True))
        daemon.execute(Enter(device="rota", value="10.8"))
        await bench.wait(20)
        daemon.on_action = lambda mark: None
        daemon.execute(AddMark(text="air off"))  # it was not
        daemon.execute(AddMark(text="sample taken"))
        await bench.wait(100)
        await daemon.commit()
        raw = query(bench, "SELECT * FROM readings")

        log = await to_thread(oxydaq, "log", "--json")
        for arguments in [
            ("withdraw", id_of(log, "marks", "air off")),
            ("withdraw", id_of(log, "entries", "10.8")),
            ("retime", id_of(log, "marks", "sample"), "20 s"),
            ("exclude", "--probe", "do2"),
            ("exclude", "--from", "70 s", "--to", "80 s"),
        ]:
            await to_thread(oxydaq, "correct", *arguments, "--reason", "=a slip")
        assert query(bench, "SELECT * FROM readings") == raw
        air = next(each for each in daemon.state()["channels"] if each["device"] == "rota")
        assert air["value"] == pytest.approx(1.08, rel=0.01)
        await bench.wait(20)
        live = daemon.state()["estimate"]
    assert live["c_inf"]["value"] == pytest.approx(9.54, rel=0.01)
    assert live["sote"]["value"] == pytest.approx(100 * 120 * 9.54 * 6e-5 / 0.2993 / 1.08, rel=0.03)
    final = Reader(bench.config.storage.path).last_estimate(1)
    assert oxydaq("replay", 1, "--json") == final

    exported = oxydaq("export")
    marks = [(row["elapsed (s)"], row["mark"]) for row in csv.DictReader(exported.splitlines())]
    assert [mark for mark in marks if mark[1]] == [("20.0", "sample taken")]
    assert "bad: left out: =a slip" in exported
    (tmp_path / "out.csv").write_text(exported)
    assert oxydaq("replay", tmp_path / "out.csv", "--json")["kla"] == final["kla"]

    def sql_agrees():
        _, *rows = csv.reader(oxydaq("export", "--long").splitlines())
        rows = [(t, c, float(v) if v else None, u, q) for t, c, v, u, q in rows]
        sql = "SELECT time, channel, value, unit, quality FROM measurements"
        assert sorted(query(bench, sql)) == sorted(rows)
        return sum(row[1] == "do2.do" and row[2] is not None for row in rows)

    assert sql_agrees() == 0
    probe = id_of(oxydaq("log", "--json"), "corrections", "Probe do2")
    oxydaq("correct", "withdraw", probe, "--from", "153 s", "--reason", "cleaned")
    assert sql_agrees() == 10
    oxydaq("correct", "withdraw", probe, "--reason", "the wrong probe")
    assert sql_agrees() == 86 - 5
    assert "Undone: Probe do2 left out" in oxydaq("log")


async def test_a_run_is_left_out_by_its_number_and_slips_are_refused(tmp_path, oxydaq):
    script = (Step(200, air=0, sulfite_mg_l=10), Step(260, air=0.5))
    bench = Bench(tmp_path, tank={"kla_per_h": 120.0, "script": script}, without=("do3", "do4"))
    async with bench.daemon_running() as daemon:
        daemon.execute(AddMark(text="note"))
        await bench.wait(500)
    oxydaq("correct", "exclude", "--run", 2, "--reason", "half the air")
    report = oxydaq("report", "clean-water", 1, "--json")
    assert [run["kla20"]["value"] for run in report["runs"]] == [pytest.approx(120, rel=0.03)]
    assert [each["reason"] for each in report["corrections"]] == ["half the air"]

    mark = id_of(oxydaq("log", "--json"), "marks", "note")
    for arguments, message in [
        (("exclude",), "say what to leave out"),
        (("exclude", "--run", 2), "has no run 2"),
        (("exclude", "--probe", "do9"), "it has do1, do2"),
        (("exclude", "--from", "2 h"), "outside session 1"),
        (("retime", mark, "2 h"), "outside session 1"),
        (("withdraw", 999), "has the id 999"),
    ]:
        with pytest.raises(InputError, match=message):
            oxydaq("correct", *arguments, "--reason", "why")
    with pytest.raises(InputError, match="reason"):
        oxydaq("correct", "withdraw", mark, "--reason", " ")
    with pytest.raises(InputError, match="bad command"):  # as MQTT reads it
        parse_command('{"command": "withdraw", "id": 1, "reason": "why"}')


async def test_a_probe_stays_out_until_someone_puts_it_back(tmp_path, oxydaq, monkeypatch):
    monkeypatch.setenv("SUDO_USER", "fitter")
    bench = Bench(tmp_path, tank={"script": ()}, without=("do3", "do4"))
    async with bench.daemon_running():
        pass
    oxydaq("correct", "exclude", "--probe", "do2", "--reason", "a cracked cap")
    async with Bench(tmp_path, without=("do2", "do3", "do4")).daemon_running():
        pass
    bench = Bench(tmp_path, tank={"script": ()}, without=("do3", "do4"))
    async with bench.daemon_running() as daemon:
        daemon.execute(StartSession(name="next"))
        await bench.wait(10)
        assert "do2.do" in daemon.page_state()["left_out"]
    counted = "SELECT DISTINCT session FROM measurements WHERE channel LIKE '%2.do' AND value"
    assert query(bench, counted) == []

    bench.config_path.write_text(bench.config_path.read_text().replace('"do2"', '"deep2"'))
    bench.config = load_config(bench.config_path)
    async with bench.daemon_running() as daemon:
        assert "deep2.do" in daemon.page_state()["left_out"]
    (standing,) = oxydaq("log", "--json")["corrections"]
    assert (standing["reason"], standing["by"]) == ("a cracked cap", "fitter")
    oxydaq("correct", "withdraw", standing["id"], "--reason", "a new cap")
    async with bench.daemon_running() as daemon:
        assert daemon.page_state()["left_out"] == []


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Air off valve looks rusty", "air off"),
        ("Hood leaks at the rim", "hood"),
        ("sulfite bags are wet, two of them", "sulfite"),
        ("Air-off, grid 2", None),
        ("dose 5 mL", None),
        ("position A, flow 3 Nm3/h", None),
        ("air on", None),
    ],
)
def test_a_sentence_that_begins_like_a_mark_is_doubted_and_can_be_a_note(text, words):
    assert doubtful_words(text) == words
    assert action_of(text) is not None
    assert action_of(f"Note: {text}") is None


async def test_alarms_are_paused_acknowledged_and_remembered(tmp_path, oxydaq):
    low_do = {"name": "low-do", "channel": "do1.do", "below": "2 mg/L"}
    bench = Bench(tmp_path, tank={"initial_do_mg_l": 9.5, "script": ()}, alarm=[low_do])
    async with bench.daemon_running() as daemon:
        with pytest.raises(InputError, match="no alarm"):
            await daemon.perform(Acknowledge(alarm="low-do"))
        await daemon.perform(PauseAlarms(duration_s=60))
        daemon.execute(AddMark(text="sulfite"))
        await bench.wait(56)
        assert bench.truth().do_mg_l < 1
        assert daemon.state()["alarms"] == []
        await bench.wait(6)
        daemon._pipeline.alarms.tick()
        await daemon.perform(Acknowledge(alarm="low-do", by="night shift"))
        await daemon.perform(PauseAlarms(duration_s=6))  # which must not say that all is well
        await bench.wait(2)
        (alarm,) = daemon.state()["alarms"]
        assert alarm["acknowledged"]
        daemon.execute(AddMark(text="air on"))
        await bench.wait(60)
        assert daemon.state()["alarms"] == []
    alarms = oxydaq("log", "--json")["alarms"]
    history = [each["text"].removeprefix("low-do: ") for each in alarms]
    assert [n for n, each in enumerate(alarms) if each["by"] == "night shift"] == [3]
    assert history[:2] == ["paused for 1 min", "no longer paused"]
    assert history[2].startswith("do1.do went below 2 mg/L")
    assert history[3] == "acknowledged"
    assert "cleared" in history[4:]


async def test_calibrating_through_the_daemon_and_us_units_in_the_terminal(tmp_path, oxydaq):
    tank = {"initial_do_mg_l": 9.54, "probes": FOULED, "script": ()}
    bench = Bench(tmp_path, tank=tank, without=("do3", "do4"), report={"units": "us"})
    async with bench.daemon_running() as daemon:
        titrated = Calibrate(sensor="do2", method="winkler", value="9.54 mg/L")
        undo = Calibrate(sensor="do2.do", method="undo", by="lab")
        with pytest.raises(InputError, match="too few readings"):
            await daemon.perform(titrated)
        await bench.wait(60)
        for asked, do_mg_l in [(titrated, 9.54), (undo, 0.8 * 9.54), (undo, 9.54)]:
            await daemon.perform(asked)
            await daemon.commit()
            await bench.wait(2)
            do2 = next(each for each in daemon.state()["channels"] if each["id"] == "do2.do")
            assert do2["value"] == pytest.approx(do_mg_l, abs=0.1)
    assert [each["by"] for each in oxydaq("log", "--json")["calibrations"]] == ["", "lab", "lab"]
    assert "68 degF" in oxydaq("status")
    assert "degC" in {each["unit"] for each in oxydaq("status", "--json")["channels"]}
