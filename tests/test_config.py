import re
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq.config.file import load_config, parse_config
from daq.core.errors import InputError
from drivers.units import UnitError, convert, parse
from testbed.support import ROOT, in_process, oxydaq

EXAMPLE = ROOT / "config.example.toml"
TANK = '[tank]\nname = "t"\nwater = "clean"\n'


def test_the_example_is_valid_and_so_is_what_it_comments_out():
    settings = load_config(EXAMPLE).settings
    assert (settings.tank.volume_m3, settings.tank.c_inf_20_mg_l) == (50, 10.4)
    assert (settings.probe_lag_s("do1"), settings.probe_lag_s("do2")) == (20, 30)
    everything = re.sub(r"(?m)^# (?=\w+ = |\[\[)", "", EXAMPLE.read_text())
    assert parse_config(tomllib.loads(everything)).devices[-1].profile == "rotameter"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TANK + 'volumne = "3 m3"', 'tank: unknown key "volumne"; the nearest is "volume"'),
        (TANK + "[mqt]", 'unknown key "mqt"; the nearest is "mqtt"'),
        (TANK + "volume = 3", "tank: volume: 3 needs a number and a unit"),
        (TANK + 'volume = "3 kg"', '"kg" is not a unit of volume'),
        (TANK + 'volume = "1,500 m3"', '"1500 m3", or "1.500 m3" if that is a decimal comma'),
        (TANK + 'volume = "1,013,200.5 gal"', 'write "1013200.5 gal"'),
        (TANK + 'volume = "13 200 gal"', 'write "13200 gal"'),
        (TANK + 'volume = "1.200,5 m3"', 'write "1200.5 m3"'),
        (TANK + 'diffuser_depth = "14 ft 6 in"', '"14.5 ft"'),
        (TANK + 'pressure = "7 psig"', "is a gauge pressure"),
        (TANK + 'pressure = "0.5 bar(g)"', "is a gauge pressure"),
        (TANK + 'pressure = "7 psi"', "pressure: should be at least 50 kPa"),
        (TANK + 'elevation = "2000 m"', 'about "79.5 kPa"'),  # the standard atmosphere's table
        (TANK + "altitude = 300", 'give "pressure"'),
        (TANK + 'submergence = "4 m"', 'use "diffuser_depth"'),
        (TANK + "volume_m3 = 4", 'the nearest is "volume"'),
        (TANK + 'tds = "500 mg/L"', "it belongs under [report]"),
        (TANK + 'colour = "red"', 'unknown key "colour"; the choices are name, water'),
        (TANK + '[bus]\nname = "a"', "double brackets, as in [[bus]]"),
        ("[device]\n[device]", "line 1: there can be several, so write [[device]]"),
        ("[[device]]\n[device.channel]", "as in [[device.channel]]"),
        (TANK + 'beta = "95 %"', "beta: should be a plain number"),
        ("[[tank]]", "tank: should be one table, with single brackets"),
        (TANK + "volume = “3 m3”\nbeta = 0,9", "line 5: beta: write a number with a decimal point"),
        (TANK + 'volume = "-3 m3"', "tank: volume: should be greater than 0"),
        (TANK + 'air_flow = "30 SLPM"', "its reference temperature"),
        (TANK + 'inflow = "3 m3/h"', "inflow needs the tank's volume"),
        (TANK + "beta = nan", "tank: beta:"),
        ('[tank]\nname = "t"', "tank: water: is missing"),
        (TANK + "volume = 3 m3", "line 4"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    path = tmp_path / "tank.toml"
    path.write_text(text)
    with pytest.raises(InputError) as refusal:
        load_config(path)
    assert str(refusal.value).startswith(f"{path}: ") and message in str(refusal.value)


def test_all_mistakes_are_shown_at_once_and_each_only_once():
    alarm = {"channel": "do9.do", "below": "1 mg/L"}
    tables = {
        "tank": {"nmae": "t", "water": "clean", "volume": 3, "colour": "red"},
        "estimator": {"interval": "1 ms"},
        "alarm": [alarm | {"name": "a"}, alarm | {"name": "b"}],
    }
    with pytest.raises(InputError) as refusal:
        parse_config(tables)
    starts = ['tank: unknown key "nmae"', 'tank: unknown key "colour"', "tank: volume:"]
    starts += ["estimator: interval:", 'alarm "a":', 'alarm "b":']
    for line, start in zip(str(refusal.value).split("\n  ")[1:], starts, strict=True):
        assert line.startswith(start)


def test_every_wiring_mistake_is_shown_and_none_follows_from_another():
    probe = {"profile": "hamilton-visiferm", "bus": "a", "unit_id": 1}
    tables = {
        "bus": [{"name": "a", "port": "/dev/a"}, {"name": "slow", "port": "/dev/b", "baud": 1}],
        "device": [
            probe | {"name": "do1"},
            probe | {"name": "do2"},
            probe | {"name": "do3", "bus": "roof"},
            probe | {"name": "do3", "bus": "slow"},
            probe | {"name": "do4", "interval": 1},
        ],
        "alarm": [
            {"name": "low", "channel": "do4.do", "below": "1 mg/L"},
            {"name": "hot", "estimate": "warmth", "above": "30 degC"},
        ],
    }
    with pytest.raises(InputError) as refusal:
        parse_config(tables)
    starts = ['bus "slow": baud', 'device "do4": interval', 'two devices are named "do3"']
    starts += ['device "do3": there is no bus "roof"; the choices', 'bus "a": "do2" and "do1"']
    starts += ['alarm "hot": there is no estimate "warmth"; the choices']
    for line, start in zip(str(refusal.value).split("\n  ")[1:], starts, strict=True):
        assert line.startswith(start)


def test_a_flood_of_mistakes_is_cut_short():
    with pytest.raises(InputError, match=r"and more$") as refusal:
        parse_config({f"key{number}": 1 for number in range(5000)})
    assert str(refusal.value).count("\n") < 40


def test_an_unusual_value_loads_but_is_doubted():
    assert load_config(EXAMPLE).doubts == []
    tank = {"name": "t", "water": "clean", "diffuser_depth": "150 m", "beta": 0.5}
    depth, beta = parse_config({"tank": tank}).doubts
    assert depth.startswith("tank: diffuser_depth: 150 m is unusually high")
    assert beta.startswith("tank: beta: 0.5 is unusually low")


def test_check_refuses_an_empty_file_and_tells_its_doubts(tmp_path):
    (path := tmp_path / "tank.toml").write_text("# to do\n")
    assert load_config(path).tank.water == "process"
    assert "has no settings" in in_process("check", "-c", path, status=2).stderr
    path.write_text(TANK + 'diffuser_depth = "150 m"')
    assert "warning: tank: diffuser_depth: 150 m" in in_process("check", "-c", path).stderr


def test_a_file_that_cannot_be_read_gets_one_line(tmp_path):
    stderr = oxydaq("run", "-c", tmp_path / "none.toml", status=2).stderr
    assert stderr == f"oxydaq: {tmp_path}/none.toml: cannot be read: No such file or directory\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_config_saved_on_windows(tmp_path, encoding):
    path = tmp_path / "tank.toml"
    path.write_text(TANK + 'temperature = "59 °F"\n', encoding=encoding, newline="\r\n")
    config = load_config(path)
    assert config.tank.temperature_c == pytest.approx(15)
    assert config.storage.path == tmp_path / "oxydaq.db"


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("1000 gal", "m3", 3.785412),
        ("2.57 MGD", "m3/d", 9728.5),
        ("14.696 psi", "kPa", 101.325),
        ("760 mmHg", "atm", 1),
        ("15 ft", "m", 4.572),
        ("0.5 mg/(L·min)", "mg/L/h", 30),
        ("0.0057 /s", "1/h", 20.52),
        ("284 µmol/L", "mg/L", 9.0877),
        ("1 SLPM at 25 degC", "NL/min", 0.91615),
        ("1 Sm3/h", "Nm3/h", 0.2763 / 0.2993),
        ("1 kg/kWh", "lb/hp/h", 1.644),
    ],
)
def test_units(text, unit, value):
    assert parse(text, unit) == pytest.approx(value, rel=1e-4)


@given(st.floats(-1e6, 1e6), st.sampled_from([("degF", "K"), ("scfm", "NL/s"), ("hp", "W")]))
def test_a_conversion_can_be_undone(value, units):
    assert convert(convert(value, *units), *units[::-1]) == pytest.approx(value, abs=1e-6)


@given(st.text("0123456789.,-e /()°mLhC3at%", max_size=16), st.sampled_from(["Nm3/h", "degC", "s"]))
def test_any_text_is_a_finite_number_or_a_plain_refusal(text, unit):
    try:
        assert abs(parse(text, unit)) < float("inf")
    except UnitError as refusal:
        assert str(refusal)
