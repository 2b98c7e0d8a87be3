"""The files, the plot and the options of someone who has only a spreadsheet."""

import html
import math
import time
from types import SimpleNamespace
from unittest.mock import AsyncMock

import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer
from openpyxl import Workbook, load_workbook
from pytest import approx

from daq.cli.progress import Progress
from daq.config.file import load_config, parse_config
from daq.core.errors import InputError
from daq.store.importing import import_recording
from daq.web.downloads import Downloads
from tests.reports import cases
from tests.reports.rig import recording
from tests.reports.test_commands import as_json, run, saved

TANK = ("--volume", "100 m3", "--temperature", "68 degF", "--pressure", "1 atm")
RISE = [(t, round(1 - math.exp(-t / 180), 4)) for t in range(0, 1000, 20)]  # KLa is 20 /h


@pytest.fixture
def curve(tmp_path):
    return saved(tmp_path / "run.csv", [(t, 10 * share) for t, share in RISE])


def test_a_workbook_replaces_only_its_like(curve, tmp_path):
    for _ in range(2):
        run("report", "clean-water", curve, "-o", tmp_path / "report.xlsx")
    book = load_workbook(tmp_path / "report.xlsx")
    assert "Readings" in book.sheetnames
    book.properties.lastModifiedBy = "A witness"
    book.save(tmp_path / "edited.xlsx")
    Workbook().save(tmp_path / "data.xlsx")
    for name in ("edited.xlsx", "data.xlsx"):
        with pytest.raises(InputError, match="exists and is not"):
            run("report", "clean-water", curve, "-o", tmp_path / name)


def test_fit_draws_its_curve(curve, tmp_path):
    run("fit", curve, "-o", tmp_path / "fit.png")
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    for _ in range(2):
        run("fit", curve, "-o", tmp_path / "fit.svg")
    assert all(text in (tmp_path / "fit.svg").read_text() for text in ("Residual", "KLa = 20"))
    with pytest.raises(InputError, match=r"\.png or \.svg"):
        run("fit", curve, "-o", curve)


def test_a_file_in_per_cent_needs_no_config(tmp_path):
    path = saved(tmp_path / "run.csv", [(t, 110 * share) for t, share in RISE], "%sat")
    made = as_json("report", "clean-water", path, *TANK, "--air-flow", "200 Nm3/h")
    sotr = 20 * 1.1 * 9.092 / 10
    assert made["sotr"]["value"] == approx(sotr, rel=0.005)
    assert made["sote"]["value"] == approx(100 * sotr / (200 * 0.2993), rel=0.005)


def test_an_altitude_stands_in_for_the_pressure(curve):
    made = as_json("report", "clean-water", curve, *TANK[:4], "--altitude", "2000 m")
    # The standard atmosphere has 79.5 kPa there.
    assert made["sotr"]["value"] == approx(20 * 101.325 / 79.5, rel=0.005)
    assert made["sotr"]["status"] == "assumed"
    assert any("79.5 kPa" in each and "weather" in each for each in made["warnings"])


def test_options_stand_in_for_a_sessions_tank_but_not_for_its_readings(tmp_path):
    (config := tmp_path / "config.toml").write_text("")
    rows = [(t, {"a.do": 10 * share, "a.temperature": 20}) for t, share in RISE]
    tank = {"name": "t", "water": "clean", "volume": "7 m3"}
    import_recording(load_config(config).storage, recording(rows), snapshot={"tank": tank})
    given = ("--volume", "100 m3", "--temperature", "5 degC")
    made = as_json("report", "clean-water", "last", "-c", config, *given)
    assert made["sotr"]["value"] == approx(20, rel=0.005)


def test_reasons_go_with_exclusions_in_the_order_typed(tmp_path):
    paths = [tmp_path / "one.csv", tmp_path / "two.csv"]
    for top, path in zip((8, 7), paths, strict=True):
        rows = "".join(f"{t},{top - t / 100},{top - t / 50}\n" for t in range(0, 200, 10))
        path.write_text("time (s),do1 (mg/L),do2 (mg/L)\n" + rows)
    options = (
        "--exclude-probe",
        "do2",
        "--reason",
        "fouled",
        "--exclude-run=1",
        "--reason",
        "leak",
    )
    made = as_json("report", "our", *paths, *options)
    assert [(row["what"], row["reason"]) for row in made["corrections"]] == [
        ("Probe do2 is left out", "fouled"),
        ("Run 1 is left out", "leak"),
    ]
    assert ([row["run"] for row in made["replicates"]], made["our"]["value"]) == ([2], approx(36))
    with pytest.raises(InputError, match="given 3 times"):
        run("report", "our", *paths, *options, "--reason", "more")


def test_long_work_says_how_far_it_has_got_and_short_work_nothing(capsys):
    with Progress("Starting") as progress:
        items = progress.following(cases.clean_water_recording()).items()
        next(item for item in items if item.elapsed_s > 1400)
    assert capsys.readouterr().err == ""
    said = ""
    with Progress(progress.text, quiet_s=0):
        while "\n" not in said:
            time.sleep(0.01)
            said += capsys.readouterr().err
    assert said.startswith("Reading clean.csv: ")
    assert 45 <= int(said.split()[-2]) <= 50


async def test_a_report_from_the_page_has_the_job_and_its_verdict(tmp_path):
    table = {
        "client": 'Río "Sur"\nworks',
        "guarantee": [{"figure": "our", "at_most": "40 mg/L/h"}],
        "uncertainty": {"do": "2 %"},
    }
    config = parse_config({"report": table}, tmp_path / "config.toml")
    bottle = recording([(t, {"a.do": 8 - t / 100}) for t in range(0, 300, 10)])
    import_recording(config.storage, bottle, name="Bottle 4")
    site = web.Application()
    daemon = SimpleNamespace(database=config.storage.path, commit=AsyncMock())
    site.router.add_get("/{session}/{kind}.{form}", Downloads(config, daemon).report)
    async with TestClient(TestServer(site)) as client:
        page = html.unescape(await (await client.get("/1/our.html")).text())
    for text in (table["client"], "<b>Met</b>", "DO probes, ± 2 %", "Bottle 4"):
        assert text in page
