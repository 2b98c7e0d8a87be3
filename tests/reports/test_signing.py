"""What makes a report fit to sign: guarantees, the budget, exclusions and a client's words."""

import math
import re
from dataclasses import replace

import pytest
from pytest import approx

from daq.config.file import parse_config
from daq.config.setup import with_setup
from daq.config.tank import Settings
from daq.core.errors import InputError
from daq.corrections.records import CorrectionKind, CorrectionRecord, corrected
from daq.display.labels import FIGURES
from daq.reports.inputs import Exclusion
from daq.reports.render.document import Document
from daq.reports.render.formatting import Wording
from daq.reports.render.plain import plain
from tests.reports import cases
from tests.reports.rig import recording, report, text_of

TANK = {"name": "t", "water": "clean", "volume": "100 m3", "pressure": "1 atm"}
OPERATORS_WORDS = r"needs|\s--[a-z]|\[(tank|report)|\bconfig|\b(c_inf_20|diffuser_depth|asce)\b"


def guarantee(**keys):
    return parse_config({"report": {"guarantee": [keys]}}).report.guarantees[0]


def run(kla, air=200, name=None):
    """At 20 °C and 1 atm in 100 m³ with C*∞ = 10 mg/L, SOTR in kg/h equals KLa in 1/h."""
    rows = [
        (t, {"a.do": 10 - 10 * math.exp(-kla * t / 3600) + 0.01 * math.sin(t * t)})
        for t in range(0, int(20_000 / kla), int(400 / kla))
    ]
    others = {"a.temperature": 20, "b.air_flow": air}
    return recording([(t, values | others) for t, values in rows], name or f"{kla}.csv")


@pytest.mark.parametrize(
    ("limits", "low", "high", "verdict"),
    [
        ({"at_least": "28 %"}, 28, 30, "met"),
        ({"at_least": "28 %"}, 27.9, 35, "inconclusive"),
        ({"at_least": "28 %"}, 20, 27.9, "not met"),
        ({"at_most": "28 %"}, 20, 27.9, "met"),
        ({"at_most": "28 %"}, 20, 28.1, "inconclusive"),
        ({"at_most": "28 %"}, 28.1, 30, "not met"),
        ({"at_least": "25 %", "at_most": "28 %"}, 24, 29, "inconclusive"),
        ({"at_least": "28 %"}, None, None, "inconclusive"),
    ],
)
def test_a_verdict_takes_the_whole_interval(limits, low, high, verdict):
    assert guarantee(figure="sote", **limits).verdict(low, high) == verdict


def test_any_figure_can_be_guaranteed_in_its_own_unit_or_another():
    for key, term in FIGURES.items():
        assert guarantee(figure=key, at_least=f"2 {term.unit}" if term.unit else 2).least == 2
    assert guarantee(figure="sotr", at_most="100 lb/h").most == approx(45.359237)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"figure": "sotte", "at_least": "28 %"}, 'the nearest is "sote"'),
        ({"figure": "sote", "at_least": "28 kg/h"}, 'at_least: "kg/h" is not a unit'),
        ({"figure": "sote", "at_least": 28}, "needs a number and a unit"),
        ({"figure": "sote", "at_least": "800 %"}, "SOTE cannot be over 100 %"),
        ({"figure": "sotr", "at_most": "-8 kg/h"}, "SOTR cannot be under 0 kg/h"),
        ({"figure": "sote"}, "needs at_least or at_most"),
        ({"figure": "alpha", "at_least": 0.7, "at_most": 0.5}, "more than at_most"),
    ],
)
def test_a_bad_guarantee_is_refused(keys, message):
    with pytest.raises(InputError, match=f"guarantee 1: .*{message}"):
        guarantee(**keys)


def test_each_guarantee_has_a_row_in_order_and_comes_first():
    rows = cases.acceptance().as_json()["guarantees"]
    verdicts = ["met", "inconclusive", "not met", "inconclusive", "inconclusive"]
    assert [row["verdict"] for row in rows] == verdicts
    assert rows[0]["result"]["value"] == approx(cases.CLEAN_SOTR_KG_H, rel=0.01)
    assert (rows[0]["runs"], rows[3]["result"]["value"]) == ("1, 3", None)
    text = text_of(cases.acceptance())
    assert text.index("Not met") < text.index("SOTR, kg/h") < text.index("Uncertainty budget")
    assert "SOUR" not in text


def test_a_guarantee_is_judged_by_the_runs_at_its_air_flow():
    promised = [
        {"figure": "sotr", "at_least": "15 kg/h"} | at
        for at in ({}, {"air_flow": "100 Nm3/h"}, {"air_flow": "150 Nm3/h"})
    ]
    config = {"tank": TANK, "report": {"guarantee": promised}}
    rows = report("clean-water", [run(10, 102), run(20)], config).as_json()["guarantees"]
    assert [row["verdict"] for row in rows] == ["met", "not met", "inconclusive"]
    assert (rows[1]["tested_value"], rows[1]["tested_air_flow"]) == approx((10, 102), rel=0.01)
    moved = [10 * (flow / 102) ** (math.log(2) / math.log(200 / 102)) for flow in (100, 150)]
    assert [row["result"]["value"] for row in rows[1:]] == approx(moved, rel=0.005)


def test_stated_errors_add_in_quadrature_and_do_not_average_out():
    made = cases.acceptance().as_json()
    budget = {(row["figure"], row["source"]): row for row in made["uncertainty"]}
    stated = {"volume": 1, "do": 2}
    for key, errors in {
        "sotr": stated,
        "sote": stated | {"air_flow": 3},
        "sae": stated | {"power": 2},
        "kla20": {},
        "c_inf_20": {"do": 2},
    }.items():
        added = {s: row["half_width_pct"] for (k, s), row in budget.items() if k == key}
        noise = added.pop("readings")
        added.pop("other", None)
        assert added == approx(errors, abs=0.01), key
        half_width_pct = 50 * (made[key]["high"] - made[key]["low"]) / made[key]["value"]
        assert half_width_pct == approx(math.hypot(noise, *errors.values()), rel=0.03)
        assert sum(r["share_pct"] for (k, _), r in budget.items() if k == key) == approx(100, 1e-4)
    assert cases.acceptance().results["sotr_log_deficit"].relative_half_width < 0.03


def test_a_calibrations_error_reaches_an_uptake_rate():
    bottle = recording([(t, {"a.do": 8 - t / 100}) for t in range(0, 300, 10)])
    our = report("our", [bottle], {"report": {"uncertainty": {"do": "4 %"}}}).results["our"]
    assert (our.value, our.half_width) == approx((36, 1.44), rel=0.02)


def test_readings_that_were_left_out_are_not_counted_as_bad():
    rise = run(20)
    record = CorrectionRecord(CorrectionKind.EXCLUDE, "moved", "", "a", 0, 90, ("a.do",))
    session = replace(rise, items=lambda: corrected(rise.items(), [record]))
    probe = report("clean-water", [session], {"tank": TANK}).as_json()["instruments"][0]
    assert (probe["readings"], probe["left_out"], probe["bad"]) == (45, 5, 0)


def test_a_hoods_area_from_a_set_up_reaches_the_estimator():
    snapshot = with_setup({"tank": TANK}, {"tank": {}, "report": {"hood_area": "2 m2"}})
    assert Settings.from_snapshot(snapshot).has_hood_meter


def test_what_is_not_in_the_intervals_is_said():
    assert "No uncertainty was stated" not in text_of(cases.acceptance())
    assert "the volume, the air flow meter, the power meter or" in text_of(cases.clean_water())


def test_a_run_that_is_left_out_counts_in_nothing_and_the_rest_keep_their_numbers():
    runs, config = [run(20), run(40), run(21)], {"tank": TANK}
    config["report"] = {"tds": ["500 mg/L", "600 mg/L", "700 mg/L"]}
    made = report("clean-water", runs, config, [Exclusion("run", "2", "blower surged")])
    assert made.results["sotr"].value == approx(20.5, rel=0.01)
    assert [(r["run"], r["tds"]["value"]) for r in made.as_json()["tds"]] == [(1, 500), (3, 700)]
    assert "Run 2 is left out blower surged" in text_of(made)


@pytest.mark.parametrize(
    ("exclusion", "message"),
    [
        (("run", "2"), "there is no run 2"),
        (("run", "1"), "leaves no run"),
        (("probe", "z"), '"z" is not one of a'),
        (("probe", "a"), "leaves no probe"),
    ],
)
def test_an_impossible_exclusion_is_refused(exclusion, message):
    with pytest.raises(InputError, match=message):
        report("clean-water", [run(20)], {"tank": TANK}, [Exclusion(*exclusion)])


def test_the_job_and_its_records_are_printed():
    made = cases.acceptance()
    for expected in (
        *(cases.JOB[key] for key in ("client", "project", "operator", "equipment", "chemicals")),
        "East works",
        "Acceptance, day 1",
        "north end, 1 m deep A-1041",
        "air 9.853 9.71 mg/L zero: read 0.04 for 0 mg/L",
        "=Cobalt dosed Shift C",
        "Probe do4 is left out None was given",
        "A mark was withdrawn Pressed twice 2026-03-09 07:30:00 Shift A",
    ):
        assert expected in text_of(made)
    assert {row["probe"] for row in made.as_json()["probes"]} == {"do1", "do2", "do3"}


def test_no_report_speaks_of_keys_options_or_needs():
    bare = recording([(t, {"a.do": 9 - 8 * 0.99**t}) for t in range(0, 600, 10)])
    without_config = [report(kind, [bare]) for kind in ("clean-water", "process")]
    for made in [case() for case in cases.ALL] + without_config:
        assert not re.search(OPERATORS_WORDS, text_of(made))
    assert any("--volume" in hint for hint in without_config[0].hints)


@pytest.mark.parametrize(
    ("message", "for_client"),
    [
        ("the configured c_inf_20", "the stated C*∞20"),
        ("a guess (set c_inf_20 or diffuser_depth)", "a guess"),
        ("the --our given, right within 10%", "the stated OUR, right within 10%"),
        ("run 1: a is off. It counts; if faulty, drop it with --x", "run 1: a is off. It counts"),
        ("times are taken as UTC; --zone names the zone", "times are taken as UTC"),
        (
            "probe_time_constant is not set; KLa is low",
            "probe time constant is not stated; KLa is low",
        ),
        ("air_flow.csv: probe do_1 is stuck", "air_flow.csv: probe do_1 is stuck"),
    ],
)
def test_a_message_loses_its_advice_and_keeps_its_facts(message, for_client):
    assert plain(message) == for_client


@pytest.mark.parametrize("case", [cases.process, cases.alpha])
def test_lee_is_in_an_appendix_unless_he_is_the_model(case):
    body, _, appendix = text_of(case()).partition("Appendix")
    assert "Lee" not in body
    assert "contested" in appendix
    chosen = replace(case(), lee=case().lee._replace(is_model=True))
    assert Document.of(chosen, Wording()).appendix is None
    assert "contested" in text_of(chosen)
