from dataclasses import replace

import pytest

from daq.core.session import Mark
from drivers.reading import Channel, Quantity, Reading
from simulators.tank import ProbeSpec, Step, TankSpec
from testbed.trials import AIR, CO2, OFFGAS, steady_sludge
from tests.estimator.helpers import OFF_AND_ON, at, holds, near, trial

GAS = (AIR, OFFGAS)
ON_AIR_FIRST = (Step(0, reference_air=True), Step(150, reference_air=False))
ITS_MARKS = (Mark(0, "reference air"), Mark(150, "off-gas"))


@pytest.mark.parametrize(("channels", "status"), [((*GAS, CO2), "measured"), (GAS, "assumed")])
def test_co2_is_measured_or_said_to_be_assumed(channels, status):
    spec = steady_sludge(respiratory_quotient=1.0, script=ON_AIR_FIRST)
    test = trial(spec, 600, channels=channels, marks=ITS_MARKS, offgas={"gas": "dry"})
    last = test.estimates()[-1]
    assert (last.our.status, last.our.value) == (status, near(40, 2.5))
    assert (last.derived["ote"].value, last.derived["otr"].value) == (near(15, 2), near(2.0, 2))


def test_wet_gas_is_dried_by_its_humidity():
    test = trial(steady_sludge(respiratory_quotient=1.0), 600, channels=(*GAS, CO2))
    water = 0.8 * 4.246 / 101.325  # 80 % at 30 °C

    def wet():
        for item in test.items():
            diluted = item.channel in (OFFGAS, CO2)
            yield item._replace(value=item.value * (1 - water)) if diluted else item
            if item.channel is AIR:
                yield Reading(Channel.of("rh", Quantity.OFFGAS_HUMIDITY), item.elapsed_s, 80.0)
                yield Reading(Channel.of("rh", Quantity.OFFGAS_TEMPERATURE), item.elapsed_s, 30.0)

    last = replace(test, offgas={"gas": "wet"}).estimates(wet())[-1]
    assert last.our.value == near(40, 2.5) and "humidity" not in last.our.reason


def test_a_measured_co2_is_used_where_the_gas_is_not_stated():
    last = trial(steady_sludge(respiratory_quotient=1.0), 600, channels=(*GAS, CO2)).estimates()[-1]
    assert last.derived["ote"].value == near(15, 2)


def test_an_analyser_that_has_not_read_air_gives_assumed_figures_that_allow_for_its_error():
    last = trial(steady_sludge(offgas_gain=1.008), 600, channels=GAS).estimates()[-1]
    assert last.our.status == last.derived["ote"].status == "assumed"
    assert last.our.value < 39 and holds(last.our, 40) and holds(last.derived["ote"], 15)


def test_offgas_that_is_marked_as_air_is_not_taken_for_it():
    marks = (Mark(200, "reference air"), Mark(300, "off-gas"))
    last = trial(steady_sludge(), 700, channels=GAS, marks=marks).estimates()[-1]
    assert (last.our.status, last.our.value) == ("assumed", near(40, 3))
    assert any("reference air is not used" in each for each in last.warnings)


def test_a_hood_that_is_being_moved_is_not_read():
    test = trial(steady_sludge(), 900, channels=GAS, marks=(Mark(500, "moving"),))
    lifted = (
        item._replace(value=19.6) if item.elapsed_s > 505 and item.channel is OFFGAS else item
        for item in test.items()
    )
    later = [each for each in test.estimates(lifted) if each.elapsed_s > 400]
    assert all(each.our.value == near(40, 3) for each in later)
    assert "ote" not in later[-1].derived or later[-1].derived["ote"].value == near(15, 3)


def test_the_flow_through_a_hood_is_not_taken_for_the_tanks():
    test = trial(steady_sludge(), 600, channels=GAS, report={"hood_area": "1 m2"})
    hood = (item._replace(value=0.5) if item.channel is AIR else item for item in test.items())
    last = test.estimates(hood)[-1]
    assert last.derived["ote"].value == near(15, 2)
    assert last.our.status == last.kla.status == "unavailable" and "otr" not in last.derived


def test_offgas_and_do_that_disagree_are_said_to():
    """From the tenth minute the hood leaks, which halves the OTE."""
    test = trial(steady_sludge(), 1500, channels=GAS, interval_s=5)
    leaking = (
        item._replace(value=(item.value + 20.95) / 2)
        if item.elapsed_s > 600 and item.channel is OFFGAS
        else item
        for item in test.items()
    )
    warnings = {warning for each in test.estimates(leaking) for warning in each.warnings}
    assert any("the off-gas and DO give different KLa" in each for each in warnings)


@pytest.mark.parametrize("back_s", [598, 1100], ids=["on time", "marked late"])
def test_reference_air_cancels_the_analysers_error(back_s):
    script = (Step(400, reference_air=True), Step(600, reference_air=False))
    spec = steady_sludge(offgas_gain=1.02, offgas_lag_s=10, script=script)
    marks = (Mark(403, "reference air"), Mark(back_s, "off-gas"))
    estimates = trial(spec, back_s + 400, channels=GAS, marks=marks).estimates()
    before, last = at(estimates, 390), estimates[-1]
    assert before.our.value < 36
    assert any("has not read reference air" in each for each in before.warnings)
    assert (last.our.value, last.warnings) == (near(40, 2), ())


def test_unmarked_air_is_not_taken_for_a_tank_that_stopped_breathing():
    spec = steady_sludge(script=(Step(400, reference_air=True),))
    estimates = trial(spec, 2000, channels=GAS).estimates()
    assert all(each.our.value is None or each.our.value > 34 for each in estimates[12:])
    assert estimates[-1].our.status == "assumed"
    assert any("reads like air" in each for each in estimates[-1].warnings)


def test_standard_figures_in_clean_water():
    """500 m³ at 15 °C and 99 kPa, where τ is 1.1090, with 500 Nm³/h and 12 kW."""
    probes = (ProbeSpec(noise_mg_l=0.005),)
    spec = TankSpec(volume_m3=500, air_nm3_h=500, kla_per_h=8.05, c_inf_mg_l=11.225, probes=probes)
    tank = {"temperature": "15 degC", "pressure": "99 kPa", "power": "12 kW"}
    derived = trial(spec, 2000, tank=tank, interval_s=5).estimates()[-1].derived
    assert derived["kla20"].value == near(8.05 * 1.024**5, 0.5)
    assert derived["c_inf_20"].value == near(11.225 / 1.1090 / (99 / 101.325), 0.2)
    assert [derived[name].value for name in ("sotr", "sote", "sae")] == [
        near(46.94, 0.5),
        near(31.4, 0.5),
        near(3.91, 0.5),
    ]
    assert derived["kla20"].reason == "rests on the configured temperature"


def test_alpha_is_taken_at_the_same_air_flow():
    spec = steady_sludge(script=OFF_AND_ON)
    clean = {"clean_kla20": "40 1/h", "clean_air_flow": f"{2 * spec.air_nm3_h} Nm3/h"}
    alpha = trial(spec, 2000, tank=clean).estimates()[-1].derived["alpha"]
    assert (alpha.status, alpha.value) == ("assumed", near(12 / (40 / 2**0.8), 4))
