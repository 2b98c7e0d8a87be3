"""check, scan and profiles, against the simulated rig."""

import asyncio
import json
import tomllib

import pytest
from pytest import approx
from typer.testing import CliRunner

from daq.cli.app import app
from daq.config.file import parse_config
from daq.core.errors import InputError, OxydaqError
from drivers.commissioning.findings import config_lines
from drivers.commissioning.scan import Scanner
from simulators.rig import Rig
from simulators.scenarios import Bus, Instrument, Scenario
from simulators.tank import ProbeSpec, TankSpec
from testbed.support import oxydaq

STILL = TankSpec(kla_per_h=0.01, initial_do_mg_l=5.0, probes=(ProbeSpec(noise_mg_l=0.001),))


def rig_of(folder, *instruments, buses=()):
    return Rig(folder, Scenario("pilot", STILL, instruments, buses))


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def hamilton(name="do1", bus="probes", **settings):
    return Instrument(name, "hamilton-visiferm", bus, settings=settings)


def test_check_read_shows_mg_l_for_a_per_cent_probe_and_warns_of_averaging(tmp_path):
    with rig_of(tmp_path, hamilton(oxygen_unit="%-sat", averaged_samples=10)) as rig:
        report = json.loads(run("check", "-c", rig.write_config(), "--read", "--json").stdout)
    values = {row["channel"]: row["value"] for row in report["readings"]}
    assert values == approx({"do1.do": 5, "do1.do_saturation": 55, "do1.temperature": 20}, rel=0.01)
    assert report["ok"]
    assert "do1: it averages" in report["warnings"][0]


def test_check_read_gives_the_likely_cause_of_each_failure(tmp_path):
    names = ("fine", "dead", "gone", "held")
    with rig_of(tmp_path, *(hamilton(name, f"{name}-bus") for name in names)) as rig:
        rig.switch("dead", "silence")
        rig.switch("gone-bus", "unplugged")
        rig.switch("held-bus", "held")
        done = oxydaq("check", "-c", rig.write_config(), "--read", status=1)
    rows = {line.split()[0]: line for line in done.stdout.splitlines()}
    assert "good" in rows["fine.do"]
    assert "unit id" in rows["dead.do"]
    assert "plugged in" in rows["gone.do"]
    assert "another program" in rows["held.do"]
    assert "6 of 8 channels" in done.stderr


def test_check_needs_no_hardware_but_says_what_is_missing(tmp_path):
    path = tmp_path / "config.toml"
    path.write_text(
        '[[bus]]\nname = "a"\nport = "absent"\n[[bus]]\nname = "b"\nport = "config.toml"'
    )
    result = run("check", "-c", path)
    assert result.exit_code == 0
    assert "absent: does not exist" in result.stderr
    assert "config.toml: is not a serial port" in result.stderr


async def test_scan_recognises_instruments_harms_none_and_prints_a_config_that_is_valid(tmp_path):
    text = ["alicat", "atlas-ezo-o2", "luminox", "tsi-4000"]
    modbus = ["hamilton-visiferm", "aqualabo-optod", "yosemitech-y504", "adam-4117"]
    modbus += ["vaisala-gmp25x", "alicat-modbus", "modbus"]

    async def scan(profile):
        face = rig.faces[profile]
        is_text = profile in text
        scanner = Scanner(rig.port(profile), None if is_text else face.baud, timeout_s=0.2)
        await scanner.scan(None if is_text else [face.unit_id])
        pasted = tomllib.loads("\n".join(config_lines(rig.port(profile), scanner.found)))
        config = parse_config(pasted)
        assert config.buses[0].baud == face.baud
        assert [device.profile for device in config.devices] == [profile]

    with rig_of(tmp_path, *(Instrument(each, each, each) for each in text + modbus)) as rig:
        await asyncio.gather(*map(scan, text + modbus))
        assert rig.harm() == []


def test_scan_finds_the_baud_rate_and_each_unit(tmp_path):
    probes = (hamilton("a", unit_id=2), hamilton("b", unit_id=5))
    with rig_of(tmp_path, *probes, buses=(Bus("probes", baud=9600),)) as rig:
        result = run("scan", rig.port("probes"), "--unit", "2,4-5", "--timeout", "0.3 s", "--json")
    found = [(each["unit_id"], each["baud"]) for each in json.loads(result.stdout)["devices"]]
    assert found == [(2, 9600), (5, 9600)]


def test_a_scan_that_finds_nothing_names_the_options_that_narrowed_it(tmp_path):
    with rig_of(tmp_path, Instrument("air", "alicat", "air")) as rig:
        error = run("scan", rig.port("air"), "--baud", "19200", "--unit", "1").exception
    assert "leave out --unit and --baud" in str(error)


def test_scan_shows_a_register_in_every_order(tmp_path):
    with rig_of(tmp_path, Instrument("do1", "modbus", "net"), buses=(Bus("net", "tcp"),)) as rig:
        rows = json.loads(run("scan", rig.port("net"), "--register", "2", "--json").stdout)
        refused = run("scan", rig.port("net"), "--register", "0x900").exception
    assert rows[0] | {"BADC": 0, "DCBA": 0} == approx(  # 20.0 is 41 A0 00 00
        {"address": 2, "type": "float32", "ABCD": 2.354e-41, "CDAB": 20, "BADC": 0, "DCBA": 0}
    )
    assert rows[1] == {"address": 2, "type": "uint32"} | {
        "ABCD": 0x000041A0,
        "CDAB": 0x41A00000,
        "BADC": 0x0000A041,
        "DCBA": 0xA0410000,
    }
    assert "no such register" in str(refused)


@pytest.mark.parametrize(
    ("arguments", "kind", "words"),
    [
        (["/no/such/port"], OxydaqError, "does not exist"),
        (["http://x"], InputError, "tcp://host:502"),
        (["rfc2217://127.0.0.1:4001"], InputError, "raw TCP"),
        (["x", "--unit", "9-2"], InputError, "--unit"),
        (["x", "--register", "70000"], InputError, "--register"),
        (["x", "--timeout", "5"], InputError, "--timeout"),
    ],
)
def test_scan_refuses_plainly(arguments, kind, words):
    error = run("scan", *arguments).exception
    assert type(error) is kind
    assert words in str(error)


def test_profiles_says_how_far_each_is_confirmed():
    listed = json.loads(run("profiles", "--json").stdout)
    assert len(listed) == 25
    assert all(each["confirmed"] and each["instrument"] for each in listed)
    assert "19200 8N2" in run("profiles").stdout
