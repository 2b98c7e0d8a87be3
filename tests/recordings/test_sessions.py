"""Replay, export and import, on a real database."""

import csv
import io
import json
import math
import subprocess

import openpyxl
import pytest

from daq.config.file import load_config
from daq.core.errors import InputError
from daq.core.session import Mark, Timeline
from daq.estimator.estimator import Estimator
from daq.recordings.export import csv_chunks, session_rows, wide_rows, write_file, write_workbook
from daq.recordings.options import NO_OPTIONS, FileOptions
from daq.recordings.replay import replay
from daq.recordings.source import open_source, settings_for
from daq.store.writer import Writer
from drivers.reading import Channel, Quality, Quantity, Reading
from testbed.support import OXYDAQ, in_process, oxydaq, public_data
from tests.recordings.samples import points, read

START_UNIX_S = 1_773_043_200
KLA_PER_H = 60
CONFIG = """
[tank]
name = "pilot"
water = "clean"
volume = "{volume}"
[estimator]
interval = "20 s"
[storage]
path = "pilot.db"
"""
DO = Channel.of("north", Quantity.DO)
WATER = Channel.of("north", Quantity.TEMPERATURE)
LEVEL = Channel("=gauge", "level", Quantity.OTHER, "m")
FORMULA = '=HYPERLINK("x");@SUM(1)'


def write_config(folder, volume="1 m3", name="config.toml"):
    (folder / name).write_text(CONFIG.format(volume=volume))
    return load_config(folder / name)


def instants():
    for step in range(100):
        elapsed_s = round(3.001 * step, 3)
        do = 9 - 8 * math.exp(-KLA_PER_H * elapsed_s / 3600) + 0.01 * math.sin(step * step)
        instant = [Reading(DO, elapsed_s, do), Reading(WATER, elapsed_s, 20 + 1 / 3)]
        if step == 10:
            instant[0] = Reading(DO, elapsed_s, None, Quality.BAD, "no reply")
        if step == 20:
            instant[0] = Reading(DO, elapsed_s, do, Quality.UNCERTAIN, "warming up")
            instant += [
                Reading(LEVEL, elapsed_s, -0.5),
                Mark(elapsed_s, FORMULA),
                Mark(elapsed_s, "b"),
            ]
        yield instant


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A config, and the live estimates of its second session, in which the clock stepped back."""
    config = write_config(tmp_path_factory.mktemp("stored"))
    earlier = None
    with Writer(config.storage) as writer:
        for start_unix_s in (START_UNIX_S - 600, START_UNIX_S):
            timeline = Timeline([(0, start_unix_s), (150.05, start_unix_s + 30)])
            writer.open_session(
                [DO, WATER, LEVEL], config.snapshot, started_unix_s=start_unix_s, earlier=earlier
            )
            writer.add_anchor(*timeline.anchors[1])
            estimator, live = Estimator(config.settings, timeline, earlier), []
            for instant in instants():
                writer.add_readings([item for item in instant if isinstance(item, Reading)])
                for mark in (item for item in instant if isinstance(item, Mark)):
                    writer.add_mark(mark)
                live += [estimate.as_json() for estimate in estimator.feed(instant)]
            earlier = estimator.finish().as_json()
            live = [*(old for old in live if old["elapsed_s"] < earlier["elapsed_s"]), earlier]
            for estimate in live:
                writer.add_estimate(estimate)
    assert live[-1]["kla"]["value"] == pytest.approx(KLA_PER_H, rel=0.02)
    return config, live


def estimates(source, config, **options):
    recording = open_source(str(source), config, FileOptions(**options))
    return [estimate.as_json() for estimate in replay(recording, settings_for(recording, config))]


def exported(config, long=False, estimates=False):
    rows, _ = session_rows(config.storage.path, "last", NO_OPTIONS, long=long, estimates=estimates)
    return "".join(csv_chunks(rows))


def test_a_session_replays_to_its_live_estimates_and_is_not_altered(stored):
    config, live = stored
    before = config.storage.path.read_bytes()
    assert estimates("last", config) == live
    assert config.storage.path.read_bytes() == before


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx"])
def test_an_export_replays_to_the_same_estimates(stored, tmp_path, name):
    config, live = stored
    session = open_source("2", config)
    write_file(wide_rows(session), tmp_path / name, "readings")
    assert estimates(tmp_path / name, config) == live
    again = open_source(str(tmp_path / name), config)
    assert set(again.items()) == set(session.items())
    assert again.earlier == session.earlier


def test_held_values_that_were_edited_are_refused(stored, tmp_path):
    with pytest.raises(InputError, match="earlier estimate"):
        read(tmp_path, exported(stored[0]).replace("as_of", "as of"))


def test_a_changed_config_is_told_and_used_only_when_asked_for(stored):
    config, live = stored
    changed = write_config(config.path.parent, volume="2 m3", name="changed.toml")
    assert "--current-config" in open_source("last", changed).notes[-1]
    assert estimates("last", changed)[-1] == live[-1]
    doubled = estimates("last", changed, current_config=True)[-1]["sotr"]["value"]
    assert doubled == pytest.approx(2 * live[-1]["sotr"]["value"], rel=0.01)


def test_the_long_form(stored, tmp_path):
    text = exported(stored[0], long=True)
    rows = list(csv.reader(io.StringIO(text)))
    assert rows[0] == ["time", "channel", "value", "unit", "quality"]
    assert ["2026-03-09T08:00:30.010Z", "north.do", "", "mg/L", "bad"] in rows
    before_the_step = points(read(tmp_path, text, lines="-100"))["north.do"]
    assert before_the_step == points(open_source("last", stored[0]))["north.do"][:49]


def test_an_export_keeps_the_names_of_a_devices_channels_of_one_quantity(tmp_path):
    header = (
        "elapsed (s),meter.a [do] (mg/L),meter.b [do] (mg/L),gas.x [other] (V),gas.y [other] (V)"
    )
    recording = read(tmp_path, f"{header}\n0,1,2,3,4\n1,1,2,3,4\n")
    assert [c.id for c in recording.channels] == ["meter.a", "meter.b", "gas.x", "gas.y"]


@pytest.mark.parametrize("device", ["offgas", "lum1"])
def test_the_long_form_does_not_take_an_analysers_cell_for_the_tank(tmp_path, device):
    polls = "do1.do,5,mg/L", f"{device}.cell_pressure,96,kPa", f"{device}.cell_temperature,35,degC"
    rows = "".join(f"{time_s} s,{poll},good\n" for time_s in range(5) for poll in polls)
    recording = read(tmp_path, f"time,channel,value,unit,quality\n{rows}")
    assert [channel.id for channel in recording.channels] == ["do1.do"]


def test_estimates_are_exported_with_interval_and_status(stored):
    config, live = stored
    rows = list(csv.DictReader(io.StringIO(exported(config, estimates=True))))
    kla = live[-1]["kla"]
    assert len(rows) == len(live)
    assert float(rows[-1]["kla (1/h)"]) == kla["value"]
    assert (float(rows[-1]["kla low"]), rows[-1]["kla status"]) == (kla["low"], "measured")


def test_text_is_never_a_formula_and_numbers_stay_numbers(stored):
    config, _ = stored
    text = exported(config)
    for separator in ",;":
        cells = [cell for row in csv.reader(io.StringIO(text), delimiter=separator) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "@", "+"))]
    assert ",-0.5," in text
    write_workbook(wide_rows(open_source("last", config)), content := io.BytesIO(), "readings")
    kinds = {c.value: c.data_type for row in openpyxl.load_workbook(content).active for c in row}
    assert (kinds[FORMULA], kinds[-0.5]) == ("s", "n")


def test_a_full_sheet_is_carried_on_in_another(stored, tmp_path):
    session = open_source("last", stored[0])
    write_workbook(wide_rows(session), content := io.BytesIO(), "readings", sheet_rows=41)
    assert [sheet.max_row for sheet in openpyxl.load_workbook(content)] == [41, 41, 22]
    assert points(read(tmp_path, content.getvalue())) == points(session)


def test_a_failed_export_leaves_the_old_file(tmp_path):
    def rows():
        yield ["time"]
        raise InputError("cut short")

    (path := tmp_path / "out.csv").write_text("old")
    with pytest.raises(InputError):
        write_file(rows(), path, "readings")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_speed_paces_by_the_recordings_own_time(stored):
    config, live = stored
    slept_s = []
    recording = open_source("last", config)
    paced = replay(recording, config.settings, 10, clock=lambda: sum(slept_s), sleep=slept_s.append)
    assert [estimate.as_json() for estimate in paced] == live
    assert sum(slept_s) == pytest.approx(297.099 / 10)


def test_a_file_is_imported_and_replayed_by_command(stored, tmp_path):
    config = write_config(tmp_path)
    (path := tmp_path / "run.csv").write_text(exported(stored[0]))
    assert "session 1" in in_process("import", path, "-c", config.path).stdout
    lines = in_process("replay", "1", "-c", config.path, "--json").stdout.splitlines()
    assert list(map(json.loads, lines)) == stored[1]
    assert in_process("export", "-c", config.path).stdout == path.read_text()


def test_a_closed_pipe_is_no_error(stored):
    command = [*OXYDAQ, "replay", "last", "-c", stored[0].path, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_the_haverstraw_run_as_a_user_sees_it():
    table, tank = (public_data(f"published/haverstraw.{kind}") for kind in ("csv", "toml"))
    rows = [line.split() for line in oxydaq("replay", table, "-c", tank).stdout.splitlines()]
    figures = {row[0]: row[1] for row in rows if len(row) > 1}
    assert float(figures["KLa"]) == pytest.approx(3.818, rel=0.03)
    assert float(figures["OUR"]) == pytest.approx(20.7, rel=0.03)
    [probe] = json.loads(in_process("inspect", table, "--json").stdout)["channels"]
    expected = {"column": "DO (mg/L)", "quantity": "do", "unit": "mg/L", "count": 20}
    assert probe.items() >= (expected | {"first_time": None, "first_value": 12.176}).items()
