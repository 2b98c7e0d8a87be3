"""Reports on tanks that break a usual assumption. Each record is written from its balance."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from daq.config.file import parse_config
from daq.reports.analysis.source import Source
from daq.reports.kinds.fit import fit_curve
from drivers.reading import Quality
from simulators.tank import ProbeSpec, Step, TankSpec
from tests.reports.rig import holds, recording, report, results_of_checks, simulated, tables

STANDARD = {"t.temperature": 20, "t.pressure": 101.325}
CLEAN = {"name": "t", "water": "clean", "volume": "100 m3", "diffuser_depth": "4.5 m"}
SLUDGE = {"name": "t", "water": "process", "volume": "1000 m3", "c_inf_20": "10.5 mg/L"}
# Benson and Krause at 20 °C: saturation over that of fresh water.
SALT_20, SALT_35 = 8.081 / 9.092, 7.396 / 9.092


def curves(*probes, start=0.3, name="test.csv", more=STANDARD, step_s=30):
    """Each probe is a rate and a plateau."""
    noise = np.random.default_rng(len(name))
    rows = [
        (
            t,
            {
                f"do{n}.do": end + (start - end) * math.exp(-k * t / 3600) + noise.normal(0, 0.005)
                for n, (k, end) in enumerate(probes, 1)
            }
            | more,
        )
        for t in range(0, int(5 * 3600 / probes[0][0]), step_s)
    ]
    return recording(rows, name)


def clean_water(*recordings, tank=None, **limits):
    config = {"tank": CLEAN | (tank or {}), "report": limits}
    return report("clean-water", recordings, config).as_json()


def changed(made, change):
    items = [change(index, item) for index, item in enumerate(made.items())]
    return replace(made, items=lambda: iter(items))


@pytest.mark.parametrize("fourth", [7.05, 9.3])
def test_every_sampling_point_counts_in_clean_water_and_one_that_differs_is_named(fourth):
    made = clean_water(curves(*[(kla, 10.5) for kla in (8.0, 8.1, 7.9, fourth)]))
    truth = 100 * 10.5 * (24 + fourth) / 4 / 1000
    assert [made[key]["value"] for key in ("sotr", "sotr_standard")] == approx([truth] * 2, 3e-3)
    assert any("do4" in warning and "still counts" in warning for warning in made["warnings"])


def test_two_probes_that_differ_give_a_rough_figure_unless_they_are_far_apart():
    sotr = clean_water(curves((15, 10.5), (18, 10.5)))["sotr"]
    assert (sotr["status"], sotr["value"]) == ("assumed", approx(1.05 * 16.5, rel=0.01))
    assert holds(sotr, 1.05 * 12) and holds(sotr, 1.05 * 21)
    assert clean_water(curves((15, 10.5), (45, 10.5), step_s=5))["sotr"]["status"] == "unavailable"


def test_an_impossible_temperature_is_left_out_of_the_mean():
    def glitch(index, item):
        return (
            item._replace(value=85.0)
            if item.channel.name == "temperature" and index % 33 == 1
            else item
        )

    made = clean_water(changed(curves((12, 10.2)), glitch))
    assert made["kla20"]["value"] == approx(12, rel=5e-3)
    assert any("outside 0 to 40" in warning for warning in made["warnings"])


def test_beta_has_no_bearing_on_clean_water():
    short = curves((12, 10.2), step_s=2)
    short = recording(
        [(i.elapsed_s, {i.channel.id: i.value}) for i in short.items() if i.elapsed_s < 200]
    )
    made = clean_water(short, tank={"c_inf_20": "10.2 mg/L", "beta": 0.9})
    assert (made["kla"]["status"], made["kla"]["value"]) == ("assumed", approx(12, rel=0.03))
    assert made["sotr_log_deficit"]["value"] == approx(12.24, rel=0.02)


def test_a_caveat_reaches_what_rests_on_it_and_nothing_else():
    def doubted(_, item):
        is_air = item.channel.device == "air"
        return item._replace(quality=Quality.UNCERTAIN, reason="unit assumed") if is_air else item

    made = clean_water(changed(curves((12, 10.2), more=STANDARD | {"air.air_flow": 100}), doubted))
    assert (made["sotr"]["status"], made["sote"]["status"]) == ("measured", "assumed")
    assert "unit assumed" in made["sote"]["reason"]


def test_typed_conditions_are_assumed_and_each_run_has_its_own_solids():
    typed = {
        "temperature": "20 degC",
        "pressure": "1 atm",
        "air_flow": "100 Nm3/h",
        "power": "3 kW",
    }
    runs = [curves((12, 10.44), name=name, more={}) for name in ("a", "bb")]
    made = clean_water(*runs, tank=typed, tds=["1000 mg/L", "1800 mg/L"])
    assert made["kla"]["status"] == "measured"
    assert {made[key]["status"] for key in ("kla20", "sotr", "sote", "sae")} == {"assumed"}
    for key, truth in {"kla20": 12, "sotr": 12.528, "sote": 41.86, "sae": 4.176}.items():
        corrected = [row[f"{key}_1000_tds"]["value"] for row in made["tds"]]
        assert corrected == approx([truth, 0.9257 * truth], rel=4e-3)
    assert made["sote_per_depth"]["value"] == approx(41.86 / 4.5, rel=4e-3)
    unmatched = clean_water(*runs, tank=typed, tds=["1 g/L"] * 3)
    assert (unmatched["sotr"], unmatched["sotr_1000_tds"]["value"]) == (made["sotr"], None)
    assert any("3 values of dissolved solids for 2 runs" in each for each in unmatched["warnings"])


@pytest.mark.parametrize(
    ("rule", "omega"),
    [
        ("barometric", 83.5 / 101.325),
        ("depth", (83.5 + 29.376 - 2.338) / (101.325 + 29.376 - 2.338)),
    ],
)
def test_omega_is_a_choice_and_is_printed_with_tau(rule, omega):
    high = curves((12, 10), more=STANDARD | {"t.pressure": 83.5})
    made = clean_water(high, tank={"diffuser_depth": "9 m", "omega": rule})
    assert (made["omega"]["value"], made["tau"]["value"]) == approx((omega, 1), rel=1e-4)
    assert (made["sotr"]["value"], made["tank"]["omega_rule"]) == (approx(12 / omega, 4e-3), rule)


@pytest.mark.parametrize("beta", [{}, {"beta": SALT_20}])
def test_salt_is_counted_once(beta):
    c_inf = SALT_20 * 10.5
    brackish = curves((8, c_inf - 25 / 8), start=2, more=STANDARD | {"t.salinity": 20})
    made = report("process", [brackish], {"tank": SLUDGE | beta}).as_json()
    assert made["c_inf"]["value"] == approx(c_inf, rel=1e-3)
    for key, truth in {"our": 25, "sotr_pw": 8 * c_inf}.items():
        assert holds(made[key], truth)
        assert made[f"{key}_standard"]["value"] == approx(truth, rel=0.01)


def test_seawater_has_its_beta_and_its_effective_depth():
    sea = curves((12, SALT_35 * 10.44), name="sea", more=STANDARD | {"t.salinity": 35})
    made = report("alpha", [curves((12, 10.44)), sea], {"tank": CLEAN})
    assert made.results["beta"].value == approx(SALT_35, rel=3e-3)
    alone = report("clean-water", [sea], {"tank": CLEAN})
    assert alone.results["effective_depth"].value == approx(1.5, abs=0.02)
    assert results_of_checks(alone)["Dissolved solids"] == "warn"


def test_the_floc_takes_the_beta_that_the_filtrate_measured():
    c_inf = 0.95 * 10.44
    waters = [(12, 10.44), (7.2, c_inf - 15 / 7.2), (10.8, c_inf)]
    sources = [curves(each, start=2, name="x" * n) for n, each in enumerate(waters, 1)]
    made = report("alpha", sources, {"tank": CLEAN}, our="15 mg/L/h").as_json()
    figures = [made[key]["value"] for key in ("beta", "alpha_standard", "alpha_steady", "kla_floc")]
    assert figures == approx([0.95, 0.6, 0.6, 21.6], rel=0.02)


def sludge(*script, probes, kla=10.0):
    spec = TankSpec(1000, kla, 1000, c_inf_mg_l=10.5, our_mg_l_h=30, power_kw=25)
    return replace(spec, initial_do_mg_l=10.5 - 30 / kla, probes=probes, script=script)


@pytest.mark.parametrize(
    "probes",
    [(ProbeSpec(45, 0.01),), (ProbeSpec(5, 0.01),) * 2 + (ProbeSpec(5, 0.01, gain=0.6),)],
    ids=["a slow probe", "a probe that reads low"],
)
def test_the_uptake_with_the_air_off_is_true_despite(probes):
    spec = sludge(Step(600, air=0), Step(840, air=1), probes=probes)
    made = report("process", [simulated(spec, 2700, step_s=10)], tables(spec)).as_json()
    for key, truth in {"our": 30, "c_inf": 10.5, "sotr_pw": 105}.items():
        assert (made[key]["status"], made[key]["value"]) == ("measured", approx(truth, rel=0.03))
    assert holds(made["our"], 30)
    assert holds(made["air_offs"][0]["our"], 30)


def test_air_steps_measure_uptake_and_transfer_with_no_expected_c_inf():
    spec = sludge(Step(600, air=2.4), Step(2400, air=0.8), probes=(ProbeSpec(),), kla=6)
    clean = {"clean_kla20": "12 1/h", "clean_air_flow": "1000 Nm3/h"}
    made = report("process", [simulated(spec, 6000, step_s=10)], tables(spec, **clean)).as_json()
    sotr = 6 * 0.8**0.8 * 10.5
    truths = {"our": 30, "c_inf": 10.5, "otr": 30, "sae": sotr / 20}
    for key, truth in (truths | {"alpha_sote": 100 * sotr / 800 / 0.2993}).items():
        assert (made[key]["status"], made[key]["value"]) == ("measured", approx(truth, rel=0.06))
        assert holds(made[key], truth), key
    assert "air steps" in made["summary"]
    assert (made["alpha"]["status"], made["alpha"]["value"]) == ("assumed", approx(0.5, rel=0.06))


def fitted(made, config=None):
    return fit_curve(Source(made, parse_config(config or {}).settings), False, None).as_json()


def test_bubbles_that_sit_on_the_probe_bend_no_fit():
    def bubbled(_, item):
        is_on = item.channel.name == "do" and item.elapsed_s % 330 > 275
        return item._replace(value=item.value + 1.5) if is_on else item

    made = changed(curves((6, 10.2), step_s=5), bubbled)
    figures = [fitted(made)["kla"], *(clean_water(made)[key] for key in ("kla", "kla_standard"))]
    assert [figure["value"] for figure in figures] == approx([6] * 3, rel=0.02)


@pytest.mark.parametrize(("kla", "mixing_s"), [(6.4, 10), (6.4, 120), (25, 30)])
def test_fit_takes_the_fall_after_a_dose_of_peroxide_and_not_the_dose(kla, mixing_s):
    def do(t):
        since_s = max(t - 300, 0)
        return 5 + 9 * (math.exp(-kla * since_s / 3600) - math.exp(-since_s / mixing_s))

    found = fitted(recording([(t, {"do.do": do(t)}) for t in range(0, 3000, 5)]))["kla"]
    assert found["value"] == approx(kla, rel=0.05)


def test_fit_does_not_call_measured_what_a_slow_probe_has_bent():
    spec = TankSpec(kla_per_h=80, probes=(ProbeSpec(lag_s=20),))
    fit = fitted(simulated(spec, 300), tables(spec, "clean"))
    assert fit["kla"]["status"] == "assumed"
    assert any("lag" in warning for warning in fit["warnings"])


def off_gas(gas_at, marks=(), analyser=None, probes=(2.0,)):
    tank = {"air.air_flow": 1000, "t.temperature": 25, "t.pressure": 101.325}
    tank |= {f"do{n}.do": do + 0.01 * n for n, do in enumerate(probes, 1)}
    noise = np.random.default_rng(0)
    rows = [
        (t, {k: v + noise.normal(0, 0.003) for k, v in (tank | gas_at(t)).items()})
        for t in range(0, 1200, 10)
    ]
    config = {"tank": SLUDGE} | ({"offgas": analyser} if analyser else {})
    return report("offgas", [recording(rows, marks=marks)], config).as_json()


# Dry gas at an OTE of 15 %: 17.81/(100 − 17.81 − 3.18) is 0.85 of 20.95/79.01.
GAS = {"gas.offgas_o2": 17.81, "gas.offgas_co2": 3.18}
ON_AIR_FIRST = [(0, "reference air"), (400, "off-gas")]


@pytest.mark.parametrize(("analyser", "ote"), [(None, 15), ({"gas": "dry-co2-free"}, 18.24)])
def test_measured_co2_is_used_unless_the_gas_is_said_to_be_scrubbed(analyser, ote):
    assert off_gas(lambda _: GAS, analyser=analyser)["ote"]["value"] == approx(ote, abs=0.03)


@pytest.mark.parametrize("humidity", [0.05, 0.95])
def test_the_unknown_humidity_of_reference_air_is_in_the_interval(humidity):
    def gas_at(t):
        dry = {"gas.offgas_o2": 20.95, "gas.offgas_co2": 0.04} if t < 400 else GAS
        water = (humidity if t < 400 else 1) * 3.17 / 101.325
        return {key: value * (1 - water) for key, value in dry.items()}

    ote = off_gas(gas_at, ON_AIR_FIRST, {"gas": "wet"})["ote"]
    assert holds(ote, 15)
    assert "reference air of unknown humidity" in ote["reason"]


def test_off_gas_that_was_marked_as_reference_air_is_refused():
    made = off_gas(lambda _: {"gas.offgas_o2": 20.11}, ON_AIR_FIRST)
    assert (made["ote"]["status"], made["ote"]["value"]) == ("assumed", approx(5.02, abs=0.05))
    assert any("20.11" in warning for warning in made["warnings"])


def test_a_probe_far_from_the_others_is_left_out_of_alpha_sote():
    sound, with_bad = (off_gas(lambda _: GAS, probes=each) for each in [(2, 2), (2, 2, 8.9)])
    assert with_bad["alpha_sote"]["value"] == approx(sound["alpha_sote"]["value"], rel=1e-3)
    assert any("do3" in warning for warning in with_bad["warnings"])
