"""Respirograms and bottles that are written from the oxygen balance."""

import numpy as np
import pytest
from pytest import approx

from daq.core.errors import InputError
from tests.reports.rig import holds, recording, report, results_of_checks

GIVEN = {"kla": "20 1/h", "yield": "0.6"}


def dosed(uptake, hours, drops=(), marks=(), noise=0.01, lag_s=0, seed=0):
    """DO in a vessel with a KLa of 20 /h and a baseline of 8 mg/L. `uptake` is Rs, by seconds."""
    rows, water, probe, random = [], 8.0, 8.0, np.random.default_rng(seed)
    for t in range(int(3600 * hours)):
        water += (20 * (8 - water) - uptake(t)) / 3600 - dict(drops).get(t, 0)
        probe += (water - probe) / (lag_s + 1)
        if t % 10 == 0:
            rows.append((t, {"do.do": probe + random.normal(0, noise)}))
    return [recording(rows, marks=marks)]


def pulse(oxygen_mg_l, from_s=600, for_s=360):
    return lambda t: 3600 * oxygen_mg_l / for_s * (from_s <= t < from_s + for_s)


def decaying(oxygen_mg_l, per_h):
    return lambda t: oxygen_mg_l * per_h * np.exp(-per_h * (t - 600) / 3600) * (t >= 600)


@pytest.mark.parametrize(
    ("fast", "slow", "lag_s"),
    [
        (pulse(4), decaying(6, 1.5), 0),
        (decaying(4, 15), decaying(6, 1.5), 15),
        (pulse(4, for_s=900), decaying(6, 2.5), 15),
    ],
)
def test_slowly_biodegradable_cod_is_counted_and_told_apart(fast, slow, lag_s):
    vessel = dosed(lambda t: fast(t) + slow(t), 4, lag_s=lag_s)
    given = GIVEN | {"dilution": "20", "cod": "700 mg/L", "sample_do": "8 mg/L"}
    made = report("respirogram", vessel, **given).as_json()
    for key, truth in {"bcod": 500, "rbcod": 200, "sbcod": 300, "nbcod": 200}.items():
        assert holds(made[key], truth), key
        assert made[key]["value"] == approx(truth, rel=0.08), key
    assert made["warnings"] == []


def test_a_record_that_ends_before_do_is_back_says_so_and_widens_its_interval():
    vessel = dosed(lambda t: pulse(4)(t) + decaying(6, 1.5)(t), 1)
    made = report("respirogram", vessel, **GIVEN).as_json()
    assert holds(made["oxygen_consumed"], 10)
    assert "under the baseline" in made["warnings"][0]
    assert report("respirogram", vessel).as_json()["kla"]["status"] == "unavailable"


@pytest.mark.parametrize("sample_do", [None, "0 mg/L"])
def test_the_do_that_a_sample_takes_as_it_mixes_is_no_uptake(sample_do):
    vessel = dosed(pulse(6, for_s=600), 1, drops=[(600, 0.8)])
    made = report("respirogram", vessel, dilution="10", sample_do=sample_do, **GIVEN).as_json()
    assert made["oxygen_consumed"]["value"] == approx(6, rel=0.02)
    assert made["rs"]["value"] == approx(36, rel=0.05)
    assert len(made["warnings"]) == (sample_do is None)


def test_mixing_that_a_slow_probe_hides_is_in_the_interval():
    vessel = dosed(pulse(3, for_s=300), 1, drops=[(600, 0.8)], lag_s=40)
    made = report("respirogram", vessel, dilution="10", **GIVEN).as_json()
    assert holds(made["oxygen_consumed"], 3)


def test_a_small_dose_is_found_after_a_large_one():
    large, small = pulse(20, for_s=720), pulse(2, 4200, 720)
    vessel = dosed(lambda t: large(t) + small(t), 2, marks=[(600, "standard"), (4200, "sample")])
    made = report("respirogram", vessel, kla="20 1/h", cod_standard="60 mg/L", dilution="20")
    assert made.results["bcod"].value == approx(120, rel=0.03)


def bottles(*slopes_mg_l_h, celsius=20):
    return [
        recording(
            [
                (t, {"a.do": 7 - slope * t / 3600, "a.temperature": celsius})
                for t in range(0, 300, 9)
            ],
            f"{number}.csv",
        )
        for number, slope in enumerate(slopes_mg_l_h)
    ]


@pytest.mark.parametrize(("celsius", "sour"), [(15, 10 * 1.07**5), (25, 10 / 1.05**5), (35, None)])
def test_sour_at_20_degrees(celsius, sour):
    made = report("our", bottles(30, celsius=celsius), vss="3 g/L").as_json()
    assert made["sour"]["value"] == approx(10)
    assert made["sour_20"]["value"] == (sour and approx(sour, rel=1e-4))


def test_a_series_of_dilutions():
    made = report("our", bottles(40, 20, 10), dilution=["2", "4", "8"])
    assert [row["our"]["value"] for row in made.as_json()["dilutions"]] == approx([80] * 3)
    assert made.results["our"].value == approx(80)
    starved = report("our", bottles(40, 17, 6), dilution=["2", "4", "8"])
    assert results_of_checks(starved)["A dilution's OUR from the mean"] == "warn"
    with pytest.raises(InputError, match="given 2 times, for 3 falls"):
        report("our", bottles(40, 20, 10), dilution=["2", "4"])
