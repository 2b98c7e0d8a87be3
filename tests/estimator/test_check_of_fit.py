"""Where the model breaks, a figure is right, or wide, or gone with a reason."""

import threading
from dataclasses import replace
from math import sin

import pytest

from daq.core.session import Mark, Timeline
from daq.estimator.estimator import Estimator
from simulators import kinds
from simulators.probe import Fouling, ProbeSpec, Pulses
from simulators.tank import Step, TankSpec
from testbed.real_runs import boulder_zone
from testbed.scoring import estimates_of, settings_of, simulate
from testbed.support import public_data
from testbed.trials import AIR, OFFGAS, steady_sludge
from tests.estimator.helpers import OFF_AND_ON, at, holds, near, trial

TIMED = {"script": (Step(0, air=1), Step(1200, air=0), Step(1500, air=1)), "repeat_s": 1800}


def codes(*estimates):
    return {warning.code for each in estimates for warning in each.warnings}


def timed(duration_s, probes, stated="20 s", **more):
    spec = steady_sludge(8, 32, probes=probes, step_s=1, **TIMED, **more)
    made = trial(spec, duration_s, interval_s=20, tank={"c_inf_20": "10.2 mg/L"})
    return replace(made, estimator={"probe_time_constant": stated, "interval": "300 s"})


def test_a_sound_tank_fails_no_check_and_shows_its_lag():
    estimates = timed(9900, (ProbeSpec(lag_s=40),), "40 s").estimates()
    assert codes(*estimates) == set()
    assert holds(estimates[-1].probes["do1"]["probe_time_constant"], 40)


def test_a_probe_that_fouls_is_named_and_is_not_taken_for_fouled_diffusers():
    fouled = ProbeSpec(lag_s=20, fouling=Fouling(wiped_s=18_200, lag_s=200, gain=0.88))
    estimates = timed(24_300, (fouled,)).estimates()
    worst, wiped = at(estimates, 17_300), estimates[-1]
    assert "time constant" in worst.suspect_probes["do1"]
    assert worst.probes["do1"]["probe_time_constant"].value == near(190, 25)
    assert worst.kla.status == "assumed" and holds(worst.kla, 8) and holds(worst.our, 32)
    assert holds(worst.c_inf, 10.2)
    assert (wiped.suspect_probes, wiped.kla.value) == ({}, near(8, 8))


def test_of_two_probes_only_the_slow_one_is_named():
    last = timed(6300, (ProbeSpec(lag_s=20), ProbeSpec(lag_s=120))).estimates()[-1]
    assert list(last.suspect_probes) == ["do2"]
    assert holds(last.kla, 8)


def test_a_dead_time_counts_in_the_lag_and_biases_nothing():
    last = timed(8100, (ProbeSpec(lag_s=20, average_s=60, dead_time_s=20),)).estimates()[-1]
    assert holds(last.derived["probe_time_constant"], 20 + 60 / 2 + 20)
    assert (last.kla.value, last.our.value) == (near(8, 6), near(32, 6))


@pytest.mark.parametrize("channels", [(AIR,), ()], ids=["air", "do-only"])
def test_cleaning_by_air_is_named_gives_the_lag_and_teaches_nothing(channels):
    probe = ProbeSpec(lag_s=60, pulses=Pulses(900, 1800, 60, 0.9))
    spec = steady_sludge(5, probes=(probe,), step_s=1)
    test = trial(
        spec, 7000, interval_s=10, channels=channels, estimator={"probe_time_constant": None}
    )
    estimates = test.estimates()
    assert all(each.kla.value is None for each in estimates)
    assert any("every 30 minutes" in each for each in estimates[-1].warnings)
    assert holds(estimates[-1].probes["do1"]["probe_time_constant"], 60)


def test_a_dose_that_stays_under_saturation_is_still_a_dose():
    spec = steady_sludge(6, script=(Step(600, oxygen_mg_l=5),), step_s=1)
    last = trial(spec, 3000, interval_s=5).estimates()[-1]
    assert holds(last.kla, 6) and last.kla.value == near(6, 10)


def test_a_ditch_gets_no_value_and_the_reason_says_why():
    case = replace(kinds.case("Oxidation ditch", 1), duration_s=3 * 3600)
    last = estimates_of(settings_of(case, 600), simulate(case, 1)[0])[-1]
    assert last.kla.status == "unavailable" and "mixing" in last.kla.reason


def test_an_efficiency_that_cannot_be_leaves_no_figure():
    test = trial(steady_sludge(script=OFF_AND_ON), 1500, tank={"volume": "5000 m3"}, interval_s=5)
    last = test.estimates()[-1]
    assert last.kla.status == "unavailable" and "check the volume" in last.kla.reason


def test_in_clean_water_it_leaves_kla_and_takes_the_efficiency():
    last = trial(TankSpec(), 500, tank={"volume": "20 m3"}).estimates()[-1]
    assert last.kla.value == near(40, 3) and "sote" not in last.derived
    assert "impossible-ote" in codes(last)


def test_a_probe_that_reads_low_widens_our_by_as_much():
    last = timed(6300, (ProbeSpec(lag_s=20, gain=0.85),)).estimates()[-1]
    assert "odd-c-inf" in codes(last)
    assert last.our.value == near(0.85 * 32, 5) and holds(last.our, 32)


@pytest.mark.parametrize("is_air", [False, True], ids=["a zero error", "a trickle of air"])
def test_a_meter_that_rests_above_zero(is_air):
    script = (Step(300, air=0.05 * is_air), Step(600, air=1))
    estimates = trial(steady_sludge(script=script, meter_zero=0.05), 2000, interval_s=5).estimates()
    off, last = at(estimates, 590), estimates[-1]
    assert off.phase == "air-off" and "rests above zero" in off.our.reason
    assert holds(off.our, 40) and holds(last.our, 40) and holds(last.kla, 12)


def test_air_that_swings_between_coarse_readings_is_not_called_off():
    flows = [45, 12, 90, 20, 60, 15, 110, 30] * 3
    test = trial(steady_sludge(), 900 * (len(flows) - 1), interval_s=900)
    swinging = (
        item._replace(value=flows[int(item.elapsed_s // 900)]) if item.channel == AIR else item
        for item in test.items()
    )
    estimates = test.estimates(swinging)
    assert all(each.kla.value != 0 for each in estimates)
    assert "readings every minute" in estimates[-1].kla.reason


def on_change(items, deadbands):
    logged = {}
    for item in items:
        if abs(item.value - logged.get(item.channel, -1e9)) > deadbands.get(item.channel, 0.07):
            logged[item.channel] = item.value
            yield item


def test_values_that_are_logged_on_change_stand():
    test = trial(steady_sludge(step_s=2), 4 * 3600, interval_s=30, channels=(AIR, OFFGAS))
    later = test.estimates(on_change(test.items(), {AIR: 0.6, OFFGAS: 0.05}))[-10:]
    assert all(each.our.value == near(40, 4) and holds(each.kla, 12) for each in later)


def test_a_polled_probe_that_drops_out_is_not_taken_to_stand():
    test = trial(steady_sludge(probes=(ProbeSpec(resolution_mg_l=0.01),)), 2400, interval_s=5)
    gappy = (each for each in test.items() if each.channel == AIR or each.elapsed_s % 600 < 400)
    assert "probe-silent" in codes(at(test.estimates(gappy), 2350))


def test_the_curves_can_be_read_while_the_filter_is_run_again():
    test = trial(steady_sludge(script=OFF_AND_ON), 900, marks=(Mark(305, "air off"),))
    estimator, is_done, seen = Estimator(test.settings, Timeline()), threading.Event(), []

    def read():
        while not is_done.wait(0.0005):
            try:
                seen.append(len(estimator.curves()))
            except Exception as error:  # noqa: BLE001
                seen.append(error)

    reader = threading.Thread(target=read)
    reader.start()
    try:
        list(estimator.feed(test.items()))
    finally:
        is_done.set()
        reader.join()
    assert 1 in seen and set(seen) <= {0, 1}


def test_a_real_plant_whose_probe_is_cleaned_every_hour():
    """A blower can give a zone of fine bubbles some 30 /h at most."""
    estimates = boulder_zone(public_data("boulder"), until_s=7 * 3600)
    assert all((each.kla.high or 0) < 50 and (each.our.high or 0) < 300 for each in estimates)
    assert any("every 60 minutes" in each for each in estimates[-1].warnings)
    assert not any(each.suspect_probes for each in estimates)


def altered(test, channel, from_s, to_s, change):
    for item in test.items():
        is_hit = item.channel.id == channel and from_s <= item.elapsed_s < to_s
        yield item._replace(value=change(item)) if is_hit else item


def test_a_minute_of_wild_air_flow_does_not_make_the_usual_flow_a_meter_at_rest():
    test = trial(steady_sludge(step_s=1), 2400, interval_s=5)
    estimates = test.estimates(altered(test, AIR.id, 900, 960, lambda r: 10 * r.value))
    assert all(each.phase != "air-off" for each in estimates)


def test_air_that_is_turned_far_down_but_holds_do_up_is_not_off_for_long():
    spec = steady_sludge(60, 20, script=(Step(600, air=0.1),), step_s=1)
    assert trial(spec, 3600, interval_s=10).estimates()[-1].phase != "air-off"


def test_a_rotameter_that_is_read_now_and_then_is_not_logged_on_change():
    test = trial(steady_sludge(script=OFF_AND_ON), 2000, interval_s=2)
    entered_s = {0, 20, 150, 280, 302, 602}
    by_eye = (each for each in test.items() if each.channel != AIR or each.elapsed_s in entered_s)
    rounded = (r._replace(value=round(r.value, -1)) if r.channel == AIR else r for r in by_eye)
    last = test.estimates(rounded)[-1]
    assert last.kla.status == "measured" and holds(last.kla, 12)


def test_with_offgas_a_misfit_that_has_passed_is_forgotten():
    test = trial(steady_sludge(step_s=2), 5 * 3600, interval_s=30, channels=(AIR, OFFGAS))
    test = replace(test, estimator={"interval": "600 s"})
    wobbling = altered(test, "do1.do", 1200, 2400, lambda r: r.value + 0.3 * sin(r.elapsed_s / 40))
    estimates = test.estimates(wobbling)
    assert "poor-fit" in codes(*estimates) and holds(estimates[-1].our, 40)


def test_a_probe_that_is_outvoted_does_not_fail_the_tanks_fit():
    test = timed(4500, (ProbeSpec(lag_s=20),) * 3)
    last = test.estimates(
        altered(test, "do3.do", 0, 5000, lambda r: r.value + 2 + 0.3 * sin(r.elapsed_s / 40))
    )[-1]
    assert last.excluded_probes == ("do3",) and last.kla.value == near(8, 6)
