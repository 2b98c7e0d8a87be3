import json
import math

import pytest

from daq.config.file import load_config
from daq.core.errors import InputError
from daq.corrections.calibration import Calibrator, Method
from daq.operations.calibrate import Request, calibrate, find_channel
from daq.store.backlog import Position, readings_from
from daq.store.history import reading_history
from daq.store.reader import Reader
from daq.store.writer import Writer
from drivers.reading import Channel, Quality, Quantity, Reading
from testbed.support import in_process, wait_until
from tests.store.helpers import DO, START_UNIX_S, TEMPERATURE, begin, log, ramp, stored

OFFGAS = Channel.of("gas", Quantity.OFFGAS_O2)
CONFIG = """
bus = [{name = "a", port = "/dev/null"}, {name = "b", port = "/dev/zero"}]
device = [
    {name = "do1", bus = "a", profile = "hamilton-visiferm", unit_id = 1},
    {name = "gas", bus = "b", profile = "luminox"},
]
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "c.toml").write_text(CONFIG)
    return load_config(tmp_path / "c.toml")


def record(config, method, channel=DO, at_s=120, **fields):
    return calibrate(config, Request(Method(method), channel, **fields), START_UNIX_S + at_s)


def log_curve(config, curve, seconds=range(120), beside=((TEMPERATURE, 20.0),)):
    readings = []
    for second in seconds:
        value = curve(second)
        quality = Quality.BAD if value is None else Quality.GOOD
        readings.append(Reading(DO, float(second), value, quality))
        readings += [Reading(channel, float(second), other) for channel, other in beside]
    log(config.storage.path, readings)


def test_zero_and_span_make_one_line_in_either_order(config):
    assert record(config, "zero", raw=0.2).value(5.2) == pytest.approx(5.0)
    line = record(config, "winkler", raw=8.2, reference=8.8)
    assert [line.value(raw) for raw in (0.2, 8.2)] == pytest.approx([0, 8.8])
    line = record(config, "zero", raw=-0.1)
    assert [line.value(raw) for raw in (-0.1, 8.2)] == pytest.approx([0, 8.8])
    assert record(config, "clear").value(8.2) == 8.2
    assert record(config, "winkler", raw=8.0, reference=8.8).value(0.0) == 0
    assert record(config, "reference-air", OFFGAS, raw=20.6).value(20.6) == pytest.approx(20.95)


def test_air_takes_the_settled_raw_reading_and_the_probes_temperature(config):
    record(config, "winkler", raw=8.0, reference=9.5)  # must not bear on the next one
    log_curve(config, lambda s: 8.0 - 6 * math.exp(-s / 10))
    [point] = record(config, "air", pressure_kpa=93.326).points
    assert (point.raw, point.reference) == pytest.approx((8.0, 8.36), abs=0.005)  # USGS tables
    with pytest.raises(InputError, match="--pressure"):
        record(config, "air")


def test_air_for_a_probe_with_no_thermometer(config):
    far = Channel.of("tank", Quantity.TEMPERATURE), 10.0
    log_curve(config, lambda s: 9.0, beside=[far])
    with pytest.raises(InputError, match="--temperature"):
        record(config, "air", pressure_kpa=101.325)
    line = record(config, "air", pressure_kpa=101.325, temperature_c=20.0)
    assert line.value(9.0) == pytest.approx(9.09, abs=0.005)
    # 95 % at the tank's 10 °C is 10.72 mg/L, whatever the temperature in the cup.
    log_curve(
        config, lambda s: 10.724, beside=[far, (Channel.of("do1", Quantity.DO_SATURATION), 95)]
    )
    assert record(config, "air", pressure_kpa=101.325).gain == pytest.approx(1 / 0.95, abs=0.001)


def test_a_winkler_sample_is_matched_with_the_time_it_was_drawn(config):
    log_curve(config, lambda s: 8.0 if s < 200 else 3.0, range(0, 1400, 5))
    line = record(config, "winkler", at_s=1390, reference=8.4, ago_s=1200)
    assert line.gain == pytest.approx(1.05)


@pytest.mark.parametrize(
    ("curve", "seconds", "at_s", "message"),
    [
        (lambda s: 0.0, 120, 1000, "no stored reading"),
        (lambda s: 0.0, 120, -1000, "no stored reading"),
        (lambda s: 0.0, 10, 10, "too few"),
        (lambda s: 8 * math.exp(-s / 30), 120, 120, "still moving"),
        (lambda s: 0.3 * (s % 2), 120, 120, "scatters"),
        (lambda s: 0.0 if s < 110 else None, 120, 120, "is bad"),
        (lambda s: 8.0, 120, 120, "too far from zero"),
    ],
)
def test_unfit_readings_are_refused(config, curve, seconds, at_s, message):
    log_curve(config, curve, range(seconds))
    with pytest.raises(InputError, match=message):
        record(config, "zero", at_s=at_s)
    assert Reader(config.storage.path).calibrations() == []


def test_implausible_requests_are_refused(config):
    for method, channel, fields, message in [
        ("winkler", DO, {"raw": 4.0, "reference": 8.0}, "25 % out"),
        ("winkler", DO, {"raw": 0.5, "reference": 0.5}, "at least 2"),
        ("reference-air", OFFGAS, {"raw": 18.0}, "5 % out"),
        ("air", DO, {"raw": 4.0, "temperature_c": 68.0, "pressure_kpa": 100.0}, "temperature"),
        ("zero", DO, {}, "no stored reading"),
    ]:
        with pytest.raises(InputError, match=message):
            record(config, method, channel, **fields)
    with pytest.raises(InputError, match=r"the config has do1\.do"):
        find_channel(config, "gas", Method.ZERO)


def test_a_running_writer_applies_a_record_just_as_every_reader_does(config):
    path, live = config.storage.path, []
    record(config, "zero", raw=0.1)
    with Writer(config.storage) as writer:
        begin(writer)
        calibrator = Calibrator([DO], writer.calibrations, writer.add_calibration)

        def take(raw):
            live.extend(calibrator.apply(raw, writer.calibrations))
            writer.add_readings(raw)

        take(ramp([7]))
        record(config, "winkler", raw=8.1, reference=8.8)
        assert writer.flush(60)
        for reading in ramp([7, 14]):  # never from the middle of an instant
            take([reading])
        record(config, "clear")
        assert writer.flush(60)
        take(ramp([21]))
    assert [reading.value for reading in live] == pytest.approx([0.9, 0.9, 2.09, 3.0])
    reader = Reader(path)
    assert stored(path) == readings_from(reader, Position(1, 0)).items == live
    assert reading_history(reader, 1)[DO].high == [reading.value for reading in live[1:]]
    assert [(c["id"], c["from_s"]) for c in reader.recording(1).calibrations] == [(1, 7), (2, 14)]
    assert stored(path, start_s=14) == live[2:]
    assert stored(path, calibration="none") == ramp([7, 7, 14, 21])
    instead = [reading.value for reading in stored(path, calibration="2")]
    assert instead == pytest.approx([0.99, 0.99, 2.09, 3.19])
    with pytest.raises(InputError, match="no calibration 9"):
        stored(path, calibration=9)


def test_calibrations_outlive_a_damaged_file(config):
    line = record(config, "zero", raw=0.1)
    log(config.storage.path, ramp(range(20_000)))
    with config.storage.path.open("r+b") as file:
        file.seek(40 * 4096)
        file.write(bytes(4096))
    with Writer(config.storage) as writer:
        wait_until(lambda: writer.health().set_aside)
    log(config.storage.path, ramp([7]))
    assert Reader(config.storage.path).calibrations() == [line]
    assert stored(config.storage.path)[0].value == pytest.approx(0.9)


def test_the_command(config):
    options = "--value", "8.4 mg/L", "--raw", "8000 ppb", "--note", "cap 17", "-c", config.path
    assert "do1.do = 1.0500 × raw" in in_process("calibrate", "winkler", "do1", *options).stdout
    [listed] = json.loads(in_process("calibrate", "list", "-c", config.path, "--json").stdout)
    assert (listed["note"], listed["in_force"], listed["points"][0]["raw"]) == ("cap 17", True, 8)


def test_an_altitude_stands_for_the_barometer_in_an_air_calibration(config):
    given = "--raw", "7 mg/L", "--temperature", "20 degC", "--altitude", "2000 m"
    assert "weather" in in_process("calibrate", "air", "do1", *given, "-c", config.path).stderr
    [line] = Reader(config.storage.path).calibrations()
    # The standard atmosphere has 79.5 kPa there, of which water vapour is 2.34.
    assert line.value(7) == pytest.approx(9.092 * (79.5 - 2.34) / (101.325 - 2.34), rel=0.002)


@pytest.mark.parametrize(("raw", "is_doubted"), [("20.1 %", True), ("20.85 %", False)])
def test_reference_air_that_could_be_off_gas_is_warned_of(config, raw, is_doubted):
    done = in_process("calibrate", "reference-air", "gas", "--raw", raw, "-c", config.path)
    assert ("off-gas" in done.stderr) == is_doubted
