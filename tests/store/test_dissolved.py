"""Per cent of saturation to mg/L. Saturation values are from the USGS solubility tables."""

import pytest

from daq.config.tank import TankConfig
from daq.corrections.dissolved import DissolvedOxygen
from drivers.reading import Channel, Quality, Quantity, Reading


def converter(**keys):
    return DissolvedOxygen(TankConfig.model_validate({"name": "t", "water": "clean", **keys}))


def read(name, value, elapsed_s=0.0, quality=Quality.GOOD, reason=""):
    device, quantity = name.split(".")
    return Reading(Channel.of(device, Quantity(quantity)), elapsed_s, value, quality, reason)


def converted(oxygen, *readings):
    *given, added = oxygen.complete(readings)
    assert (tuple(given), added.channel.id) == (readings, "p.do")
    return added


@pytest.mark.parametrize(
    ("keys", "measured", "saturation_mg_l"),
    [
        ({"temperature": "20 degC"}, [], 9.09),
        ({"temperature": "20 degC"}, [("p.temperature", 10)], 11.29),
        ({}, [("p.temperature", 30), ("far.temperature", 10)], 7.56),
        ({}, [("far.temperature", 10)], 11.29),
        ({"pressure": "700 mmHg"}, [("p.temperature", 20)], 8.36),
        ({"pressure": "1 atm"}, [("p.temperature", 20), ("b.pressure", 93.326)], 8.36),
        ({"salinity": "35 g/kg"}, [("p.temperature", 20)], 7.40),
    ],
)
def test_the_conditions_that_are_used(keys, measured, saturation_mg_l):
    readings = read("p.do_saturation", 50.0), *(read(*each) for each in measured)
    added = converted(converter(**keys), *readings)
    assert added.value == pytest.approx(saturation_mg_l / 2, abs=0.004)
    assert added.quality is Quality.GOOD


@pytest.mark.parametrize(
    ("temperature_c", "age_s", "quality", "reason"),
    [
        (None, 0, Quality.BAD, "needs a temperature"),
        (68.0, 0, Quality.BAD, "far outside"),
        (42.0, 0, Quality.UNCERTAIN, "outside"),
        (20.0, 1000, Quality.UNCERTAIN, "old temperature"),
    ],
)
def test_a_doubtful_temperature_shows(temperature_c, age_s, quality, reason):
    oxygen = converter()
    oxygen.complete([read("p.temperature", temperature_c)])
    added = converted(oxygen, read("p.do_saturation", 50.0, age_s))
    assert (added.quality, added.value is None) == (quality, quality is Quality.BAD)
    assert reason in added.reason


def test_quality_carries_over():
    oxygen = converter(temperature="20 degC")
    for value, quality in ((None, Quality.BAD), (0.0, Quality.UNCERTAIN)):
        added = converted(oxygen, read("p.do_saturation", value, 0.0, quality, "why"))
        assert added[2:] == (value, quality, "why")


def test_a_probe_that_gives_both_is_one_probe():
    both = [read("p.do_saturation", 50.0), read("p.do", 4.0)]
    oxygen = converter(temperature="20 degC")
    assert oxygen.complete(both) == both
    channels = tuple(reading.channel for reading in both)
    assert oxygen.channels(channels) == oxygen.channels(channels[:1]) == channels
