"""The workbook, as a witness would audit and print it."""

import io
import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from openpyxl import load_workbook
from pytest import approx
from scipy.optimize import curve_fit

from daq.core.errors import InputError
from daq.reports.model import ReportTable
from daq.reports.render import workbook
from daq.reports.render.formatting import Wording
from testbed.support import program
from tests.reports import cases, shop
from tests.reports.rig import recording, report


def content(made, units="metric"):
    return io.BytesIO(workbook.workbook(made, Wording(units)))


def rows_of(sheet, first=1):
    """The table whose headings are on that line."""
    headings, *rows = sheet.iter_rows(first, values_only=True)
    ends = [n for n, row in enumerate(rows) if not any(row[1:])]
    return [dict(zip(headings, row, strict=True)) for row in rows[: min(ends, default=None)]]


def under(sheet, title):
    return rows_of(sheet, next(c.row for c in sheet["A"] if str(c.value).startswith(title)) + 1)


def converted(folder, form, *names):
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = [program("soffice"), profile, "--headless", "--convert-to", form, "--outdir", "out"]
    subprocess.run([*command, *names], cwd=folder, check=True, capture_output=True, timeout=150)
    return [(folder / "out" / name).with_suffix(f".{form}") for name in names]


def in_salt_water_at_depth():
    """With all that the shop test lacks: Ω by depth, salt, two air flows, and an upper limit."""
    promised = [shop.promise("sote", 400, 20, at_most="26 %", tolerance="2 %")]
    tank = {"diffuser_depth": "5 m", "omega": "depth", "salinity": "3 g/kg", "theta": 1.03}
    return shop.made([4, 8], shop.config(guarantee=promised) | {"tank": shop.TANK | tank})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("office")


def recalculated(folder):
    """Each report, its workbook as written, and that as LibreOffice works it out again."""
    made = {"shop": shop.three_rates(), "salt": in_salt_water_at_depth()}
    made["one-rate"] = cases.acceptance()
    written = {n: content(replace(each, charts=[], tables=[])) for n, each in made.items()}
    volumes_m3 = {"edited": 126, "slip": 120_000}
    for name in volumes_m3:
        made[name], written[name] = made["shop"], written["shop"]
    for name, file in written.items():
        book = load_workbook(file)  # openpyxl keeps the formulas, and drops their values
        if name in volumes_m3:
            assert book["Calc inputs"]["B5"].value == 120
            book["Calc inputs"]["B5"] = volumes_m3[name]
        book.save(folder / f"{name}.xlsx")
    paths = converted(folder, "xlsx", *(f"{name}.xlsx" for name in made))
    return {
        name: (made[name], *(load_workbook(each, data_only=True) for each in (written[name], path)))
        for name, path in zip(made, paths, strict=True)
    }


def test_libreoffice_recalculates_the_reports_own_figures_and_verdicts(folder):
    books = recalculated(folder)
    for name in ("shop", "salt", "one-rate"):
        made, as_written, again = books[name]
        figures = made.as_json()
        runs = under(again["Calc runs"], "Each run, by the lag-corrected fit")
        for key in ("kla20", "c_inf_20", "sotr", "sote", "sae"):
            expected = [row[key]["value"] for row in figures["runs"]]
            assert [row[Wording().heading(key)] for row in runs] == approx(expected, rel=1e-5)
        rates = {r["Runs"]: r for r in under(again["Calc runs"], "Each air flow, by the standard")}
        standard = rates[made.points[0].numbers]["SOTE, %"]
        assert standard == approx(figures["sote_standard"]["value"], rel=1e-5)
        rows = [row for row in rows_of(again["Summary"], 2) if row["Verdict"]]
        applying = [each.as_json() for each in made.guarantees if each.applies]
        for row, judged in zip(rows, applying, strict=True):
            found = [row[key] for key in ("Result", "95 % low", "95 % high")]
            result = [judged["result"][key] for key in ("value", "low", "high")]
            assert found == (approx(result, rel=1e-5) if result[0] else result)
            assert row["Verdict"] == judged["verdict"]
        # A viewer that does not recalculate shows the same.
        for sheet in as_written.worksheets[:5]:
            for cell in (cell for row in sheet.rows for cell in row if cell.value):
                same = approx(cell.value, 1e-6, 1e-6) if cell.data_type == "n" else cell.value
                assert again[sheet.title][cell.coordinate].value == same, (sheet, cell)
    # A witness who changes an input sees the verdict follow.
    before, after = (rows_of(book["Summary"], 2)[0] for book in books["edited"][1:])
    assert after["Result"] == approx(1.05 * shop.sotr_kg_h(430), rel=0.003)
    assert (before["Verdict"], after["Verdict"]) == ("not met", "met")
    assert after["95 % low"] == approx(1.05 * before["95 % low"])
    assert rows_of(books["slip"][2]["Summary"], 2)[0]["Verdict"] == "inconclusive"


def test_it_has_charts_and_prints_on_thirty_pages_however_long_its_tables(folder):
    made = shop.three_rates()
    log = ReportTable("log", "Log", [{"text": f"Entry {n}"} for n in range(900)])
    file = content(replace(made, records=[*(t for t in made.records if t.key != "log"), log]))
    book = load_workbook(file)
    assert [len(book[name]._charts) for name in ("Summary", "Readings")] == [3, 9]
    assert re.search(r"!\$([A-Z])", book["Readings"].print_area)[1] > "H"  # past the readings
    assert (book["Log"]["A901"].value, book["Log"].oddFooter.center.text) == (
        "Entry 899",
        "&A: the rest is not printed",
    )
    (folder / "long.xlsx").write_bytes(file.getvalue())
    (pdf,) = converted(folder, "pdf", "long.xlsx")
    assert 15 < len(re.findall(rb"/Type\s*/Page\b", pdf.read_bytes())) <= 30


def test_a_reviewer_can_repeat_the_fit_from_the_workbook():
    made = cases.acceptance()
    book = load_workbook(content(replace(made, charts=made.charts[1:])), True, data_only=True)
    readings = rows_of(book["Readings"])
    rows = [r for r in readings if r["Chart"].startswith("Run 3") and r["Series"] == "do2"]
    used = [row for row in rows if row["Used"] == "yes"]
    t, do, fitted = (np.array([r[key] for r in used]) for key in ("t, s", "DO, mg/L", "Fitted"))

    def rise(t, kla, c_inf, c0):
        return c_inf - (c_inf - c0) * np.exp(-kla * t / 3600)

    found = curve_fit(rise, t, do, (20, 10, 1))[0]
    fit = next(r for r in rows_of(book["Standard fits"]) if (r["Run"], r["Probe"]) == (3, "do2"))
    keys = ("KLa, standard fit, 1/h", "C*∞, standard fit, mg/L", "C0, mg/L")
    assert [fit[key] for key in keys] == approx(found, rel=1e-4)
    assert fitted == approx(rise(t, *found), abs=1e-4)
    assert fit["Points"] == len(used) < len(rows)
    assert any("not met" in row for row in book["Summary"].values)


def test_a_workbook_in_us_units():
    book = load_workbook(content(shop.three_rates(), "us"), data_only=True, read_only=True)
    pounds = shop.sotr_kg_h(150, 610) / 0.45359237
    assert rows_of(book["Runs"])[0]["SOTR, lb/h"] == approx(pounds, rel=0.01)
    judged = rows_of(book["Summary"], 2)[0]["Result"]
    assert judged == approx(shop.sotr_kg_h(430) / 0.45359237, rel=0.01)


@pytest.mark.parametrize("case", [cases.process, cases.offgas, cases.alpha, cases.respirogram])
def test_every_kind_has_its_summary_and_readings(case):
    made = replace(case(), charts=case().charts[-1:])
    names = load_workbook(content(made), read_only=True).sheetnames
    assert (names[0], "Readings" in names) == ("Summary", True)


def test_users_text_is_never_a_formula():
    hostile = '=HYPERLINK("x")\x07/[a]!A1'
    rows = [(t, {f"{hostile}.do": 8 - t / 100}) for t in range(0, 300, 10)]
    bottle = recording(rows, hostile, [(0, "@SUM(A1)"), (1, "#N/A"), (2, "<r><b</r>")])
    job = {"client": hostile, "notes": "-1+2", "number": "R&D"}
    book = load_workbook(content(report("our", [bottle], {"report": job})))
    cells = [cell for sheet in book for row in sheet.rows for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    texts = [cell.value.strip() for cell in cells if cell.data_type == "s"]
    assert {"@SUM(A1)", "#N/A", "-1+2", "<r><b</r>"} <= set(texts)
    assert sum(text.startswith('=HYPERLINK("x")') for text in texts) > 30
    (chart,) = book["Readings"]._charts
    assert (chart.title.tx.strRef, chart.series[0].tx.strRef) == (None, None)


def test_too_many_readings_are_refused(monkeypatch):
    monkeypatch.setattr(workbook, "MAX_ROWS", 100)
    with pytest.raises(InputError, match="--from and --to"):
        content(cases.our())
