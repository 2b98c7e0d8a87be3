"""A quick part of benchmarks/accuracy.py, and the real recordings."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from daq.science.gls import covariance, student_t95
from simulators import kinds
from testbed import ideal_tanks
from testbed.real_runs import PLANT_DAYS, cornell_runs, replayed, score_plant_day
from testbed.scoring import Score, score_case
from testbed.support import public_data
from testbed.targets import BENCHMARK_PLANT, TARGETS
from tests.estimator.helpers import holds, known_miss, near, statuses

LONGER_H = {"SBR": 16, "Fouling probe": 19}  # than one batch; until the probe is wiped


# Each is the target that is missed, and by how much. Any other miss fails the test.
KIND_MISSES = {
    "Air off and on; moving load, lag unset": (["kla final"], "one run ends 8.4 % off, against 8"),
    "Fed as the air comes on": (["our valued"], "OUR has a value 49 % of the time, against 50"),
    "Slug of surfactant": (
        ["kla cover", "kla wrong", "our cover"],
        "cover 59 and 84 %, and 25 % wrong: at low DO, a fall of KLa passes for a rise of load",
    ),
}
IDEAL_MISSES = {"Sludge, air off and on": (["our"], "OUR is 2.1 % off in one run, against 2")}


def assert_met(request, misses, known):
    if known:
        assert set(misses) <= set(known[0])
        known_miss(request, known[1])
    assert misses == []


@pytest.mark.parametrize("kind", TARGETS)
def test_each_kind_of_real_tank_meets_its_targets(kind, request):
    """Two runs of a test, or the first five hours of a plant, at some 170 moments of each."""
    first, longest_s = kinds.case(kind, 0), 3600 * LONGER_H.get(kind, 5)
    cases = [replace(first, duration_s=min(first.duration_s, longest_s))]
    cases += [kinds.case(kind, 1)] if first.duration_s <= 3600 else []
    scores, misses = [score_case(c, seed, c.duration_s // 170) for seed, c in enumerate(cases)], []
    for figure, target in TARGETS[kind].items():
        total = sum((each[figure] for each in scores), Score())
        assert total.updates > (50 if first.interval_s < 300 else 10)
        misses += [f"{figure} {miss}" for miss in target.misses(total)]
    assert_met(request, misses, KIND_MISSES.get(kind))


@pytest.mark.parametrize("case", ideal_tanks.CASES)
def test_errors_are_within_the_targets(case, request):
    scores, misses = [ideal_tanks.score(case, seed) for seed in range(4)], []
    for name, target_pct in ideal_tanks.CASES[case][1].items():
        assert sum(each[name][1] + each[name][2] for each in scores) >= 6  # of 8 intervals
        misses += [name] * (max(each[name][0] for each in scores) >= target_pct)
    assert_met(request, misses, IDEAL_MISSES.get(case))


@pytest.mark.parametrize("seed", range(4))
def test_early_answers_steps_and_flat_do(seed):
    assert ideal_tanks.error_at_half_saturation(seed) < 10
    assert ideal_tanks.error_after_a_step_in_our(seed) < 5
    assert ideal_tanks.measured_values_on_flat_do(seed) == 0


@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_intervals_hold_a_slope_under_correlated_noise(correlation):
    draw, times_s = np.random.default_rng(1), np.arange(200.0)
    design = np.column_stack([np.ones(200), times_s / 200])
    noises = draw.multivariate_normal(
        np.zeros(200), 0.03**2 * correlation ** np.abs(times_s[:, None] - times_s), 300
    )

    def holds_zero(noise):
        line, vague = np.linalg.lstsq(design, noise)[0], np.full(2, 30.0)
        variance = covariance(times_s, design, noise - design @ line, vague, np.zeros(2))[1, 1]
        return abs(line[1]) < 1.96 * variance**0.5

    assert 0.91 < np.mean([holds_zero(noise) for noise in noises]) < 0.99


@pytest.mark.parametrize("freedom", [1, 2, 5, 30])
def test_student_t(freedom):
    assert student_t95(freedom) == near(stats.t.ppf(0.975, freedom), 1)


def test_haverstraw(request):
    folder = public_data("published")
    *earlier, last = replayed(folder / "haverstraw.csv", folder / "haverstraw.toml")
    assert "air-off" not in {each.phase for each in earlier}
    assert statuses(last) == "measured assumed assumed"
    assert holds(last.kla, 3.818) and holds(last.our, 20.7)
    known_miss(request, "KLa is 2.7 % and OUR 1.2 % high: the probe's lag is not known")
    assert (last.kla.value, last.our.value) == (near(3.818, 1), near(20.7, 1))
    assert last.derived["sotr"].value == near(26.9, 1)


def test_cornell_short_runs():
    runs = cornell_runs(public_data("cornell-2019"))
    for published, estimates in runs.values():
        for each in estimates:
            assert each.c_inf.value == near(8.894, 10)
            assert each.kla.status != "measured" or each.kla.value == near(published, 15)
    close = sum(estimates[-1].kla.value == near(kla, 15) for kla, estimates in runs.values())
    assert len(runs) == 24 and close >= 19
    assert runs["575.xls"][1][-1].kla.value == near(23.28, 10)


def test_the_benchmark_plant_with_timed_air_and_too_little_oxygen():
    """OUR is scored only in the last hour, when DO passes 1 mg/L."""
    for figure, score in score_plant_day(public_data("bsm1"), "timed-air").items():
        assert score.updates > 200 and BENCHMARK_PLANT[figure].misses(score) == []


@pytest.mark.parametrize("day", PLANT_DAYS[:2])
def test_the_benchmark_plants_first_hours(day):
    for figure, score in score_plant_day(public_data("bsm1"), day, 3.2 * 3600).items():
        assert score.updates > 400 and BENCHMARK_PLANT[figure].misses(score) == []
