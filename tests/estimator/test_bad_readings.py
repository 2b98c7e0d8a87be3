"""What real probes do to a curve must not bend the result, and nothing may crash it."""

import json
import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.core.notes import LEFT_OUT, Note
from daq.core.session import Mark
from drivers.reading import Channel, Quality, Quantity, Reading
from simulators.tank import ProbeSpec, Step, TankSpec
from testbed.trials import AIR, CO2, OFFGAS, steady_sludge
from tests.estimator.helpers import OFF_AND_ON, holds, near, trial


def rewritten(test, change, device="do1"):
    """The test's readings, with those of one probe passed through `change`; None drops one."""
    for item in test.items():
        if item.channel.device != device:
            yield item
        elif (changed := change(item)) is not None:
            yield changed


def cached(every_s):
    held = {}
    return lambda r: r._replace(value=held.setdefault(r.elapsed_s // every_s, r.value))


FAULTS = {
    "repeated for 5 s": lambda: cached(5),
    "quantised to 0.1": lambda: lambda r: r._replace(value=round(r.value, 1)),
    "a gap of 2 minutes": lambda: lambda r: None if 150 < r.elapsed_s < 270 else r,
    "every third is bad": lambda: (
        lambda r: r._replace(value=None, quality=Quality.BAD) if r.elapsed_s % 3 == 0 else r
    ),
    "a bubble for 8 s in each 100": lambda: (
        lambda r: r._replace(value=r.value + 1.5) if r.elapsed_s % 100 > 91 else r
    ),
    "drops to zero": lambda: lambda r: r._replace(value=0.0) if r.elapsed_s % 37 == 36 else r,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faults_in_one_probes_readings(fault):
    test = trial(TankSpec(kla_per_h=20), 880)
    last = test.estimates(rewritten(test, FAULTS[fault]()))[-1]
    assert (last.run, last.kla.status) == (1, "measured")
    assert (last.kla.value, last.c_inf.value) == (near(20, 2.5), near(9.3, 0.6))


def four_probes(first):
    return trial(TankSpec(kla_per_h=20, probes=(first, *[ProbeSpec()] * 3)), 1700)


def assert_only_do1_is_blamed(last, word, is_left_out=True):
    assert list(last.suspect_probes) == ["do1"]
    assert any(f"probe do1 {word}" in each for each in last.warnings)
    assert last.excluded_probes == ("do1",) * is_left_out
    if is_left_out:
        assert (last.kla.value, last.c_inf.value) == (near(20, 1.5), near(9.3, 0.5))


def test_sound_probes_each_get_a_fit_and_no_blame():
    estimates = four_probes(ProbeSpec()).estimates()
    assert not any(each.suspect_probes for each in estimates)
    assert [own["kla"].value for own in estimates[-1].probes.values()] == [near(20, 3)] * 4


def test_a_probe_that_sticks():
    test, stuck = four_probes(ProbeSpec()), lambda r: r._replace(value=min(r.value, 5.0))
    assert_only_do1_is_blamed(test.estimates(rewritten(test, stuck))[-1], "is stuck")


def test_a_probe_that_reads_what_air_cannot_give():
    assert_only_do1_is_blamed(four_probes(ProbeSpec(gain=0.8)).estimates()[-1], "disagrees")


def test_in_clean_water_a_probe_that_differs_is_named_and_still_counts():
    last = four_probes(ProbeSpec(gain=1.15)).estimates()[-1]
    assert_only_do1_is_blamed(last, "disagrees", is_left_out=False)
    assert last.c_inf.value == near(9.3 * 4.15 / 4, 0.5)


def test_in_process_water_a_probe_that_is_outvoted_does_not_count():
    spec = steady_sludge(script=OFF_AND_ON, probes=(ProbeSpec(gain=0.6), ProbeSpec(), ProbeSpec()))
    last = trial(spec, 1800, interval_s=5).estimates()[-1]
    assert (last.excluded_probes, last.our.value) == (("do1",), near(40, 3))


def test_sulfite_that_reaches_the_probes_a_moment_apart_blames_none():
    probes = tuple(ProbeSpec(lag_s=lag_s) for lag_s in (6, 10, 12, 20))
    spec = TankSpec(probes=probes, script=(Step(840, sulfite_mg_l=20),))
    assert not any(each.excluded_probes for each in trial(spec, 900).estimates())


def test_a_caveat_on_the_readings_reaches_the_figures():
    def doubted(reading):
        return reading._replace(quality=Quality.UNCERTAIN, reason="its cap has expired")

    test = four_probes(ProbeSpec())
    last = test.estimates(rewritten(test, doubted))[-1]
    assert last.kla.status == "assumed" and "its cap has expired" in last.kla.reason
    assert last.excluded_probes == ()


def test_a_probe_that_drifts():
    last = four_probes(ProbeSpec(drift_mg_l_h=2.5)).estimates()[-1]
    assert_only_do1_is_blamed(last, "drifts", is_left_out=False)


def test_a_probe_that_falls_silent():
    test = four_probes(ProbeSpec())
    last = test.estimates(rewritten(test, lambda r: r if r.elapsed_s < 200 else None))[-1]
    assert "probe do1 gives no reading" in last.warnings
    assert (last.kla.status, last.kla.value) == ("measured", near(20, 1.5))


def test_a_probe_that_joins_late_does_not_cost_the_run():
    test = four_probes(ProbeSpec())
    last = test.estimates(rewritten(test, lambda r: r if r.elapsed_s > 700 else None))[-1]
    assert (last.kla.status, last.kla.value) == ("measured", near(20, 1.5))
    assert (last.excluded_probes, len(last.warnings)) == (("do1",), 1)


def test_of_two_probes_the_dead_one_is_blamed():
    test = trial(TankSpec(probes=(ProbeSpec(gain=0, noise_mg_l=0.01), ProbeSpec())), 500)
    last = test.estimates()[-1]
    assert (list(last.suspect_probes), last.kla.value) == (["do1"], near(40, 3))


def test_one_wild_reading_of_air_flow_does_not_turn_the_air_off():
    test, wild = trial(TankSpec(), 500), lambda r: r if r.elapsed_s else r._replace(value=6553.5)
    assert test.estimates(rewritten(test, wild, "air"))[-1].kla.value == near(40, 3)


def test_of_two_probes_that_differ_both_are_named():
    test = trial(TankSpec(kla_per_h=40, probes=(ProbeSpec(), ProbeSpec(gain=1.2))), 500)
    last = test.estimates()[-1]
    assert list(last.suspect_probes) == ["do1", "do2"]
    assert last.c_inf.low < 9.3 + 0.1 and last.c_inf.high > 1.2 * 9.3 - 0.1


def nonsense(seed):
    """Jumps, ramps, flats, gaps and marks, on every channel that the estimator reads."""
    draw = random.Random(seed)
    channels = {Channel.of(f"do{n}", Quantity.DO): 10 for n in range(draw.randint(1, 3))}
    others = {AIR: 50, OFFGAS: 21, CO2: 3, Channel.of("t", Quantity.TEMPERATURE): 45}
    channels |= {each: scale for each, scale in others.items() if draw.random() < 0.5}
    words = ["air off", "air on", "air change", "dose", "reference air", "off-gas", "hello"]
    time_s, interval_s = 0.0, draw.choice([0.2, 1, 5, 240])
    for _ in range(draw.randint(1, 8)):
        start, end, noise = draw.random(), draw.random(), draw.choice([0, 0.003, 0.1])
        end, pace = draw.choice([start, end, 0, 1]), draw.choice([0.1, 3, 20])
        count = draw.choice([1, 3, 10, 60])
        time_s += draw.choice([0, 0, 0, 1e4])
        if draw.random() < 0.4:
            yield Mark(time_s, draw.choice(words))
        for step in range(count):
            time_s += interval_s
            level = end + (start - end) * math.exp(-pace * step / count)
            for channel, scale in channels.items():
                value = scale * ((start if channel is AIR else level) + draw.gauss(0, noise))
                yield Reading(channel, time_s, None if draw.random() < 0.03 else value)


@pytest.mark.filterwarnings("error")
@settings(max_examples=30)
@given(st.integers(0, 10**9), st.booleans(), st.sampled_from(["dry-co2-free", "dry", "wet"]))
def test_nonsense_gives_well_formed_estimates(seed, clean, gas):
    spec = TankSpec() if clean else steady_sludge(probes=(ProbeSpec(lag_s=seed % 3 * 10),))
    for estimate in trial(spec, 0, offgas={"gas": gas}).estimates(nonsense(seed)):
        json.dumps(estimate.as_json(), allow_nan=False)
        for figure in (estimate.kla, estimate.c_inf, estimate.our, *estimate.derived.values()):
            if figure.value is None:
                assert figure.status == "unavailable" and figure.reason
            else:
                assert figure.low <= figure.value <= figure.high


@pytest.mark.parametrize("bubbles_per_h", [0, 20])
def test_bubbles_on_a_probe_in_sludge_are_left_out_and_told(bubbles_per_h):
    spec = steady_sludge(script=OFF_AND_ON, probes=(ProbeSpec(bubbles_per_h=bubbles_per_h),))
    estimates = trial(spec, 2400).estimates()
    is_told = any("bubbles" in warning for each in estimates for warning in each.warnings)
    assert is_told == bool(bubbles_per_h) == (estimates[-1].kla.status == "assumed")
    assert holds(estimates[-1].kla, 12) and estimates[-1].kla.value == near(12, 10)


def test_a_probe_that_someone_has_left_out_is_not_blamed():
    def left_out(reading):
        reason = Note("left out: in the way", LEFT_OUT)
        return reading if reading.elapsed_s < 100 else reading._replace(value=None, reason=reason)

    test = four_probes(ProbeSpec())
    last = test.estimates(rewritten(test, left_out))[-1]
    assert (last.warnings, last.suspect_probes, last.kla.value) == ((), {}, near(20, 1.5))
