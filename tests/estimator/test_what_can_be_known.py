"""Each thing that can happen in a tank, and the status that it earns."""

import math
from dataclasses import replace

import pytest

from daq.core.session import Mark
from daq.estimator.air import Air
from daq.estimator.events import Events
from daq.estimator.frames import Frame, Frames
from drivers.reading import Channel, Quantity, Reading
from simulators import kinds
from simulators.tank import ProbeSpec, Step, TankSpec
from testbed.scoring import simulate
from testbed.trials import AIR, OFFGAS, plateau_mg_l, steady_sludge
from tests.estimator.helpers import (
    OFF_AND_ON,
    at,
    holds,
    in_order,
    known_miss,
    load,
    near,
    phases,
    statuses,
    trial,
)

C_INF = {"c_inf_20": "10.2 mg/L"}
with_and_without_a_meter = pytest.mark.parametrize("channels", [(AIR,), ()], ids=["air", "do-only"])


def test_a_clean_water_run_is_assumed_while_short_and_measured_once_long():
    estimates = trial(TankSpec(kla_per_h=20), 800, tank={"c_inf_20": "9.3 mg/L"}).estimates()
    early, last = at(estimates, 150), estimates[-1]
    assert statuses(early) == "assumed assumed assumed"
    assert early.kla.value == near(20, 10)
    assert early.saturation_fraction == near(1 - math.exp(-140 / 180), 5)
    assert early.time_to_98_s == near(180 * math.log(50) - 140, 12)
    assert statuses(last) == "measured measured assumed"
    assert (last.kla.value, last.c_inf.value, last.our.value) == (near(20, 2), near(9.3, 1), 0)
    assert last.time_to_98_s == 0


@with_and_without_a_meter
def test_repeated_runs_each_get_their_own_result(channels):
    script = (Step(30, sulfite_mg_l=25), Step(800, air=1.5, sulfite_mg_l=30))
    spec = TankSpec(kla_per_h=40, initial_do_mg_l=9.3, script=script)
    estimates = trial(spec, 1400, channels=channels).estimates()
    results = {each.run: each for each in estimates if each.run}
    assert [each.kla.value for each in results.values()] == [near(40, 3), near(40 * 1.5**0.8, 3)]
    assert {each.kla.status for each in results.values()} == {"measured"}
    assert phases(estimates) == ["waiting", "steady", "deoxygenation", "lag", "reaeration"]


def test_clean_water_that_sheds_oxygen_gives_kla_too():
    spec = TankSpec(kla_per_h=20, initial_do_mg_l=9.3, script=(Step(200, oxygen_mg_l=10),))
    estimates = trial(spec, 1100).estimates()
    assert at(estimates, 400).phase == "desorption"
    assert all(each.kla.value is None or each.kla.low < 25 for each in estimates)
    assert (estimates[-1].kla.value, estimates[-1].c_inf.value) == (near(20, 3), near(9.3, 1))


@pytest.mark.parametrize(("initial_do_mg_l", "status"), [(1.8, "assumed"), (13.0, "measured")])
def test_one_transient_in_process_water_gives_only_kla(initial_do_mg_l, status, request):
    """A falling load can make DO rise, but only a dose can have put it above saturation."""
    spec = steady_sludge(inflow_m3_h=50, inflow_do_mg_l=2)
    spec = replace(spec, initial_do_mg_l=initial_do_mg_l)
    last = trial(spec, 1400, tank=C_INF, channels=()).estimates()[-1]
    assert statuses(last) == f"{status} assumed assumed"
    assert (last.kla.value, last.our.value) == (near(12, 3), near(40, 3))
    assert last.derived["c_r"].value == near(plateau_mg_l(spec), 1)
    # 3 % of C*∞ is 0.3 mg/L of a deficit of 3.7, and that belongs in the interval.
    assert last.our.high - last.our.value > 12 * 0.306
    known_miss(request, "it is 17 and 28 % wider, as it also allows for a load that moves")
    assert last.our.high - last.our.value == near(12 * 0.306, 15)


@with_and_without_a_meter
def test_air_off_measures_our_and_air_on_again_measures_the_rest(channels, request):
    spec = steady_sludge(script=OFF_AND_ON, inflow_m3_h=25, inflow_do_mg_l=1)
    estimates = trial(spec, 2000, channels=channels).estimates()
    off, last = at(estimates, 590), estimates[-1]
    assert (off.phase, off.kla.value, off.c_inf.status) == ("air-off", 0, "assumed")
    # With no meter and no mark, the air may only have been turned down.
    of_uptake = "measured" if channels else "assumed"
    assert (off.our.status, off.our.value) == (of_uptake, near(40, 4))
    assert statuses(last) == f"measured {of_uptake} {of_uptake}"
    assert last.kla.value == near(12, 4)
    assert last.c_inf.value == near(10.2, 2) and holds(last.our, 40)
    assert any("inferred from DO alone" in each for each in last.warnings) == (not channels)
    if not channels:
        known_miss(request, "3.2 %: the load may move")
    assert last.our.value == near(40, 3)


@with_and_without_a_meter
def test_oxygen_limited_readings_are_left_out(channels):
    spec = steady_sludge(script=(Step(300, air=0), Step(1300, air=1)))
    estimates = trial(spec, 2800, channels=channels).estimates()
    limited = at(estimates, 1200)
    assert (limited.phase, limited.kla.value) == ("oxygen-limited", 0)
    assert limited.our.status == ("held" if channels else "assumed") and holds(limited.our, 40)
    assert (estimates[-1].our.value, estimates[-1].c_inf.value) == (near(40, 2), near(10.2, 2))


@with_and_without_a_meter
def test_two_air_steps_measure_everything(channels, request):
    spec = steady_sludge(script=(Step(300, air=1.8), Step(1300, air=0.7)))
    estimates = trial(spec, 3300, channels=channels).estimates()
    first, last = at(estimates, 1290), estimates[-1]
    # With no meter and no mark, a step cannot be told from a change of load.
    status = "measured" if channels else "assumed"
    assert (first.kla.status, first.c_inf.status) == (status, "assumed")
    assert holds(first.kla, 12 * 1.8**0.8)
    assert statuses(last) == f"{status} {status} {status}"
    assert last.kla.value == near(12 * 0.7**0.8, 4)
    assert (last.c_inf.value, last.our.value) == (near(10.2, 3), near(40, 9))
    if channels:
        known_miss(request, "13 % low: one step cannot tell KLa from a trend in the load")
    assert first.kla.value == near(12 * 1.8**0.8, 10)


def test_a_dose_of_peroxide_at_constant_air_measures_kla():
    last = trial(steady_sludge(script=(Step(600, oxygen_mg_l=7),)), 2000).estimates()[-1]
    assert (statuses(last), last.kla.value) == ("measured assumed assumed", near(12, 3))


def test_offgas_measures_our_when_steady_and_everything_in_a_transient():
    on_air = (Step(0, reference_air=True), Step(300, reference_air=False))
    marks = (Mark(0, "reference air"), Mark(300, "off-gas"))
    spec = steady_sludge(offgas_delay_s=30, offgas_lag_s=20, script=on_air)
    steady = trial(spec, 900, channels=(AIR, OFFGAS), marks=marks, tank=C_INF).estimates()[-1]
    assert statuses(steady) == "assumed assumed measured"
    assert (steady.kla.value, steady.our.value) == (near(12, 3), near(40, 3))

    rising = replace(spec, script=(*on_air, Step(600, air=0), Step(1000, air=1)))
    last = trial(rising, 2400, channels=(AIR, OFFGAS), marks=marks).estimates()[-1]
    assert statuses(last) == "measured measured measured"
    assert last.kla.value == near(12, 3)
    assert (last.c_inf.value, last.our.value) == (near(10.2, 1.5), near(40, 3))


def test_flat_do_gives_nothing():
    last = trial(steady_sludge(), 600).estimates()[-1]
    assert (last.phase, statuses(last)) == ("steady", "unavailable assumed unavailable")
    assert "turn the air off" in last.kla.reason


@with_and_without_a_meter
@pytest.mark.parametrize(
    "our_at",
    [
        lambda t: 40 + 15 * math.sin(t / 600),
        lambda t: 40 + t / 150,
        lambda t: 40 if t < 600 else 60,
        lambda t: 55 if 300 < t < 2400 else 40,
        lambda t: 90 if 300 < t < 450 else 40,
        lambda t: 40 + 25 * (1 - math.exp(-max(t - 600, 0) / 900)),
    ],
    ids=["swinging", "ramp", "step", "there and back", "slug", "creeping"],
)
def test_a_changing_our_is_never_a_measurement(our_at, channels):
    estimates = trial(
        steady_sludge(script=load(our_at, 4800)), 4800, channels=channels, interval_s=3
    ).estimates()
    assert not any("measured" in statuses(each) for each in estimates)


def test_a_trend_in_our_during_a_test_is_followed():
    script = in_order(OFF_AND_ON, load(lambda t: 40 + t / 500, 2700))
    last = trial(steady_sludge(script=script), 2700).estimates()[-1]
    assert holds(last.kla, 12) and holds(last.our, 45.4) and last.our.value == near(45.4, 5)


def test_a_probe_with_no_lag_is_not_taken_for_a_slow_one_in_a_quick_tank():
    """Lag and KLa can stand in for each other, and the lag is not configured."""
    steps = (Step(600, air=2), Step(2400, air=0.8))
    spec = steady_sludge(6, 30, script=steps, probes=(ProbeSpec(lag_s=0, noise_mg_l=0.01),))
    test = trial(spec, 5000, interval_s=10, estimator={"probe_time_constant": None})
    estimates = test.estimates()
    assert holds(at(estimates, 2000).kla, 6 * 2**0.8)
    assert (estimates[-1].kla.value, estimates[-1].our.value) == (
        near(6 * 0.8**0.8, 5),
        near(30, 5),
    )


def test_the_lag_that_is_found_is_published_and_a_wrong_setting_is_told():
    spec = TankSpec(kla_per_h=25, probes=(ProbeSpec(lag_s=45),))
    unset = trial(spec, 800, estimator={"probe_time_constant": None}).estimates()[-1]
    assert holds(unset.derived["probe_time_constant"], 45) and holds(unset.kla, 25)
    wrong = trial(spec, 800, estimator={"probe_time_constant": "12 s"}).estimates()[-1]
    assert any("shows a time constant of" in each for each in wrong.warnings)


def test_a_through_flow_that_is_measured_is_followed():
    spec = steady_sludge(inflow_m3_h=150, inflow_do_mg_l=4)
    test = trial(spec, 900, channels=(AIR, OFFGAS), tank={"inflow": "0 m3/h"}, interval_s=5)
    inflow, its_do = Channel.of("in", Quantity.INFLOW), Channel.of("in", Quantity.INFLOW_DO)
    assert inflow.unit == "m3/h"
    more = [Reading(c, t, v) for t in range(0, 900, 5) for c, v in ((inflow, 150), (its_do, 4.0))]
    items = sorted([*test.items(), *more], key=lambda item: item.elapsed_s)
    assert test.estimates(items)[-1].our.value == near(40, 3)
    assert test.estimates()[-1].our.value != near(40, 10)


def test_beta_is_not_applied_to_clean_water():
    tank = {"c_inf_20": "9.3 mg/L", "beta": 0.9}
    assert trial(TankSpec(kla_per_h=12), 200, tank=tank).estimates()[-1].kla.value == near(12, 6)


def test_the_advice_names_a_test_that_suits_the_tank():
    high = trial(steady_sludge(), 120).estimates()[-1].kla.reason
    low = trial(steady_sludge(5), 120).estimates()[-1].kla.reason
    assert "turn the air off for about" in high and "until DO has fallen to 3.9 mg/L" in high
    assert "raise the air flow" in low and "minutes" in low


def test_marks_settle_what_do_alone_cannot():
    marks = (Mark(305, "Air change: to 80 %"), Mark(700, "no air off today"))
    spec = steady_sludge(script=(Step(300, air=1.8),))
    last = trial(spec, 1300, channels=(), marks=marks).estimates()[-1]
    assert (last.kla.status, last.kla.value) == ("measured", near(12 * 1.8**0.8, 10))


def test_a_mark_overrides_the_meter():
    """The air is shut off downstream of a meter, which goes on reading what is vented."""
    marks = (Mark(305, "air off"), Mark(595, "air on"))
    test = trial(steady_sludge(script=OFF_AND_ON), 2000, marks=marks)
    vented = (
        i._replace(value=45.0) if getattr(i, "channel", 0) == AIR else i for i in test.items()
    )
    estimates = test.estimates(vented)
    assert at(estimates, 320).phase == "air-off"
    assert (estimates[-1].our.value, estimates[-1].kla.value) == (near(40, 3), near(12, 4))


def test_each_model_recovers_a_tank_that_follows_it_and_doubts_the_other():
    spec = steady_sludge(25, uptake_factor=2, script=OFF_AND_ON)
    lee = trial(spec, 1400, tank=C_INF, estimator={"model": "lee"}).estimates()[-1]
    assert (lee.model, lee.c_inf.value, lee.our.value) == ("lee", near(10.2, 2), near(40, 2))
    assert not lee.warnings
    asce = trial(spec, 1400, tank=C_INF).estimates()[-1]
    assert asce.c_inf.value == near(10.2 - 40 / 25, 2)
    assert any("from the expected 10.20 mg/L" in each for each in asce.warnings)


@pytest.mark.parametrize(
    ("kla_per_h", "interval_s", "lag_s"), [(300, 0.1, 0), (40, 0.1, 10), (4, 240, 20)]
)
def test_any_rate_of_sampling_will_do(kla_per_h, interval_s, lag_s):
    spec = TankSpec(kla_per_h=kla_per_h, probes=(ProbeSpec(lag_s=lag_s, noise_mg_l=0.02),))
    last = trial(spec, 5.5 * 3600 / kla_per_h, interval_s=interval_s).estimates()[-1]
    assert (last.kla.status, last.kla.value) == ("measured", near(kla_per_h, 3))


def test_a_valve_that_takes_45_s_is_one_step():
    closing = (Step(300 + t, air=1 - t / 45) for t in range(1, 46))
    opening = (Step(600 + t, air=t / 45) for t in range(1, 46))
    last = trial(steady_sludge(script=(*closing, *opening)), 2100).estimates()[-1]
    assert statuses(last) == "measured measured measured"
    assert (last.kla.value, last.our.value) == (near(12, 4), near(40, 3))


def test_a_forgotten_air_on_does_not_cost_the_run():
    spec = TankSpec(script=(Step(0, air=0), Step(200, air=1)))
    last = trial(spec, 650, channels=(), marks=(Mark(1, "air off"),)).estimates()[-1]
    assert (last.kla.status, last.kla.value) == ("measured", near(40, 3))


def test_a_curve_is_not_used_if_the_offgas_shows_that_the_load_moved():
    spec = steady_sludge(10, script=(Step(300, air=1.8), Step(560, our_mg_l_h=48)))
    estimates = trial(spec, 1800, channels=(AIR, OFFGAS)).estimates()
    assert not any(each.kla.status == "measured" for each in estimates)
    assert estimates[-1].our.value == near(48, 3)


@pytest.mark.parametrize(("kind", "is_controlled"), [("changing set points", True), ("", False)])
def test_a_controller_is_told_from_a_hand_on_the_valve(kind, is_controlled):
    case = kinds.case(f"DO control, {kind}" if kind else "Air steps; moving load", 1)
    readings = simulate(replace(case, duration_s=min(case.duration_s, 7000)), 1)[0]
    frames = Frames()
    air = Air(frames, Events())
    for reading in readings:
        if reading.channel == AIR:
            frames.append(Frame(reading.elapsed_s, {}, 2.0, reading.value, None))
            air.follow()
    assert any(frame.is_controlled for frame in frames) == is_controlled
