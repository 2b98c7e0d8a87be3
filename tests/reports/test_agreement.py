"""Replay, `fit` and the reports give one answer, over varied recordings and configs."""

import random
import re
from dataclasses import replace

import pytest
from pytest import approx

from daq.config.file import parse_config
from daq.recordings.replay import replay
from daq.reports.analysis.source import Source
from daq.reports.kinds.fit import fit_curve
from drivers.reading import Quality
from simulators.tank import ProbeSpec, Step, Tank, TankSpec
from testbed.trials import plateau_mg_l
from tests.reports.rig import holds, recording, report, simulated

# A report's key for each figure of an estimate.
CLEAN = {key: key for key in ("kla", "c_inf", "kla20", "c_inf_20", "sotr", "sote", "sae")}
PROCESS = {
    key: key for key in ("kla", "c_inf", "our", "c_r", "kla20", "sae", "alpha", "otr", "ote")
}
PROCESS |= {"sotr": "sotr_pw", "sote": "sote_pw"}


def drawn(test, seed):
    """A recording of this test, its config and its true KLa at the end."""
    draw = random.Random(f"{test} {seed}")

    def sometimes(chance=0.5):
        return draw.random() < chance

    kla, lag_s, count = draw.uniform(12, 30), draw.uniform(4, 15), draw.choice([1, 1, 2, 3])
    probes = [ProbeSpec(lag_s, spike_rate=draw.choice([0, 0.02]))] * count
    if count == 3:
        probes[2] = ProbeSpec(lag_s, gain=draw.choice([0.5, 0.93]))
    tank = {"name": "t", "water": "clean" if test == "clean" else "process"}
    estimator = {"probe_time_constant": f"{lag_s} s"} if sometimes() else {}
    spec = TankSpec(50, kla, 200, c_inf_mg_l=10, power_kw=4, probes=tuple(probes))
    spec = replace(spec, temperature_c=draw.uniform(18, 22), pressure_kpa=draw.uniform(98, 102))
    if test != "clean":
        estimator["model"] = draw.choice(["asce", "asce", "lee"])
        m, inflow = 1 + (estimator["model"] == "lee"), draw.choice([0, 20])
        spec = replace(spec, our_mg_l_h=3.5 * kla / m, uptake_factor=m, inflow_m3_h=inflow)
        spec = replace(spec, initial_do_mg_l=plateau_mg_l(spec))
        tank |= {"inflow": f"{inflow} m3/h"}
    run_s = 4.5 * 3600 / kla
    back_s = 300 + 3 * 3600 / spec.our_mg_l_h if spec.our_mg_l_h else 0
    script, duration_s = {
        "clean": ([Step(0, sulfite_mg_l=kla / 6)], 60 + run_s * draw.choice([1, 1, 0.3])),
        "air off": ([Step(300, air=0), Step(back_s, air=1)], back_s + run_s),
        "steps": ([Step(300, air=1.8), Step(300 + run_s, air=0.8)], 300 + 2.2 * run_s),
        "peroxide": ([Step(300, oxygen_mg_l=8)], 300 + run_s),
        "off-gas": ([], 600),
    }[test]

    options = {
        "volume": "50 m3",
        "diffuser_depth": "3 m",
        "c_inf_20": "10 mg/L",
        "temperature": f"{spec.temperature_c} degC",
        "pressure": f"{spec.pressure_kpa} kPa",
        "power": "4 kW",
        "beta": 0.97,
        "salinity": "2 g/kg",
        "omega": "barometric",
        "clean_kla20": "30 1/h",
        "clean_air_flow": "150 Nm3/h",
    }
    needed = {"volume"} if test != "clean" else set()
    tank |= {key: value for key, value in options.items() if key in needed or sometimes(0.6)}
    fixed = {"t.temperature": spec.temperature_c, "p.pressure": spec.pressure_kpa}
    fixed = {channel: value for channel, value in fixed.items() if sometimes(0.7)}
    model, rows = Tank(replace(spec, script=tuple(script)), seed), []
    for elapsed_s in range(0, int(duration_s), draw.choice([4, 10])):
        model.advance_to(elapsed_s + 1e-9)
        values = {f"do{n + 1}.do": model.read_do_mg_l(n) for n in range(count)} | fixed
        values["air.air_flow"] = model.read_air_nm3_h()
        if "t.temperature" in values and sometimes(0.03):
            values["t.temperature"] = 85  # what a DS18B20 reads as it powers up
        if test == "off-gas":
            values["gas.offgas_o2"] = model.read_offgas_o2_pct()
        rows.append((elapsed_s, values))
    made = recording(rows)
    if doubted := draw.choice([None, None, "air", "do1"]):
        items = [
            each._replace(quality=Quality.UNCERTAIN, reason="a test")
            if each.channel.device == doubted
            else each
            for each in made.items()
        ]
        made = replace(made, items=lambda: iter(items))
    return made, {"tank": tank, "estimator": estimator | {"interval": "30 s"}}, model.kla_per_h


def is_same(one, other):
    mine, theirs = ([each[key] for key in ("value", "low", "high")] for each in (one, other))
    return one["status"] == other["status"] and mine == approx(theirs, rel=1e-4)


def overlap(one, other, slack=0.0):
    slack *= one["value"]
    return one["low"] - slack <= other["high"] and other["low"] <= one["high"] + slack


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("test", ["clean", "air off", "steps", "peroxide"])
def test_a_run_has_one_value_and_one_status(test, seed):
    made, tables, true_kla = drawn(test, seed)
    settings = parse_config(tables).settings
    live = [each for each in replay(made, settings) if each.run][-1].as_json()
    kind, keys = ("clean-water", CLEAN) if test == "clean" else ("process", PROCESS)
    reported = report(kind, [made], tables).as_json()

    assert reported["summary"].startswith(f"Run {reported['runs'][-1]['run']},")
    for key, reports_key in keys.items():
        figure = reported[reports_key]
        if key not in live or live[key]["value"] is None:
            assert figure["status"] == "unavailable", key
        elif "measured earlier" not in figure.get("reason", ""):
            assert is_same(figure, live[key]), (key, figure, live[key])
    for name in live["suspect_probes"]:
        assert any(f"probe {name}" in warning for warning in reported["warnings"])
    if reported["kla"]["status"] == "measured":
        assert overlap(reported["kla"], {"low": true_kla, "high": true_kla}, 0.05)

    # The plain fit names its differences: it has no lag.
    plain, result = (reported[key]["value"] for key in ("kla_standard", "kla"))
    if plain and result and abs(plain / result - 1) > 0.005:
        assert "The standard fit" in reported["summary"]
    if test != "steps":  # where there are two curves, `fit` takes the rise
        rate = fit_curve(Source(made, settings), False, None).as_json()["kla"]
        row = next(each for each in reported["standard_fits"] if each["probe"] == "do1")
        theirs = row["kla_standard" if test == "clean" else "k"]
        assert rate["status"] == theirs["status"]
        if rate["value"] is not None:  # the report's K is KLa + D
            dilution = settings.tank.dilution_per_h
            assert overlap({key: rate[key] + dilution for key in ("value", "low", "high")}, theirs)


@pytest.mark.parametrize("seed", range(2))
def test_steady_off_gas_has_one_status_and_one_value_but_for_noise(seed):
    made, tables, _ = drawn("off-gas", seed)
    *_, last = replay(made, parse_config(tables).settings)
    live = last.as_json()
    survey, process = (report(kind, [made], tables).as_json() for kind in ("offgas", "process"))
    assert "mean over the settled readings" in survey["summary"]
    for key in ("ote", "otr", "our"):
        assert survey[key]["status"] == live[key]["status"], key
        assert overlap(survey[key], live[key]), key
    for key in ("kla", "c_inf", "our"):
        assert is_same(process[key], live[key]), key


def slow_probe(water, kla, lag_s):
    spec = TankSpec(50, kla, 200, c_inf_mg_l=10, probes=(ProbeSpec(lag_s),))
    start_s, script = 60, (Step(0, sulfite_mg_l=kla / 6),)
    if water == "process":
        start_s = 200 + 5400 / kla
        spec = replace(spec, our_mg_l_h=3 * kla, initial_do_mg_l=7)
        script = (Step(200, air=0), Step(start_s, air=1))
    return simulated(replace(spec, script=script), int(start_s + 5 * 3600 / kla + 4 * lag_s))


@pytest.mark.parametrize(("water", "kind"), [("clean", "clean-water"), ("process", "process")])
@pytest.mark.parametrize(("kla", "lag_s"), [(30, 45), (60, 30)])
def test_a_plain_fit_that_an_unstated_lag_makes_low_is_not_measured(water, kind, kla, lag_s):
    made, tables = slow_probe(water, kla, lag_s), {"tank": {"name": "t", "water": water}}
    tables["estimator"] = {"interval": "30 s"}
    fit = fit_curve(Source(made, parse_config({}).settings), False, None).as_json()
    assert fit["kla"]["value"] < 0.95 * kla
    assert fit["kla"]["status"] == "assumed"
    rate, half_width = re.search(r"the rate is (\S+) ± (\S+) /h", str(fit["warnings"])).groups()
    assert float(rate) == approx(kla, abs=float(half_width))

    reported = report(kind, [made], tables).as_json()
    assert reported["kla_standard"]["status"] == "assumed"
    assert holds(reported["kla"], kla)
    (probe,) = reported["probes" if water == "clean" else "standard_fits"]
    assert probe["probe_time_constant"]["value"] == approx(lag_s, rel=0.25)


@pytest.mark.parametrize("water", ["clean", "process"])
def test_a_quick_probe_leaves_the_plain_fit_measured(water):
    source = Source(slow_probe(water, 30, 8), parse_config({}).settings)
    fit = fit_curve(source, False, None).as_json()
    assert (fit["kla"]["status"], fit["warnings"]) == ("measured", [])
    assert fit["kla"]["value"] == approx(30, rel=0.03)
