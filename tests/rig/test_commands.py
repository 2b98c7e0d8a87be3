"""simulate, and what the demo shows. The demo as a process is in test_end_to_end.py."""

import signal

import pytest
from rich.console import Console
from typer.testing import CliRunner

from daq.cli.app import app
from daq.cli.demo import screen
from daq.cli.demo.workdir import claimed
from daq.config.file import load_config
from daq.core.errors import InputError, OxydaqError
from daq.estimator.estimator import Estimator
from daq.recordings.source import open_source
from simulators.rig import Rig, Truth
from simulators.scenarios import SCENARIOS
from simulators.tank import Tank
from testbed.support import OXYDAQ, oxydaq, wait_until
from tests.test_end_to_end import started, stop


def simulate(folder, scenario="clean-water", record="10 s"):
    arguments = ["simulate", scenario, "--dir", str(folder), "--record", record]
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_simulate_leaves_a_config_with_which_its_instruments_are_read(tmp_path):
    folder, log = tmp_path / "a new folder", tmp_path / "log"
    with started([*OXYDAQ, "simulate", "offgas", "--dir", folder], log) as rig:
        wait_until((folder / "config.toml").exists)
        assert "offgas.offgas_o2" in oxydaq("check", "-c", folder / "config.toml", "--read").stdout
        stop(rig, log, signal.SIGINT)
    assert not list(folder.glob("tty-*"))


def estimates_of(folder, scenario, record):
    simulate(folder, scenario, record)
    config = load_config(folder / "config.toml")
    recording = open_source(str(folder / "recording.csv"), config)
    return list(Estimator(config.settings, recording.timeline).feed(recording.items()))


@pytest.mark.parametrize("name", sorted(SCENARIOS.keys() - {"plant"}))
def test_each_test_tank_shows_its_kla_within_a_minute(tmp_path, name):
    last = estimates_of(tmp_path, name, "55 s")[-1]
    assert last.kla.value == pytest.approx(SCENARIOS[name].tank.kla_per_h, rel=0.15)


def test_the_plant_shows_its_kla_only_once_the_set_point_has_changed(tmp_path):
    *earlier, last = estimates_of(tmp_path, "plant", "180 s")
    assert {each.kla.value for each in earlier if each.elapsed_s < 45} == {None}
    tank = Tank(SCENARIOS["plant"].tank, 0)
    tank.advance_to(180)
    assert last.kla.value == pytest.approx(tank.kla_per_h, rel=0.15)


@pytest.mark.parametrize("name", ["config.toml", "recording.csv"])
def test_a_users_own_file_is_never_overwritten(tmp_path, name):
    (tmp_path / name).write_bytes(b"# mine \xff\n")
    with pytest.raises(InputError, match=name):
        simulate(tmp_path)
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [
        (name, b"# mine \xff\n")
    ]


def test_its_own_config_is_rewritten_until_it_is_edited(tmp_path):
    config = tmp_path / "config.toml"
    simulate(tmp_path, "offgas")
    (tmp_path / "recording.csv").unlink()
    simulate(tmp_path, "sludge")
    assert load_config(config).tank.name == "sludge"

    edited = config.read_text() + "\n[mqtt]\nport = 1884\n"
    config.write_text(edited)
    assert "has been edited" in simulate(tmp_path, "sludge", "20 s").stderr
    (tmp_path / "recording.csv").unlink()
    with pytest.raises(InputError, match="another --dir"):
        simulate(tmp_path, "offgas")
    assert config.read_text() == edited


def test_a_second_rig_in_the_same_folder_is_refused(tmp_path):
    with claimed(tmp_path), pytest.raises(OxydaqError, match="another simulator"):
        simulate(tmp_path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scenario": "clean"}, "clean-water, sludge, offgas"),
        ({"record": "30"}, "--record"),
        ({"record": "-1 min"}, "--record"),
        ({"record": "1000 d"}, "24 h"),
    ],
)
def test_bad_arguments_are_named(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        simulate(tmp_path, **changes)


@pytest.mark.parametrize("folder", ["file", "file/inside"])
def test_a_folder_that_cannot_be_made_is_named(tmp_path, folder):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=folder):
        simulate(tmp_path / folder)


def test_the_view_sets_each_estimate_beside_the_truth():
    kla = {"value": 47.1, "low": 46.0, "high": 48.2, "unit": "1/h", "status": "measured"}
    state = {
        "elapsed_s": 75.0,
        "estimate": {"phase": "reaeration", "kla": kla, "warnings": ["[bold]as typed"]},
        "channels": [{"device": "do1", "quantity": "do", "value": None}],
        "alarms": [{"name": "silent-do1", "reason": "no reply"}],
    }
    truth = Truth(76.0, 6.1, 48.0, 9.54, 0.0, 1.08)
    console = Console(width=80, markup=False, record=True)
    console.print(screen.screen(state, truth))
    for shown in (console.export_text(), screen.plain_line(state, truth)):
        for part in ("1:15 reaeration", "47.1 (46.0 to 48.2) 1/h", "48.00", "silent-do1", "[bold]"):
            assert part in shown


def test_the_true_uptake_is_that_at_the_present_load_and_do(tmp_path):
    # 130 mg/L/h at most, and Monod's 2/(2 + 0.25) of that. The load has hardly moved yet.
    assert Rig(tmp_path, "plant").truth().our_mg_l_h == pytest.approx(115.6, rel=0.02)
