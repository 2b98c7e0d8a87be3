import re
import tomllib

import pytest

from daq.config.file import parse_config
from daq.core.errors import InputError
from drivers.catalog import profile_names
from drivers.poller import Poller
from testbed.support import ROOT

BUS = {"name": "b", "port": "/dev/ttyUSB9"}
DO = {"quantity": "do", "address": 0, "type": "float32", "unit": "mg/L"}
LOOP = {"quantity": "do", "address": 0, "unit": "mg/L", "signal": "4-20 mA", "range": [0, 20]}
FLOAT = {"pressure": "150 kPa", "temperature": "30 degC"}


def device(profile="hamilton-visiferm", name="d", **keys):
    return {"name": name, "bus": "b", "profile": profile} | keys


def generic(**keys):
    return device("modbus", channel=[{k: v for k, v in (DO | keys).items() if v is not None}])


def by_eye(**at_the_float):
    keys = {"flow_unit": "scfm", "rotameter": FLOAT | at_the_float}
    return {"name": "d", "profile": "rotameter"} | keys


def parse(*devices, path=None, **bus):
    return parse_config({"bus": [BUS | bus], "device": list(devices)}, path)


@pytest.mark.parametrize(
    ("devices", "message"),
    [
        ([device("hamilton")], 'the nearest is "hamilton-visiferm"'),
        ([device("./none.toml")], "none.toml: cannot be read"),
        ([device(bus="bb")], 'no bus "bb"; the nearest is "b"'),
        ([device(bus="rs485")], 'no bus "rs485"; the choices are b'),
        ([{"name": "d", "profile": "luminox"}], "bus: is missing"),
        ([device(name="a/b")], "cannot contain"),
        ([device(), device(unit_id=2)], 'two devices are named "d"'),
        ([device(), device(name="e")], "same unit_id"),
        ([device(unit_id=0)], "broadcast"),
        ([device(unit_id=300)], "from 1 to 247"),
        ([device(unit_id=True)], "whole number"),
        ([device("alicat", unit_id=1)], "letter"),
        ([device("alicat", flow_unit="LPM")], "its reference temperature"),
        ([device(flow_unit="SLPM")], "flow_unit: does not apply"),
        ([device(), device("alicat", "e")], "different protocols"),
        ([device("luminox"), device("luminox", "e")], "port to itself"),
        ([device(), device("yosemitech-y504", "e", unit_id=2)], '19200 for "d" but 9600 for "e"'),
        ([device(), device("insitu-rdo", "e", unit_id=2)], "parity"),
        ([device("modbus")], "[[device.channel]]"),
        ([device("modbus", channel=[DO, DO])], "its own name"),
        ([generic(adress=1)], 'the nearest is "address"'),
        ([generic(address=400001)], "as on the wire"),
        ([generic(address=65535)], "as on the wire"),
        ([generic(type=None)], "type is missing"),
        ([generic(unit=None)], "unit is missing"),
        ([generic(unit="degC")], "not a unit of concentration"),
        ([generic(quantity="air_flow", unit="SLPM")], "its reference temperature"),
        ([generic(scale=0)], "scale"),
        ([generic(signal="4-20 mA")], "go together"),
        ([generic(rotameter=FLOAT)], "air_flow"),
        ([device("adam-4117", channel=[LOOP | {"address": 8}])], "from 0 to 7"),
        ([device("adam-4117", channel=[LOOP | {"signal": "20 mA"}])], '"4-20 mA"'),
        ([device("adam-4117", channel=[LOOP | {"type": "int16"}])], "set by the profile"),
        ([{"name": "d", "profile": "rotameter"}], "flow_unit"),
        ([by_eye(pressure="30 kPa")], "absolute"),
        ([by_eye(pressure="line.air_pressure")], "not a channel of air_pressure"),
    ],
)
def test_a_mistake_is_named_in_one_line(devices, message):
    with pytest.raises(InputError) as caught:
        parse(*devices)
    assert message in str(caught.value)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "port", ["", "udp://h:1", "tcp://", "tcp://h:99999", "rtu+tcp://h", "tcp://a..b:1", "a\0b"]
)
def test_a_port_that_cannot_be_one(port):
    with pytest.raises(InputError, match='bus "b": port'):
        parse(port=port)


def test_two_buses_cannot_share_a_serial_port():
    with pytest.raises(InputError, match="two buses use"):
        parse_config({"bus": [BUS, BUS | {"name": "c"}]})


@pytest.mark.parametrize(
    ("devices", "bus", "line"),
    [
        ([device(), generic() | {"name": "e", "unit_id": 2}], {}, "19200 8N2"),
        ([device("ysi-odo-rtu")], {}, "9600 8E1"),
        (
            [device(), device("ysi-odo-rtu", "e", unit_id=2)],
            {"baud": 9600, "parity": "even"},
            "9600 8E2",
        ),
        ([generic()], {}, "19200 8N1"),
    ],
)
def test_line_settings_default_to_the_profiles(devices, bus, line):
    config = parse(*devices, **bus)
    assert str(config.buses[0].line_for(config.devices)) == line


def test_a_users_own_profile_is_found_beside_the_config(tmp_path):
    (tmp_path / "mine.toml").write_text(
        'baud = 4800\n[[channel]]\nquantity = "power"\naddress = 3\ntype = "int16"\nunit = "W"'
    )
    config = parse(device("./mine.toml"), path=tmp_path / "config.toml")
    assert [each.id for each in config.devices[0].instrument().channels] == ["d.power"]
    assert config.buses[0].line_for(config.devices).baud == 4800
    (tmp_path / "mine.toml").write_text("bauds = 4800")
    with pytest.raises(InputError, match=r'mine\.toml: unknown key "bauds"'):
        parse(device("./mine.toml"), path=tmp_path / "config.toml")


@pytest.mark.parametrize(("interval", "fits"), [("1 s", True), ("0.1 s", False)])
def test_polls_that_do_not_fit_the_bus_are_warned_of(interval, fits):
    config = parse(*(device(name=f"d{n}", unit_id=n, interval=interval) for n in (1, 2, 3)))
    assert (Poller(config.buses, config.devices, float, print).overloads() == []) is fits


def test_the_docs_list_every_profile():
    page = (ROOT / "docs/reference/instruments.md").read_text()
    assert [name for name in profile_names() if f"|`{name}`|" not in page] == []


@pytest.mark.parametrize("page", ["reference/instruments", "maintainers/adding-an-instrument"])
def test_the_docs_examples_are_valid(page, tmp_path):
    blocks = re.findall(r"```toml\n(.*?)```", (ROOT / f"docs/{page}.md").read_text(), re.DOTALL)
    assert blocks
    for block in blocks:
        tables = tomllib.loads(block)
        if "channel" in tables:
            (tmp_path / "mine.toml").write_text(block)
            tables = {"device": [device("./mine.toml")]}
        buses = {each["bus"] for each in tables["device"] if "bus" in each}
        tables.setdefault("bus", [{"name": name, "port": name} for name in buses])
        assert parse_config(tables, tmp_path / "config.toml").devices
