"""Each kind of report against a tank whose truth is known, or against published figures."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import curve_fit

from daq.core.errors import InputError
from simulators.scenarios import SCENARIOS
from simulators.tank import ProbeSpec, Step
from tests.reports import cases
from tests.reports.rig import holds, recording, report, results_of_checks, simulated, tables
from tests.science.published import HAVERSTRAW, HAVERSTRAW_TANK

ONE_PROBE = replace(cases.CLEAN, probes=(ProbeSpec(lag_s=12),))


def test_sotr_from_four_probes_and_three_runs_is_within_one_per_cent():
    made = cases.clean_water().as_json()
    assert made["sotr"]["value"] == approx(cases.CLEAN_SOTR_KG_H, rel=0.01)
    assert holds(made["sotr"], cases.CLEAN_SOTR_KG_H)
    assert (made["sotr"]["unit"], made["sotr"]["status"]) == ("kg/h", "measured")
    assert made["sote"]["value"] == approx(100 * cases.CLEAN_SOTR_KG_H / 0.2993 / 1500, rel=0.01)
    assert made["sae"]["value"] == approx(cases.CLEAN_SOTR_KG_H / 36, rel=0.01)
    for method in ("standard", "lag_corrected", "log_deficit"):
        assert made[f"sotr_{method}"]["value"] == approx(cases.CLEAN_SOTR_KG_H, rel=0.02)
    assert (len(made["runs"]), len(made["probes"])) == (3, 12)
    assert made["missing"] == ["diffuser_depth under [tank]"]


def test_a_sound_test_passes_every_check_but_that_of_its_slow_probes():
    results = results_of_checks(cases.clean_water())
    assert [name for name, result in results.items() if result != "pass"] == [
        "Probe lag × KLa, for the standard fit"
    ]


def test_a_client_can_repeat_the_standard_fit_from_the_table():
    row = cases.clean_water().as_json()["standard_fits"][5]
    readings = [
        (item.elapsed_s - row["from_s"], item.value)
        for item in cases.clean_water_recording().items()
        if item.channel.id == f"{row['probe']}.do"
        and row["from_s"] <= item.elapsed_s <= row["to_s"]
    ]
    theirs, _ = curve_fit(
        lambda t, kla, c_inf, c0: c_inf - (c_inf - c0) * np.exp(-kla * t / 3600),
        *np.array(readings).T,
        p0=(10, 10, 0),
    )
    ours = [row[key]["value"] for key in ("kla_standard", "c_inf_standard", "c0")]
    assert (len(readings), *theirs) == approx((row["n"], *ours), rel=1e-4)


def test_the_worked_clean_water_example():
    fits = dict(enumerate(zip((7.8, 8.0, 8.1, 8.3), (11.30, 11.25, 11.20, 11.15), strict=True)))
    rows = [
        (t, {f"do{n}.do": c * (1 - np.exp(-kla * t / 3600)) for n, (kla, c) in fits.items()})
        for t in range(0, 2400, 30)
    ]
    tank = {"name": "t", "water": "clean", "volume": "500 m3", "temperature": "15 degC"}
    tank |= {"pressure": "99 kPa", "air_flow": "500 Nm3/h", "power": "12 kW"}
    made = report("clean-water", [recording(rows)], {"tank": tank}).as_json()
    figures = [made[key]["value"] for key in ("sotr", "sote", "sae")]
    assert figures == approx([46.94, 31.4, 3.91], rel=1.5e-3)


def test_with_no_config_the_missing_inputs_are_named_and_the_rest_is_given():
    rows = [(t, {"do.do": 9 - 9 * np.exp(-t / 180)}) for t in range(0, 900, 10)]
    made = report("clean-water", [recording(rows)]).as_json()
    assert (made["kla"]["value"], made["c_inf"]["value"]) == approx((20, 9), rel=1e-3)
    assert (made["sotr"]["value"], made["sotr"]["status"]) == (None, "unavailable")
    assert all(word in made["sotr"]["reason"] for word in ("temperature", "volume"))
    assert "air_flow" in made["sote"]["reason"]
    assert "power" in made["sae"]["reason"]


def test_runs_at_other_air_flows_are_not_replicates_and_give_the_exponent():
    recordings = [
        simulated(replace(ONE_PROBE, script=(Step(0, air=air),)), 800, seed, name=f"{seed}.csv")
        for seed, air in enumerate([1, 1, 1.5, 2])
    ]
    made = report("clean-water", recordings, tables(ONE_PROBE, "clean", diffuser_depth="6 m"))
    figures = made.as_json()
    assert figures["kla"]["value"] == approx(24, rel=0.02)
    assert figures["air_flow_exponent"]["value"] == approx(0.8, abs=0.04)
    assert figures["c_inf_20_mid_depth"]["value"] == approx(9.092 * (1 + 6 / 20.7), rel=1e-3)
    assert results_of_checks(made)["Replicate runs"] == "warn"


def test_a_dead_probe_and_a_run_cut_short_are_named_and_bend_nothing():
    probes = (ProbeSpec(lag_s=12, spike_rate=0.02),) * 2 + (ProbeSpec(gain=0.3),)
    spec = replace(cases.CLEAN, probes=probes)
    made = report("clean-water", [simulated(spec, 1200)], tables(spec, "clean"))
    assert made.results["sotr"].value == approx(cases.CLEAN_SOTR_KG_H, rel=0.02)
    assert any("do3" in warning for warning in made.warnings)
    assert any("run 2 is too short" in warning for warning in made.warnings)


def test_limits_are_settings():
    config = tables(ONE_PROBE, "clean")
    config["report"] = {"min_probes": 1, "truncation": "30 %", "max_temperature": "50 degF"}
    made = report("clean-water", [simulated(ONE_PROBE, 800)], config)
    assert results_of_checks(made)["Probes with a result"] == "pass"
    assert results_of_checks(made)["Water temperature"] == "warn"
    assert made.as_json()["standard_fits"][0]["c0"]["value"] == approx(0.3 * 11.2, abs=0.15)


@pytest.mark.parametrize(("m", "model"), [(1, "asce"), (2, "lee")])
def test_the_process_report_tells_the_models_apart(m, model):
    made = cases.process(m).as_json()
    assert holds(made["m"], m)
    assert not holds(made["m"], 3 - m)
    assert f"agrees with {model}" in made["summary"]
    assert (made["our"]["status"], made["our"]["value"]) == ("measured", approx(40, rel=0.03))
    assert made["sotr_pw"]["value"] == approx(0.05 * (200 - (m - 1) * 40), rel=0.03)
    rows = [row for row in made["methods"] if row["model"] == model]
    assert len(rows) == 3
    assert all(holds(row["kla"], 20) and holds(row["our"], 40) for row in rows)
    for row in rows:
        assert (row["kla"]["value"], row["our"]["value"]) == approx((20, 40), rel=0.04)


def haverstraw(tank, model="asce", **options):
    rows = [(t, {"do.do": do}) for t, do in zip(*HAVERSTRAW, strict=True)]
    return report(
        "process", [recording(rows)], {"tank": tank, "estimator": {"model": model}}, **options
    ).as_json()


def test_haverstraw():
    made = haverstraw(HAVERSTRAW_TANK)
    for key, published in {"kla": 3.818, "our": 20.71, "sotr_pw": 26.9}.items():
        assert made[f"{key}_standard"]["value"] == approx(published, rel=1e-3)
        assert holds(made[key], published)
    assert (made["our"]["status"], made["m"]["status"]) == ("assumed", "unavailable")
    lee = haverstraw(HAVERSTRAW_TANK | {"c_inf_20": "10.35 mg/L"}, "lee")
    assert lee["our_standard"]["value"] == approx(12.73, rel=1e-3)
    assert holds(lee["our_lee"], 12.73)


@pytest.mark.xfail(strict=True, reason="the estimator is 2.7, 1.2 and 2.6 % high")
def test_haverstraws_results_are_the_published_ones():
    made = haverstraw(HAVERSTRAW_TANK)
    figures = [made[key]["value"] for key in ("kla", "our", "sotr_pw")]
    assert figures == approx([3.818, 20.71, 26.9], rel=1e-3)


@pytest.mark.xfail(strict=True, reason="the estimator is 1.0 % high")
def test_haverstraws_uptake_under_lees_model_is_the_published_one():
    lee = haverstraw(HAVERSTRAW_TANK | {"c_inf_20": "10.35 mg/L"})
    assert lee["our_lee"]["value"] == approx(12.73, rel=1e-3)


def test_m_needs_a_c_inf_that_is_known_apart_from_the_run():
    assert holds(haverstraw(HAVERSTRAW_TANK, our="19.4 mg/L/h")["m"], 20.71 / 19.4)
    by_depth = {key: value for key, value in HAVERSTRAW_TANK.items() if key != "c_inf_20"}
    made = haverstraw(by_depth | {"diffuser_depth": "4 m"}, our="19.4 mg/L/h")
    assert "c_inf_20" in made["m"]["reason"]
    assert made["m"]["value"] is None


def test_steady_do_gives_kla_only_with_an_uptake_rate():
    spec = replace(cases.SLUDGE, initial_do_mg_l=160.5 / 20.5, script=())
    steady, config = [simulated(spec, 600)], tables(spec, **cases.SLUDGE_TANK)
    assert not report("process", steady, config).results["kla"].known
    kla = report("process", steady, config, our="40 mg/L/h").as_json()["kla"]
    assert (kla["status"], kla["value"]) == ("assumed", approx(20, rel=0.03))


def test_surveys_cancel_the_analysers_error_and_show_fouling():
    made = cases.offgas().as_json()
    assert holds(made["ote"], 100 * 6 / (0.2993 * 150))
    assert made["our"]["value"] == approx(120, rel=0.02)
    truths = [100 * 0.05 * kla * 10 / (0.2993 * 150) / 35 for kla in (20, 18, 16)]
    assert [row["alpha_f"]["value"] for row in made["sessions"]] == approx(truths, rel=0.02)
    assert holds(made["alpha_f_change"], -20)


@pytest.mark.parametrize("flows_are_marked", [True, False])
def test_the_worked_hood_survey(flows_are_marked):
    hoods = [(18.0, 2.5, 3, 1), (17.6, 2.7, 2, 2), (17.2, 2.9, 1, 3)]
    names = ("gas.offgas_o2", "gas.offgas_co2", "hood.air_flow", "do.do")
    rows = [(t, dict(zip(names, hoods[t // 200], strict=True))) for t in range(0, 600, 10)]
    marks = [(200 * n, f"Position {n}") for n in range(3)]
    if flows_are_marked:
        rows = [(t, values | {"hood.air_flow": 500}) for t, values in rows]
        marks = [(t, f"{text}, flow {3 - t // 200} Nm3/h, area 20 m2") for t, text in marks]
    tank = {"name": "t", "water": "process", "temperature": "18 degC", "pressure": "100 kPa"}
    config = {"tank": tank | {"beta": 0.99, "c_inf_20": "10.5 mg/L"}, "offgas": {"gas": "dry"}}
    config["report"] = {"hood_area": "2 m2"}
    made = report("offgas", [recording(rows, marks=marks)], config).as_json()
    assert (made["ote"]["value"], made["alpha_sote"]["value"]) == approx((16.014, 19.869), abs=1e-3)
    assert made["air_flow"]["value"] == (approx(60) if flows_are_marked else None)


def test_co2_that_is_neither_measured_nor_scrubbed_is_said_to_be_assumed():
    spec = replace(cases.HOODED, respiratory_quotient=1, offgas_gain=1, script=())
    config = tables(spec) | {"offgas": {"gas": "dry"}}
    made = report("offgas", [simulated(spec, 400, offgas=True)], config).as_json()
    assert (made["our"]["status"], made["our"]["value"]) == ("assumed", approx(120, rel=0.03))
    assert "respiratory quotient" in made["ote"]["reason"]


def test_off_gas_is_not_read_while_the_air_is_off():
    spec = replace(cases.SLUDGE, initial_do_mg_l=160.5 / 20.5)
    made = report("offgas", [simulated(spec, 1500, offgas=True)], tables(spec, **cases.SLUDGE_TANK))
    assert made.results["our"].value == approx(40, rel=0.04)


def test_bottles_are_corrected_for_the_blank_and_the_dilution():
    made = cases.our().as_json()
    assert made["our"]["value"] == approx((36 - 1) * 2, rel=0.01)
    assert made["sour"]["value"] == approx(70 / 3, rel=0.01)
    assert holds(made["critical_do"], 1.5)
    assert results_of_checks(cases.our())["Replicates"] == "pass"


def test_lees_dilution_example_with_a_blank_probe_and_a_bottle_that_starts_too_low():
    rows = [
        (t, {"a.do": 7 - 4.5 * t / 420, "low.do": 1.9 - t / 420, "water.do": 8.0})
        for t in range(0, 421, 60)
    ]
    made = report("our", [recording(rows)], dilution="2", blank=["water"])
    assert made.results["our"].value == approx(77.1, abs=0.05)
    assert made.warnings == ["run 2 starts too low and is left out"]


def test_alpha_and_beta():
    made = cases.alpha().as_json()
    assert made["alpha"]["value"] == approx(20 / 32, rel=0.03)
    assert made["beta"]["value"] == approx(10 / 10.3, rel=0.01)
    assert any("do not rely on α′" in warning for warning in made["warnings"])


def test_where_lee_is_right_alpha_prime_is_the_true_ratio():
    clean = replace(ONE_PROBE, temperature_c=20, pressure_kpa=101.325, c_inf_mg_l=10, script=())
    waste = replace(clean, our_mg_l_h=50, uptake_factor=2, initial_do_mg_l=2)
    recordings = [simulated(spec, 900, name=f"{n}.csv") for n, spec in enumerate([clean, waste])]
    made = report("alpha", recordings, tables(waste), our="50 mg/L/h")
    figures = [made.results[key].value for key in ("alpha_prime", "alpha_steady", "kla_floc")]
    assert figures == approx([1, 0.5, 24], rel=0.03)
    assert not report("alpha", recordings, tables(waste)).results["beta"].known


def test_alpha_needs_one_air_flow():
    specs = [replace(ONE_PROBE, script=(Step(0, air=air),)) for air in (1, 1.5)]
    made = report("alpha", [simulated(spec, 600, step_s=5) for spec in specs], tables(ONE_PROBE))
    assert made.results["alpha"].needs == ("runs at the same air flow",)


def test_a_respirogram_of_a_standard_and_a_sample():
    made = cases.respirogram().as_json()
    truths = {"oxygen_consumed": 4, "yield": 2 / 3, "bcod": 300, "nbcod": 150, "kla": 20}
    truths |= {"rs": 40, "removal_rate": 120, "specific_removal_rate": 24 * 120 / 2500}
    for key, truth in truths.items():
        assert holds(made[key], truth), key
        assert made[key]["value"] == approx(truth, rel=0.15)


@pytest.mark.parametrize("kind", ["clean-water", "offgas", "our", "alpha", "respirogram"])
def test_a_recording_with_nothing_in_it_is_refused(kind):
    flat = simulated(replace(cases.SLUDGE, our_mg_l_h=0, initial_do_mg_l=9.78, script=()), 400)
    with pytest.raises(InputError):
        report(kind, [flat])


def test_one_recording_given_twice_is_no_replicate():
    with pytest.raises(InputError, match="same readings"):
        report("clean-water", [cases.clean_water_recording()] * 2)


def _survey(*marks):
    """Three hood positions of ten minutes each, whose weighted OTE is 16.014 %."""
    hoods = [(18.0, 2.5, 3, 1), (17.6, 2.7, 2, 2), (17.2, 2.9, 1, 3)]
    channels = ("gas.offgas_o2", "gas.offgas_co2", "hood.air_flow", "do1.do")
    rows = [(s, dict(zip(channels, hoods[s // 600], strict=True))) for s in range(0, 1800, 10)]
    tank = {"name": "pilot", "water": "process", "volume": "500 m3", "temperature": "18 degC"}
    marked = recording(rows, marks=list(zip((0, 600, 1200), marks, strict=True)))
    return report("offgas", [marked], {"tank": tank, "offgas": {"gas": "dry"}}).as_json()


def test_a_position_counts_however_its_mark_is_punctuated():
    made = _survey("position: A", "Position-B", "hood #3")
    assert [row["position"] for row in made["positions"]] == ["A", "B", "3"]
    assert made["ote"]["value"] == approx(16.014, abs=0.001)
    assert made["temperature"]["reason"].endswith("the configured temperature")


def test_a_survey_whose_marks_are_not_positions_says_so_and_gives_no_negative_our():
    made = _survey("A", "B", "C")
    assert "taken as notes" in made["warnings"][0]
    assert made["our"]["status"] == "unavailable"


def test_more_oxygen_transferred_than_supplied_is_warned_of():
    spec = replace(ONE_PROBE, air_nm3_h=300, script=(), repeat_s=None)
    made = report("clean-water", [simulated(spec, 800, step_s=10)], tables(spec, "clean"))
    assert results_of_checks(made)["SOTE"] == "warn"
    assert results_of_checks(cases.clean_water())["SOTE"] == "pass"


def test_noise_does_not_lift_the_peak_of_a_respirogram():
    doses = cases.respirogram().as_json()["doses"]
    assert [dose["rs"]["value"] for dose in doses] == approx([60, 40], rel=0.05)
    assert [dose["from_s"] for dose in doses] == approx([400, 2400], abs=20)


def test_alpha_f_is_against_clean_water_at_the_surveys_own_air_flow():
    spec = replace(cases.HOODED, offgas_gain=1, script=())
    clean = {"clean_kla20": f"{20 / 0.6 * 3**0.8} 1/h", "clean_air_flow": "450 Nm3/h"}
    config = tables(spec, c_inf_20="10 mg/L", **clean)
    alpha_f = report("offgas", [simulated(spec, 400, offgas=True)], config).as_json()["alpha_f"]
    assert alpha_f["value"] == approx(0.6, rel=0.03)
    assert "air flow^0.8" in alpha_f["reason"]


@cache
def sulfite_taken_as_sludge(**tank):
    spec = SCENARIOS["clean-water"].tank
    config = tables(spec, **tank) | {"estimator": {"probe_time_constant": "8 s"}}
    return report("process", [simulated(spec, 1200, step_s=1)], config).as_json()


def test_a_fall_that_sulfite_made_is_named():
    assert any("sulfite" in warning for warning in sulfite_taken_as_sludge()["warnings"])


@pytest.mark.parametrize("tank", [{}, {"c_inf_20": "10.4 mg/L"}])
def test_a_fall_that_sulfite_made_gives_no_measured_uptake(tank):
    made = sulfite_taken_as_sludge(**tank)
    assert made["kla"]["value"] == approx(48, rel=0.03)
    assert made["kla"]["status"] == "assumed"
    rest = "assumed" if tank else "unavailable"  # they follow from the expected C*∞
    assert {made[key]["status"] for key in ("our", "c_inf", "sotr_pw")} == {rest}
    assert made["tank"]["volume"]["status"] == "assumed"


def test_a_positions_name_may_hold_the_words_area_and_flow():
    marks = ("North area 1", "North area 2 flow 2 Nm3/h", "Low flow zone, east, Flow: 1 Nm3/h")
    made = _survey(*(f"position {text}" for text in marks))
    names = ["North area 1", "North area 2", "Low flow zone, east"]
    assert [row["position"] for row in made["positions"]] == names
    assert made["ote"]["value"] == approx(16.014, abs=0.001)


def test_air_that_nobody_marked_is_not_taken_for_off_gas():
    script = (Step(300, reference_air=True), Step(420, reference_air=False))
    spec = replace(cases.HOODED, offgas_gain=1, script=script, repeat_s=600)
    config = tables(spec) | {"offgas": {"delay": "20 s", "time_constant": "10 s"}}
    made = report("offgas", [simulated(spec, 1200, step_s=10, offgas=True)], config)
    assert made.results["ote"].value == approx(100 * 6 / (0.2993 * 150), rel=0.01)
    assert "read like air 2 times" in made.warnings[0]


def test_a_fall_in_a_tank_allows_for_its_through_flow_and_one_in_a_bottle_does_not():
    spec = replace(cases.SLUDGE, inflow_m3_h=50, initial_do_mg_l=8, script=(Step(0, air=0),))
    fall, config = (
        [simulated(spec, 400, step_s=5)],
        tables(spec, inflow="50 m3/h", inflow_do="1 mg/L"),
    )
    our = report("our", fall, config).as_json()["our"]
    assert (our["value"], our["status"]) == (approx(40, rel=0.02), "assumed")
    bottle = [
        recording([(t, {"a.do": 8 - t / 100}) for t in range(0, 300, 10)], marks=[(0, "sample")])
    ]
    our = report("our", bottle, config).as_json()["our"]
    assert (our["value"], our["status"]) == (approx(36), "measured")
