"""The views `measurements` and `figures`, the dates in them, and a first release's database."""

import csv
import io
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import pytest

from daq.core.session import Recording, Timeline, iso_time
from daq.corrections.calibration import Calibration, Method
from daq.recordings.export import csv_chunks, session_rows
from daq.recordings.options import NO_OPTIONS
from daq.store import time_index
from daq.store.backlog import Position, estimates_from, readings_from
from daq.store.buffer import Anchor, ClockStep
from daq.store.database import writing
from daq.store.importing import import_recording
from daq.store.reader import Reader
from daq.store.writer import Writer
from drivers.reading import Quality, Reading
from testbed.support import ROOT, wait_until
from tests.store.helpers import (
    DO,
    START_UNIX_S,
    TEMPERATURE,
    begin,
    estimate,
    log,
    ramp,
    sql,
    storage,
    stored,
)

# A database that the first release wrote, with that release's own `export --long` of each session.
FIRST_RELEASE = Path(__file__).parent / "data" / "first-release.zip"
DAY_S = 86_400


def exported(path, session, estimates=False):
    rows, _ = session_rows(path, str(session), NO_OPTIONS, long=True, estimates=estimates)
    return list(rows)[1:]


def assert_measurements_are_the_export(path, session):
    columns = "time, channel, value, unit, quality, unix_s"
    rows = sql(path, f"SELECT {columns} FROM measurements WHERE session = {session}")
    expected = exported(path, session)
    assert len(rows) == len(expected) > 0
    for (*row, unix_s), wanted in zip(rows, expected, strict=True):
        assert row == [pytest.approx(c, abs=1e-12) if type(c) is float else c for c in wanted]
        assert unix_s == datetime.fromisoformat(row[0]).timestamp()


def test_measurements_are_calibrated_and_whole_however_much_is_indexed(path):
    with Writer(storage(path)) as writer:
        begin(writer)
        writer.add_readings([*ramp([0, 1.001]), Reading(DO, 2.0, None, Quality.BAD, "no reply")])
        assert writer.flush(60)
        for at_s, gain in ((3.0, 1.1), (5.0, 1.0)):
            line = Calibration(DO.id, "mg/L", "", Method.AIR, (), gain, gain - 1)
            writer.add_calibration(at_s, line)
        writer.add_readings([r for s in range(3, 7) for r in ramp([s]) + ramp([s], TEMPERATURE)])
    assert sql(path, "SELECT count(*) FROM instants") == [(7,)]
    assert sql(path, "SELECT value FROM measurements")[3] == (pytest.approx(3 / 7 * 1.1 + 0.1),)
    for kept_s in (99, 4, 0):
        sql(path, f"DELETE FROM instants WHERE unix_s >= {START_UNIX_S + kept_s}")
        assert_measurements_are_the_export(path, 1)
        since = "unix_s >= strftime('%s', '2026-03-09 08:00:05')"  # which gives text
        assert len(sql(path, f"SELECT * FROM measurements WHERE {since}")) == 4


def steps_of(path, query):
    """The work that SQLite does, which unlike time is the same on every run."""
    steps = []
    with closing(sqlite3.connect(path)) as connection:
        connection.set_progress_handler(lambda: steps.append(1), 10)
        return connection.execute(query).fetchall(), len(steps)


def test_a_selection_by_time_costs_the_same_in_a_session_ten_times_as_long(tmp_path):
    during = f"unix_s BETWEEN {START_UNIX_S + 100} AND {START_UNIX_S + 159}"
    queries = [
        f"SELECT time, value FROM measurements WHERE {during} AND channel = 'do1.do' ORDER BY 1",
        f"SELECT avg(value) FROM measurements WHERE session = 1 AND {during} GROUP BY channel",
        f"SELECT time, value FROM figures WHERE figure = 'kla' AND {during}",
    ]
    costs = []
    for seconds in (200, 2000):
        with Writer(storage(path := tmp_path / f"{seconds}.db")) as writer:
            begin(writer)
            writer.add_readings(ramp(range(seconds)))
            for second in range(0, seconds, 5):
                writer.add_estimate(estimate(second))
        items = ramp(range(seconds))
        undated = Recording("a.csv", (DO,), Timeline(), (0, seconds), items.__iter__)
        import_recording(storage(path), undated)
        assert sql(path, "SELECT count(*) FROM measurements WHERE time IS NULL") == [(seconds,)]
        costs.append([steps_of(path, query) for query in queries])
    for (short_rows, short), (long_rows, long) in zip(*costs, strict=True):
        assert long_rows == short_rows != []
        assert long <= short * 1.1


@pytest.mark.parametrize("interval_s", [0.7, 2.001, 3, 9])
def test_figures_come_every_10_s_with_each_runs_result_and_the_last(path, interval_s):
    sote = {"value": 30.0, "low": None, "high": None, "unit": "%", "status": "assumed"}
    made = [
        estimate(round(n * interval_s, 3), 10 + n) | {"sote": sote, "run": 1 + (n > 37)}
        for n in range(100)
    ]
    with Writer(storage(path)) as writer:
        begin(writer)
        for each in made:
            writer.add_estimate(each)
            if each is made[50]:
                writer.add_event(0, "note", "so that the index is brought up to date")
                assert writer.flush(60)
    columns = f"round(unix_s - {START_UNIX_S}, 3), value, low, high, unit, status"
    kla, sotes = (
        {
            s: tuple(row)
            for s, *row in sql(path, f"SELECT {columns} FROM figures WHERE figure = {f}")
        }
        for f in ("'kla'", "'sote'")
    )
    assert kla.items() <= {e["elapsed_s"]: tuple(e["kla"].values()) for e in made}.items()
    assert max(b - a for a, b in pairwise(kla)) <= 10
    assert len(kla) <= 100 * interval_s / 7 + 3
    assert {0, made[37]["elapsed_s"], made[-1]["elapsed_s"]} <= sotes.keys()
    assert max(b - a for a, b in pairwise(sotes)) <= 70


def test_while_a_session_grows_its_figures_are_under_10_s_behind_its_estimates(path):
    now_s = 0
    with Writer(storage(path), clock=lambda: now_s) as writer:
        begin(writer)
        assert writer.flush(60)
        for now_s in range(6, 156, 6):
            writer.add_readings(ramp([now_s]))
            writer.add_estimate(estimate(now_s))
            assert writer.flush(60)
            assert writer.flush(60)  # the index follows a commit
            [(newest_s,)] = sql(path, f"SELECT max(unix_s) - {START_UNIX_S} FROM figures")
            assert now_s - 10 < newest_s <= now_s
        assert 0 < len(sql(path, "SELECT * FROM instants")) < 25
        assert_measurements_are_the_export(path, 1)


@pytest.mark.parametrize("error_s", [-2 * DAY_S, 7200, 100 - START_UNIX_S])
def test_dates_from_before_the_clock_was_set_are_corrected_when_read(path, error_s):
    def held(at_s, as_of_s):
        kla = estimate(at_s)["kla"] | {"as_of": iso_time(as_of_s)}
        return estimate(at_s) | {"time": iso_time(as_of_s + 1), "kla": kla}

    with Writer(storage(path)) as writer:
        begin(writer, started_unix_s=START_UNIX_S + error_s)
        writer.add_readings(ramp(range(5)))
        writer.add_estimate(held(3, START_UNIX_S + error_s + 2))
        assert writer.flush(60)
        wait_until(lambda: sql(path, "SELECT * FROM figures"))
        writer.add_clock_step(ClockStep(1, Anchor(5.0, START_UNIX_S + 5), -error_s))
        writer.add_readings(ramp(range(5, 10)))
    true_times = [iso_time(START_UNIX_S + second) for second in range(10)]
    assert [row[0] for row in exported(path, 1)] == true_times
    assert_measurements_are_the_export(path, 1)
    assert sql(path, "SELECT time FROM figures") == [(true_times[3],)]
    reader = Reader(path)
    assert readings_from(reader, Position(1, 0)).timeline.iso(0) == true_times[0]
    assert estimates_from(reader, Position(1, 0)).items == [held(3, START_UNIX_S + 2)]
    assert (
        f"{abs(error_s):.1f} s {'ahead' if error_s > 0 else 'behind'}"
        in reader.recording(1).notes[0]
    )
    assert sql(path, "SELECT time FROM readings")[0] == (iso_time(START_UNIX_S + error_s),)


def test_drift_is_not_corrected_and_neither_is_a_step_to_an_impossible_date():
    drifted = Timeline([(0, START_UNIX_S), (DAY_S, START_UNIX_S + DAY_S + 5)])
    assert drifted.corrected().anchors == drifted.anchors
    reset = Timeline([(0, START_UNIX_S), (60, 0)]).corrected()
    assert [reset.unix_s(s) for s in (0, 70)] == [START_UNIX_S, START_UNIX_S + 70]


@pytest.mark.parametrize("step_s", [30, -30])
def test_a_span_of_dates_holds_every_instant_dated_within_it(step_s):
    timeline = Timeline([(0, 1000), (50, 1050 + step_s)])
    for first, last in ((a, b) for a in range(990, 1140, 7) for b in range(a, 1140, 11)):
        span = timeline.elapsed_s(first, last=False), timeline.elapsed_s(last, last=True)
        within = [s for s in range(-20, 200) if first <= timeline.unix_s(s) <= last]
        spanned = [s for s in range(-20, 200) if span[0] <= s <= span[1]]
        assert spanned == (list(range(within[0], within[-1] + 1)) if within else [])


def test_an_operator_who_cannot_write_the_folder_can_query_a_stopped_database(tmp_path):
    log(tmp_path / "a.db", ramp(range(3)))
    script = """
import os, sqlite3
if os.getuid() == 0:
    os.chroot(".")
    os.setuid(65534)
database = sqlite3.connect("file:a.db?mode=ro", uri=True)
print(database.execute("SELECT * FROM measurements").fetchall())
"""
    tmp_path.chmod(0o555)
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    tmp_path.chmod(0o755)
    assert done.stdout.count(b"do1.do") == 3, done.stderr


@pytest.fixture
def old(tmp_path):
    with zipfile.ZipFile(FIRST_RELEASE) as archive:
        archive.extractall(tmp_path)
    return tmp_path / "pilot.db"


def assert_opens_whole(old):
    for session in (1, 2, 3):
        for kind in ("readings", "estimates"):
            rows, _ = session_rows(
                old, str(session), NO_OPTIONS, long=True, estimates=kind[0] == "e"
            )
            assert "".join(csv_chunks(rows)) == old.with_name(f"{kind}-{session}.csv").read_text()
    reader = Reader(old)
    assert [mark.text for s in (1, 2) for mark in reader.events(s, "mark")] == [
        "air on",
        "sample drawn",
    ]
    assert [record.value(7) for record in reader.calibrations()] == [pytest.approx(8)]
    assert reader.recording(2).earlier["kla"]["value"] == pytest.approx(30, rel=0.01)


def layout(path):
    rows = sql(path, "SELECT name, sql FROM sqlite_master")
    return dict(rows), sql(
        path, "SELECT * FROM alembic_version, pragma_user_version, pragma_page_size"
    )


def test_the_first_releases_database_opens_whole_before_and_after_its_migration(old, path):
    names = [name for (name,) in sql(old, "SELECT name FROM sqlite_master WHERE type != 'index'")]
    names.remove("alembic_version")
    before = {name: sql(old, f"SELECT * FROM {name}") for name in names}
    assert_opens_whole(old)
    with Writer(storage(old)) as writer:
        assert writer.past.earlier["kla"]["status"] == "held"
        owed = Position(*writer.state("feed")["readings"]["tail"])
    assert_opens_whole(old)
    assert before == {name: sql(old, f"SELECT * FROM {name}") for name in names}
    assert readings_from(Reader(old), owed).items == [
        r for r in stored(old, 2) if isinstance(r, Reading)
    ]
    log(path, [])
    assert layout(old) == layout(path)
    for session in (1, 2):
        assert_measurements_are_the_export(old, session)
    text = old.with_name("estimates-1.csv").read_text()
    known = {(r["time"], r["channel"], r["value"]) for r in csv.DictReader(io.StringIO(text))}
    figures = sql(old, "SELECT time, figure, value FROM figures WHERE session = 1")
    assert {(t, name, "" if v is None else str(v)) for t, name, v in figures} <= known
    assert sum(name == "kla" for _, name, _ in figures) >= 50


def test_a_migration_that_is_killed_loses_nothing_and_is_taken_up_again(old, monkeypatch):
    script = """
import os, pathlib, sys
from daq.store.database import writing
with writing(pathlib.Path(sys.argv[1])):
    os._exit(9)
"""
    assert subprocess.run([sys.executable, "-c", script, old], cwd=ROOT).returncode == 9
    assert sql(old, "PRAGMA user_version") == [(1,)]
    assert_opens_whole(old)
    monkeypatch.setattr(time_index, "_SLICE_S", 0)
    monkeypatch.setattr(time_index, "_READINGS_A_STEP", 100)
    with writing(old) as connection:
        time_index.Indexer([1]).work(connection)
    assert sql(old, "SELECT count(*) FROM instants") == [(101,)]
    assert_measurements_are_the_export(old, 1)
    with Writer(storage(old)) as writer:
        wait_until(lambda: writer.flush() and sql(old, "SELECT count(*) FROM instants")[0][0] > 500)
    assert_measurements_are_the_export(old, 1)
