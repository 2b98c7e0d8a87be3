"""fit, report and calc as they are typed."""

import csv
import io
import json
import math
from contextlib import redirect_stdout
from dataclasses import replace

import pytest
from pytest import approx
from typer.main import get_command

from daq.cli.app import app
from daq.config.file import load_config
from daq.core.errors import InputError
from daq.store.importing import import_recording
from testbed.support import public_data
from tests.reports import cases
from tests.reports.rig import simulated, tables
from tests.science.published import GARCIA_OCHOA, HAVERSTRAW

COMMAND = get_command(app)  # built once, as that takes longer than most of these commands


def run(*arguments):
    with redirect_stdout(io.StringIO()) as printed:
        COMMAND.main(list(map(str, arguments)), "oxydaq", standalone_mode=False)
    return printed.getvalue()


def as_json(*arguments):
    return json.loads(run(*arguments, "--json"))


def calc(kind, **inputs):
    options = [
        part for name, text in inputs.items() for part in (f"--{name.replace('_', '-')}", text)
    ]
    figures = as_json("calc", kind, *options)
    return {key: each["value"] if isinstance(each, dict) else each for key, each in figures.items()}


def saved(path, points, unit="mg/L"):
    path.write_text(f"time (s),DO ({unit})\n" + "".join(f"{t},{do}\n" for t, do in points))
    return path


@pytest.fixture
def haverstraw(tmp_path):
    return saved(tmp_path / "haverstraw.csv", zip(*HAVERSTRAW, strict=True))


def test_fit_gives_the_published_figures(haverstraw):
    fit = as_json("fit", haverstraw, "--all-points")
    assert [fit[key]["value"] for key in ("kla", "c_inf", "c0")] == [4.33534, 3.42313, 15.1743]
    assert (fit["n"], fit["rss"], fit["warnings"]) == (20, approx(0.0719, abs=5e-5), [])
    assert all(text in run("fit", haverstraw) for text in ("4.33534", "3.42313", "K = KLa + D"))


def test_fit_takes_a_known_through_flow_out_of_kla(tmp_path):
    rise = [(t, round(6 - 4 * math.exp(-13 * t / 3600), 3)) for t in range(0, 1500, 30)]
    tank = 'name = "t"\nwater = "process"\nvolume = "50 m3"\ninflow = "50 m3/h"'
    (config := tmp_path / "tank.toml").write_text(f"[tank]\n{tank}")
    kla = as_json("fit", saved(tmp_path / "run.csv", rise), "-c", config)["kla"]
    assert kla["value"] == approx(12, rel=0.002)


def test_fit_stays_in_per_cent(tmp_path):
    path = saved(tmp_path / "fermenter.csv", zip(*GARCIA_OCHOA, strict=True), "%sat")
    fit = as_json("fit", path)
    assert (fit["kla"]["value"], fit["c_inf"]["value"]) == approx((18.61, 59.49), abs=5e-3)
    assert fit["c_inf"]["unit"] == "%"
    with pytest.raises(InputError, match="the curve is in %"):
        run("fit", path, "--c-inf", "9 mg/L")


def test_a_straight_start_has_a_rate_only_with_its_plateau_given(tmp_path):
    path = saved(tmp_path / "short.csv", [(t, 9 - 7 * math.exp(-t / 360)) for t in range(0, 60, 5)])
    free = as_json("fit", path)
    assert (free["kla"]["status"], free["kla"]["value"]) == ("unavailable", None)
    assert any("--c-inf" in warning for warning in free["warnings"])
    fixed = as_json("fit", path, "--c-inf", "9 mg/L")["kla"]
    assert (fixed["status"], fixed["value"]) == ("assumed", approx(10))


def test_short_real_curves_are_never_confidently_wrong():
    with public_data("cornell-2019/reference_fits.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["published_logdeficit_kla_per_h"]]
    near = 0
    for row in rows:
        path, published = (
            public_data(f"cornell-2019/{row['file']}"),
            row["published_logdeficit_kla_per_h"],
        )
        free = as_json("fit", path)
        assert free["warnings"], row["file"]
        if free["kla"]["status"] == "measured":
            assert free["kla"]["value"] == approx(float(published), rel=0.15), row["file"]
        fixed = as_json("fit", path, "--c-inf", "8.894 mg/L")["kla"]["value"]
        near += fixed == approx(float(published), rel=0.1)
    assert near >= 20


def test_report_finds_a_new_name_and_spares_its_source(haverstraw, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = haverstraw.read_bytes()
    assert as_json("report", "process", haverstraw)["kla_standard"]["value"] == approx(
        4.335, rel=1e-3
    )
    assert not list(tmp_path.glob("*.html"))
    names = {run("report", "process", haverstraw).split()[-1] for _ in range(2)}
    assert names == {path.name for path in tmp_path.glob("*.html")}
    assert len(names) == 2
    with pytest.raises(InputError, match="not an HTML file"):
        run("report", "process", haverstraw, "-o", haverstraw)
    assert haverstraw.read_bytes() == before
    with pytest.raises(InputError, match="--vss has no use"):
        run("report", "process", haverstraw, "--vss", "2 g/L")


def test_a_stored_session_in_us_units(tmp_path):
    config = tmp_path / "config.toml"
    config.write_text("[report]\nunits = 'us'\n")
    spec = replace(cases.CLEAN, probes=cases.CLEAN.probes[:1])
    storage, snapshot = load_config(config).storage, tables(spec, "clean")
    import_recording(storage, simulated(spec, 800), snapshot=snapshot)
    made = as_json("report", "clean-water", "last", "-c", config, "-o", tmp_path / "report.html")
    assert made["sotr"]["value"] == approx(cases.CLEAN_SOTR_KG_H, rel=0.02)
    assert any(warning.startswith("Replicate runs: 1") for warning in made["warnings"])
    assert "lb/h" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_calc_saturation():
    assert calc("saturation", temperature="68 degF")["saturation"] == approx(9.092, abs=5e-4)
    lee = calc("saturation", temperature="0 degC", pressure="1.013 bar", bulk_modulus="1.98 GPa")
    assert lee["saturation_lee"] == approx(14.62, abs=5e-3)


def test_an_altitude_stands_for_the_pressure_of_the_standard_atmosphere():
    high = as_json("calc", "saturation", "--temperature", "20 degC", "--altitude", "2000 m")
    assert high["omega"]["value"] == approx(79.495 / 101.325, rel=1e-4)
    assert "79.5 kPa" in high["saturation"]["reason"]


def test_calc_sulfite():
    dose = calc("sulfite", volume="500 m3", do="10 mg/L", excess="25 %")
    assert dose["sulfite"] == approx(7.88 * 5 * 1.25)
    saturated = calc("sulfite", temperature="20 degC", excess="0 %")
    assert saturated["sulfite_concentration"] == approx(7.88 * 9.092, rel=1e-4)
    assert saturated["missing"] == ["--volume"]


FIELD = {"alpha": 0.65, "fouling": 0.8, "beta": 0.97, "temperature": "12 degC", "do": "2 mg/L"}
FIELD |= {"c_inf": "10.8 mg/L", "c_inf_20": "9.1 mg/L"}


def test_calc_field_under_both_models():
    rates = calc("field", sotr="100 kg/h", our="20 mg/L/h", volume="500 m3", **FIELD)
    assert (rates["otr_f"], rates["otr_f_lee"]) == approx((40.06, 30.06), abs=5e-3)


def test_calc_sizing():
    load = {"flow": "5000 m3/d", "bod": "250 mg/L", "removal": "95 %", "oxygen_per_bod": 1.1}
    sized = calc("sizing", safety_factor=1.4, sae="3.5 kg/kWh", sote="28 %", **load, **FIELD)
    figures = [sized[key] for key in ("aor", "field_ratio", "sor", "power")]
    assert figures == approx([54.43, 0.4006, 190.2, 54.3], rel=1e-3)
    assert sized["air_flow"] == approx(190.2 / 0.28 / 0.2993, rel=1e-3)


def test_calc_baseline():
    tank = {"area": "37.2 m2", "depth": "4.57 m", "air_flow": "3.6 m3/min at 20 degC"}
    tank |= {"kla": "7.2 1/h", "c_inf": "10.8 mg/L"}
    same = calc("baseline", alpha=1, **tank)
    assert (same["kla0"], same["kla_predicted"]) == approx((7.677, 7.2), abs=1e-3)
    path_h = 24.43 * 2.491 / 3600
    dirty = (1 - math.exp(-0.5 * 7.677 * path_h)) / path_h
    assert calc("baseline", alpha=0.5, **tank)["kla_predicted"] == approx(dirty, abs=1e-3)
    assert (same["c_inf_predicted"], same["sotr_predicted"]) == approx((10.8, 13.22), abs=2e-3)
    deep = calc("baseline", new_depth="9 m", **tank)
    assert deep["kla_predicted"] == approx(6.25, abs=5e-3)  # the gas is 9.4 % slower
    assert 0.3 < (deep["c_inf_predicted"] / 9.092 - 1) * 98.99 / 9.792 / 9 < 0.5  # de over depth
    rate = deep["kla_predicted"] * deep["c_inf_predicted"]
    assert deep["sotr_predicted"] == approx(rate * 37.2 * 9 / 1000, rel=1e-4)
    assert calc("baseline", new_air_flow="400 Nm3/h", **tank)["kla_predicted"] > 12


def test_calc_health():
    plant = {"air_flow": "5800 Nm3/h", "sote": "27.5 %", "oxygen_per_nm3": "0.285 kg"}
    health = calc("health", aor="2525 kg/d", **plant)
    assert (24 * health["oxygen_supplied"], 24 * health["sor"]) == approx((39672, 10910), abs=0.5)
    assert (health["aor_sor"], health["fouling_factor"]) == approx((0.231, 0.701), abs=5e-4)
    assert (health["ote_f"], health["energy_saving"]) == approx((6.36, 29.9), abs=0.04)
    assert health["air_flow_needed"] == approx(4068, abs=0.5)
    assert 24 * 0.285 * health["air_flow_needed"] == approx(27824, abs=0.5)
    assert len(health["warnings"]) == 2


def test_calc_health_from_respirometry():
    sludge = {"yield": 0.71, "our": "14.2 mg/L/h", "vss": "2.4 g/L", "sludge_age": "10 d"}
    water = {"flow": "1000 m3/d", "bcod": "420 mg/L", "cod_out": "50 mg/L", "nbcod": "30 mg/L"}
    nitrogen = {"nitrified": "30 mg/L", "denitrified": "20 mg/L", "denitrification_credit": 2.28}
    health = calc("health", **sludge, **water, **nitrogen)
    figures = [health[key] for key in ("decay", "yield_observed", "sludge_production")]
    assert figures == approx([0.1, 0.25, 100])
    assert 24 * health["aor"] == approx(400 - 142 + 4.57 * 30 - 2.28 * 20, rel=1e-5)
    assert health["missing"] == ["--air-flow", "--sote"]


def test_calc_health_where_inert_cod_leaves_with_the_sludge():
    sludge = {"yield": 0.67, "our": "10 mg/L/h", "vss": "3 g/L", "sludge_age": "20 d"}
    water = {"flow": "3145 m3/d", "bcod": "1013 mg/L", "cod_out": "35 mg/L", "nbcod": "42 mg/L"}
    health = calc("health", nitrified="96 mg/L", **sludge, **water)
    assert (health["bcod_removed"], health["aor"]) == approx((1013, 148.4), abs=0.05)


@pytest.mark.parametrize(
    ("kind", "inputs", "message"),
    [
        ("saturation", {"temperature": "60 degC"}, "--temperature: 60 degC is out of range"),
        ("saturation", {"temperature": "20"}, "--temperature: .* needs a number and a unit"),
        ("saturation", {"altitude": "500 m", "pressure": "1 atm"}, "not both"),
        ("saturation", {}, "needs --temperature"),
        ("field", FIELD | {"alpha": "nan"}, "--alpha"),
        ("sulfite", {"volume": "-5 m3"}, "--volume"),
    ],
)
def test_calc_names_a_bad_input(kind, inputs, message):
    with pytest.raises(InputError, match=message):
        calc(kind, **inputs)


def test_do_above_saturation_gives_no_field_rate():
    rates = calc("field", sotr="100 kg/h", **FIELD | {"do": "12 mg/L"})
    assert rates["otr_f"] is None
    assert "DO below saturation" in rates["missing"]


def test_fit_doubts_per_cent_that_is_headed_as_mg_l(tmp_path):
    rows = (f"{t},{100 * (1 - 0.99**t):.2f}\n" for t in range(0, 600, 5))
    (path := tmp_path / "run.csv").write_text("time (s),DO (mg/L)\n" + "".join(rows))
    assert "more than air can dissolve" in run("fit", path, "--json")
