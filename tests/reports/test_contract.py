"""An acceptance test: its run sheet, and its verdicts as the contract words them."""

from dataclasses import replace

import pytest
from openpyxl import Workbook
from pytest import approx

from daq.config.report import NONE_STATED, Guarantee, RunRow
from daq.config.tank import Settings
from daq.core.errors import InputError
from daq.recordings.run_sheet import read_run_sheet
from daq.reports.analysis.guarantees import OperatingPoint, standing
from daq.reports.analysis.run_sheet import rows_by_run
from daq.reports.analysis.source import Source
from daq.reports.inputs import Exclusion
from daq.science.uncertainty import Measurand
from testbed.support import in_process
from tests.reports import shop
from tests.reports.rig import holds, recording, report, text_of
from tests.reports.test_commands import as_json, saved
from tests.science.published import HAVERSTRAW, HAVERSTRAW_TANK


def values(rows, key):
    return [row[key]["value"] for row in rows]


def test_nine_files_of_do_and_a_run_sheet_give_the_true_figures():
    made = shop.three_rates().as_json()
    truths = [shop.sotr_kg_h(*each) for each in zip(shop.FLOWS, shop.SOLIDS, strict=True)]
    assert values(made["runs"], "sotr") == approx(truths, rel=0.005)
    for key, truth in {
        "sotr": shop.sotr_kg_h,
        "sote": shop.sote_pct,
        "sae": lambda flow: shop.sotr_kg_h(flow) / shop.power_kw(flow),
    }.items():
        assert values(made["tds"], f"{key}_1000_tds") == approx([*map(truth, shop.FLOWS)], 0.005)
    assert made["sae"]["status"] == "measured"
    assert made["air_flow_exponent"]["value"] == approx(0.85, abs=0.005)


def test_a_verdict_is_at_the_guaranteed_air_flow_with_the_contracts_fit_and_tolerance():
    rows = shop.three_rates().as_json()["guarantees"]
    assert [row["verdict"] for row in rows] == ["not met", "met", "met", "met", "inconclusive"]
    truths = [shop.sotr_kg_h(430), shop.sotr_kg_h(430), shop.sote_pct(200)]
    assert values(rows[:3], "result") == approx(truths, rel=0.003)
    assert all(holds(row["result"], truth) for row, truth in zip(rows, truths, strict=False))
    # The standard fit knows nothing of the probes' lag, so it reads a little low.
    assert 0.98 < rows[3]["result"]["value"] / (26 / shop.power_kw(300)) < 0.9995
    assert (rows[4]["result"]["value"], rows[4]["reason"][-6:]) == (None, "tested")


def test_the_first_page_is_on_the_guarantees_basis_and_shows_its_arithmetic():
    first, _, rest = text_of(shop.three_rates()).partition("The test")
    assert "× (430/450)^0.8" in first
    assert "36 kg/h − 5 % of it = 34.2 kg/h" in first
    assert "Each air flow, by the lag-corrected fit, at 1000 mg/L of dissolved solids" in first
    assert "7, 8, 9 450 4.5 4.5 9.682 36.7" in first
    assert " 27.2" in first  # SOTE there, which was 29.24 % in the water as it was
    assert " 29.2" not in first
    for fact in ("AT-114", "At the wire", "0.3 mg/L, measured", "1 m deep In air, that morning"):
        assert fact in rest
    assert "Tested by Test bay 2 Witnessed by Owner's engineer" in rest
    limits = [t.points for c in shop.three_rates().rate_charts.values() for t in c.traces[2:]]
    assert [(each.elapsed_s[0], each.values[0]) for each in limits] == [
        (430, 36),
        (200, 30),
        (300, 3.5),
    ]


def judged(truth, flows, figure, at, stated=NONE_STATED):
    points = [
        OperatingPoint([n], Measurand(q), {figure: Measurand.within(truth(q), 0.002 * truth(q))})
        for n, q in enumerate(flows)
    ]
    return standing(Guarantee.model_validate(shop.promise(figure, at, 1)), points, stated)


@pytest.mark.parametrize("flows", [(150, 300, 450), (150, 200, 300, 450), (200, 300), (300,)])
@pytest.mark.parametrize(
    ("figure", "truth"),
    [
        ("sotr", lambda q: 0.11 * q - 6e-5 * q * q),
        ("sote", lambda q: 36 - q / 50),
        ("sae", lambda q: shop.sotr_kg_h(q) / shop.power_kw(q)),
    ],
)
def test_a_moved_result_holds_a_truth_that_is_no_power_law(flows, figure, truth):
    for at in range(round(0.91 * flows[0]), round(1.09 * flows[-1]), 10):
        assert holds(judged(truth, flows, figure, at).figure.as_json(), truth(at)), at
    for at in (0.88 * flows[0], 1.12 * flows[-1]):
        assert judged(truth, flows, figure, at).verdict == "inconclusive"


def test_the_interval_grows_with_the_distance_and_with_the_error_of_the_meter():
    results = [judged(shop.sotr_kg_h, (150, 300, 450), "sotr", at) for at in (450, 470, 490)]
    widths = [each.result.relative_half_width for each in results]
    assert approx(0.002, rel=0.01) == widths[0] < widths[1] < widths[2]
    meter = NONE_STATED.model_copy(update={"air_flow_pct": 3})
    result = judged(shop.sotr_kg_h, (150, 300, 450), "sotr", 450, meter).result
    assert result.relative_half_width == approx(0.85 * 0.03, rel=0.02)
    assert judged(shop.sotr_kg_h, (450,), "sotr", 430).figure.status == "assumed"


@pytest.mark.parametrize("slip", [{"air_flow": "15 Nm3/h"}, {"power": "4.2 W"}])
def test_an_impossible_result_gets_no_verdict(slip):
    tables = shop.config(guarantee=[{"figure": "sotr", "at_least": "10 kg/h"}])
    made = shop.made([0], tables, [shop.row(0, run=1) | slip]).as_json()
    assert made["guarantees"][0]["verdict"] == "inconclusive"
    assert "impossible" in made["guarantees"][0]["reason"]
    assert (made["sotr"]["status"], "impossible" in made["warnings"][0]) == ("assumed", True)


@pytest.mark.parametrize(
    ("identities", "message"),
    [
        ([{"file": "run7.csv"}, {"file": "run9.csv"}], 'line 3: "run9.csv" is not one of the sou'),
        ([{"run": 1}, {"run": 2}, {"run": 3}], "line 4: there is no run 3; found: 1, 2"),
        ([{"run": 1}, {"file": "RUN7.CSV"}], "line 3: run 1 in run7.csv has a row already"),
        ([{"file": r"C:\logs\run7.csv"}], "run8.csv: run 2 has no row"),
    ],
)
def test_a_row_or_a_run_that_matches_nothing_is_refused(identities, message):
    runs = {Source(shop.logged(n), Settings()): [n - 5] for n in (6, 7)}
    rows = {f"line {n}": RunRow.model_validate(each) for n, each in enumerate(identities, 2)}
    with pytest.raises(InputError, match=message):
        rows_by_run(rows, runs, kept={1, 2})


def test_rows_go_by_number_only_if_the_shell_has_not_shuffled_the_files():
    def matched(names, rows):
        logs = [replace(shop.logged(6), name=name) for name in names]
        runs = {Source(log, Settings()): [n] for n, log in enumerate(logs, 1)}
        return rows_by_run({str(row): RunRow.model_validate(row) for row in rows}, runs, {1, 2})

    by_number = [{"run": 1}, {"run": 2}]
    assert len(matched(["run9.csv", "run10.csv"], by_number)) == 2
    assert len(matched(["run10.csv", "run9.csv"], [{"file": "run9"}, {"file": "run10"}])) == 2
    with pytest.raises(InputError, match=r"run10\.csv comes before run9\.csv"):
        matched(["run10.csv", "run9.csv"], by_number)


def test_a_run_that_is_left_out_needs_no_row_and_a_gap_is_never_filled_from_other_rows():
    rows = [shop.row(6, run=1), {"run": 3, "temperature": "18 degC", "tds": "1890 mg/L"}]
    made = shop.made([6, 7, 8], rows=rows, exclusions=[Exclusion("run", "2")])
    assert values(made.as_json()["runs"], "air_flow") == [450, None]
    assert "run 3: the run sheet gives the air flow of other runs, but not" in str(made.warnings)


def test_the_sheet_stands_before_a_meter_and_says_where_they_differ():
    rows = [(t, {"a.do": do, "b.air_flow": 400}) for t, do, _ in shop.rise(6)]
    made = report("clean-water", [recording(rows)], shop.config(run=[shop.row(6, run=1)]))
    assert made.results["air_flow"].value == 450
    assert "450 Nm3/h, is used, but the instruments read 400" in str(made.warnings)


def test_per_cent_becomes_mg_l_at_each_runs_own_temperature_and_pressure(tmp_path):
    lines, sheet, start_s = ["time (s),DO (%sat)"], ["run,temp (degC),barometer (kPa)"], 0
    for number, n in enumerate((0, 8), 1):
        _, _, kpa, celsius, _ = shop.conditions(n)
        saturation = shop.SATURATION[celsius] * kpa / 101.325
        lines += (f"{start_s + t},{100 * (a + b) / 2 / saturation:.2f}" for t, a, b in shop.rise(n))
        sheet.append(f"{number},{celsius},{kpa}")
        start_s += shop.rise(n)[-1][0] + 30
        lines += (f"{start_s + t},0" for t in range(0, 300, 30))
        start_s += 300
    for name, text in {"day.csv": lines, "runs.csv": sheet}.items():
        (tmp_path / name).write_text("\n".join(text))
    options = ("--run-sheet", tmp_path / "runs.csv", "--volume", "120 m3")
    made = as_json("report", "clean-water", tmp_path / "day.csv", *options)
    assert values(made["runs"], "c_inf_20") == approx([10.5, 10.5], rel=0.003)


def test_a_pattern_that_takes_in_the_sheet_and_files_of_one_name_in_two_folders(tmp_path):
    sheet = ["file,air flow (Nm3/h)"]
    for day, n in (("monday", 5), ("tuesday", 8)):
        (tmp_path / day).mkdir()
        saved(tmp_path / day / "do.csv", [(t, do) for t, do, _ in shop.rise(n)])
        sheet.insert(1, f"{day}/do.csv,{shop.FLOWS[n]}")
    (path := tmp_path / "runs.csv").write_text("\n".join(sheet))
    made = as_json("report", "clean-water", *sorted(tmp_path.rglob("*.csv")), "--run-sheet", path)
    assert values(made["runs"], "air_flow") == [300, 450]


def test_in_sludge_a_rows_temperature_gives_what_the_configs_would():
    curve = [recording([(t, {"do.do": do}) for t, do in zip(*HAVERSTRAW, strict=True)])]
    rows = {"run": [{"run": 1, "temperature": HAVERSTRAW_TANK["temperature"]}]}
    stale = {"tank": HAVERSTRAW_TANK | {"temperature": "12 degC"}, "report": rows}
    by_row, by_config = (report("process", curve, c) for c in (stale, {"tank": HAVERSTRAW_TANK}))
    for key in ("c_inf", "our", "sotr_pw"):
        assert by_row.results[key].value == approx(by_config.results[key].value, rel=0.01), key


def guided(*rows, later=()):
    """A session of run 7, with its air flow entered beforehand, and perhaps a second rise."""
    first = [(100 + t, {"a.do": a, "b.do": b}) for t, a, b in shop.rise(6)]
    session = recording([(0, {"eye.air_flow": 440}), *first, *later], "session 4")
    setup = {"run": [{"session": 4, "from": "90 s", "to": "650 s"}, *rows]}
    config = shop.config() | {"tank": shop.TANK | {"temperature": "18 degC"}}
    return report("clean-water", [replace(session, session=4, setup=setup)], config).as_json()


def test_nothing_after_a_guided_run_changes_it_and_only_its_stretches_are_runs():
    later = [(800, {"eye.air_flow": 290})]
    later += [(900 + t, {"a.do": a, "b.do": b}) for t, a, b in shop.rise(3)]
    (accepted,) = guided()["runs"]
    assert (accepted["air_flow"]["value"], accepted["session_from_s"]) == (440, 90)
    assert guided(later=later)["runs"] == [accepted]
    second = {"session": 4, "from": "890 s", "to": "1800 s", "air_flow": "300 Nm3/h"}
    both = guided(second, later=later)["runs"]
    assert (both[0], both[1]["air_flow"]["value"]) == (accepted, 300)


@pytest.mark.parametrize(
    "text",
    [
        "file,air flow (Nm3/h),power (kW),TDS (mg/L)\na.csv,300.5,7.2,1200\n",
        "Shop test\n\nRun;File name;Airflow [Nm³/h];Power, W;Dissolved solids ppm;Remark\n"
        "1A;a.csv;300,5;7200;1.200;foam\nRead by eye\n",
        "file\tair_flow\tpower\tTDS\n\tNm3/h\t(kW)\tg/L\na.csv\t300.5\t7.2\t1.2\n",
        "file,air flow,power,TDS\na.csv,300.5 Nm3/h,7200 W,1200 mg/L\n",
    ],
)
def test_a_run_sheet_is_read_as_people_type_it(tmp_path, text):
    (path := tmp_path / "runs.csv").write_text(text, encoding="utf-8")
    (row,) = read_run_sheet(path).rows.values()
    assert (row.file, row.air_flow_nm3_h, row.power_kw, row.tds_mg_l) == ("a.csv", 300.5, 7.2, 1200)


def test_a_run_sheet_in_a_workbook_and_in_us_units(tmp_path):
    book = Workbook()
    sheet = book.create_sheet("Runs")
    sheet.append(["Run", "Temperature (°F)", "Barometer (inHg)", "Diffuser loss (inH2O)"])
    sheet.append([2, 59, 29.921, 10])
    book.save(tmp_path / "runs.xlsx")
    (row,) = read_run_sheet(tmp_path / "runs.xlsx").rows.values()
    found = (row.run, row.temperature_c, row.pressure_kpa, row.diffuser_loss_kpa)
    assert found == approx((2, 15, 101.325, 2.491), abs=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("air flow (Nm3/h),power (kW)\n300,7", 'has no header with a column "file" or "run"'),
        ("run,air flow\n1,300", 'line 2: "300" in the column "air flow" has no unit'),
        ("run,air flow (m3/h)\n1,300", "line 2: air_flow: .* does not state its reference"),
        ("run,power (kW),air flwo (Nm3/h)\n1,7,300", 'the nearest is "air flow"'),
        ("run,power (kW)\n1,7\n2,7.1.", 'line 3: "7.1." in the column .* is not a number'),
        ("run,power (kW)\n1,7,2", "line 2: has more cells than the header"),
        ('run,TDS (mg/L)\n1,"1,200"', "line 2: .* may be thousands or decimals"),
        ("run,pressure (kPa)\n1,991", "line 2: pressure: should be at most 115 kPa"),
        ("run,power (kW),power (hp)\n1,7,9", "has both"),
        ("run,power (kW),TDS (mg/L)\n,7,900", "line 2: needs a run or a file"),
    ],
)
def test_a_slip_on_a_run_sheet_is_named(tmp_path, text, message):
    (path := tmp_path / "runs.csv").write_text(text)
    with pytest.raises(InputError, match=f"runs.csv: .*{message}"):
        read_run_sheet(path)


@pytest.mark.parametrize("command", [("report", "clean-water", "a.csv"), ("calc", "sulfite")])
def test_an_option_that_takes_one_value_is_not_repeated(command):
    done = in_process(*command, "--volume", "5 m3", "--volume=6 m3", status=2)
    assert "--volume is given 2 times" in done.stderr
