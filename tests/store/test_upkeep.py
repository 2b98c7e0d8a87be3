"""Migrations, retention, backups and the history for charts."""

import json
import random
from threading import Event, Thread

import pytest

from daq.config.file import parse_config
from daq.core.errors import InputError
from daq.store import history
from daq.store.backup import back_up
from daq.store.history import estimate_history, reading_history
from daq.store.importing import import_recording
from daq.store.notes import add_note
from daq.store.reader import Reader
from daq.store.writer import Writer
from drivers.reading import Quality, Reading
from testbed.support import in_process, wait_until
from tests.store.helpers import DO, TEMPERATURE, begin, estimate, log, ramp, storage, stored


def retain(path, retention, condition):
    with Writer(storage(path, retention=retention)) as writer:
        begin(writer)
        wait_until(condition)


def test_retention_deletes_by_logged_time_whatever_the_clock_said(path):
    hours = [ramp(range(0, 3600 * count, 30)) for count in (1, 3, 1)]
    log(path, hours[0], started_unix_s=4e9)
    import_recording(storage(path), Reader(path).recording(1))
    log(path, hours[1], started_unix_s=0.0)
    log(path, hours[2], started_unix_s=4e9)
    assert [session.readings for session in Reader(path).sessions()] == [120, 120, 360, 120]
    retain(path, "2 h", lambda: Reader(path).session(3).readings < 360)
    assert [session.id for session in Reader(path).sessions()] == [2, 3, 4, 5]
    assert (stored(path, 2), stored(path, 4)) == (hours[0], hours[2])
    assert stored(path, 3) == hours[1][238:]  # the last hour of it, from a whole minute
    assert Reader(path).session(3).readings == 122
    assert "retention" in Reader(path).recording(3).notes[0]


def test_retention_is_off_by_default_and_never_very_short():
    assert parse_config({}).storage.retention_s is None
    with pytest.raises(InputError, match=r"retention.*1 h"):
        parse_config({"storage": {"retention": "90 s"}})


def test_a_backup_taken_while_logging_is_whole(path):
    stop = Event()
    with Writer(storage(path)) as writer:
        begin(writer)

        def keep_logging():
            for start in range(0, 10**9, 100):
                writer.add_readings(ramp(range(start, start + 100)))
                if not writer.flush(60) or stop.wait(0.002):
                    return

        (thread := Thread(target=keep_logging)).start()
        wait_until(lambda: writer.health().written >= 1000)
        try:
            copy = back_up(path, path.with_name("copy.db"))
        finally:
            stop.set()
            thread.join()
    assert [file.name for file in path.parent.glob("copy*")] == ["copy.db"]
    copied = stored(copy)
    assert len(copied) >= 1000
    assert copied == ramp(range(len(copied) // 100 * 100))
    assert log(copy, ramp([1])) == 2  # and can be put back into service


def test_a_backup_overwrites_nothing(path):
    log(path, ramp([1]))
    with pytest.raises(InputError, match="already exists"):
        back_up(path, path)
    with pytest.raises(InputError, match="no such folder"):
        back_up(path, path.parent / "usb" / "a.db")
    assert stored(back_up(path, path.parent)) == stored(path) == ramp([1])


def test_a_note_on_a_stopped_session_is_no_mark(path):
    with pytest.raises(InputError, match="nothing has been logged"):
        add_note(path, "too early")
    log(path, ramp([1, 2]))
    import_recording(storage(path), Reader(path).recording(1))
    assert add_note(path, "air off") == 1
    assert Reader(path).events(1) == [(2.0, "note", "air off", None)]
    assert stored(path, 1) == ramp([1, 2])


def test_the_sessions_and_backup_commands(tmp_path):
    (config := tmp_path / "c.toml").write_text('[storage]\npath = "a.db"\n')
    log(tmp_path / "a.db", ramp(range(1201)), name="[red]run\x1b[2J")
    table = in_process("sessions", "-c", config).stdout
    assert all(cell in table for cell in ("[red]run", "2026-03-09 08:00:00", "0:20:00", "1,201"))
    assert "\x1b" not in table
    assert json.loads(in_process("sessions", "-c", config, "--json").stdout)[0]["readings"] == 1201
    in_process("backup", tmp_path / "b.db", "-c", config)
    assert len(stored(tmp_path / "b.db")) == 1201
    assert (
        "no such folder" in in_process("backup", f"{tmp_path}/new/", "-c", config, status=2).stderr
    )


def test_last_points_to_the_named_session_that_has_just_ended(tmp_path):
    (config := tmp_path / "c.toml").write_text('[storage]\npath = "a.db"\n')
    log(tmp_path / "a.db", ramp(range(9)), name="run 2")
    log(tmp_path / "a.db", ramp(range(2)))
    done = in_process("report", "process", "last", "-c", config, "--json")
    assert 'for "run 2", give 1' in done.stderr


@pytest.mark.parametrize("from_summaries", [False, True])
def test_history_is_thin_and_keeps_the_peaks(path, monkeypatch, from_summaries):
    if from_summaries:
        monkeypatch.setattr(history, "_MOST_READINGS", 0)
    noise = random.Random(1)
    values = [noise.uniform(4, 5) for _ in range(7200)]
    peaks = {9: 99.0, 15: 9.0, 3333: 0.5, 3600: 8.0, 7141: 7.0, 7151: 99.0}
    readings = [Reading(DO, float(s), peaks.get(s, value)) for s, value in enumerate(values)]
    readings[5000:5900] = [r._replace(value=None, quality=Quality.BAD) for r in readings[5000:5900]]
    log(path, readings)
    found = reading_history(Reader(path), 1, 10, 7150, buckets=40)
    assert found[TEMPERATURE] == ([], [], [])
    times, lows, highs = found[DO]
    assert 40 <= len(times) <= 43
    assert times == sorted(times)
    assert [high for high in highs if high and high > 5] == [9.0, 8.0, 7.0]
    assert [low for low in lows if low and low < 4] == [0.5]
    assert None in lows


def test_a_short_history_is_the_readings_themselves(path):
    log(path, ramp(range(50)))
    values = [second / 7 for second in range(50)]
    found = reading_history(Reader(path), "last", channels=["do1.do"])
    assert found == {DO: (list(range(50)), values, values)}


@pytest.mark.parametrize("from_outlines", [False, True])
def test_estimate_history_is_thin_and_keeps_the_peaks(path, monkeypatch, from_outlines):
    if from_outlines:
        monkeypatch.setattr(history, "_MOST_ESTIMATES", 0)
    peaks = {3: 99.0, 20: 30.0, 333: 2.0, 600: 40.0, 899: 50.0}
    with Writer(storage(path)) as writer:
        begin(writer)
        for second in range(900):
            writer.add_estimate(estimate(second, peaks.get(second, 10.0)))
    found = estimate_history(Reader(path), 1, start_s=10, buckets=10)
    assert len(found) < 40
    assert {e["elapsed_s"]: e["kla"]["value"] for e in found if e["kla"]["value"] != 10} == {
        second: kla for second, kla in peaks.items() if second >= 10
    }
    kla = {"value": 10.0, "low": 9.0, "high": 11.0, "status": "measured"}
    assert found[0] == {"elapsed_s": 10.0, "phase": "steady", "kla": kla}
