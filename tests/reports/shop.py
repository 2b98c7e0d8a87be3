"""A shop test of known truth: three runs at each of three air flows, in files that hold only DO."""

import math
from functools import cache

import numpy as np

from daq.config.file import parse_config
from daq.config.report import RunRow
from daq.reports.build import build_report
from daq.reports.inputs import TypedValues
from tests.reports.rig import recording

FLOWS = [flow for flow in (150, 300, 450) for _ in range(3)]
SOLIDS = [610 + 160 * n for n in range(9)]
TANK = {"name": "shop", "water": "clean", "volume": "120 m3", "omega": "barometric"}
LAG_S = 20.0
# Benson and Krause's table, in mg/L at 1 atm. Each air flow is tested at one of these.
SATURATION = {14: 10.306, 16: 9.870, 18: 9.467, 20: 9.092}


def sotr_kg_h(flow, tds=1000):
    return 26.0 * (flow / 300) ** 0.85 * math.exp(9.65e-5 * (tds - 1000))


def sote_pct(flow, tds=1000):
    return 100 * sotr_kg_h(flow, tds) / (0.2993 * flow)


def power_kw(flow):
    return 1.5 + flow / 55


def conditions(n):
    """Of run n, from 0: air flow, power, pressure, temperature and dissolved solids."""
    return FLOWS[n], power_kw(FLOWS[n]), 98.0 + n / 4, 14 + 2 * (n // 3), SOLIDS[n]


def rise(n, probes=2, points=60):
    """Rows of time and each probe's DO. The probes lag, and their C*∞20 averages 10.5 mg/L."""
    flow, _, kpa, celsius, tds = conditions(n)
    k = sotr_kg_h(flow, tds) / 0.12 / 10.5 * 1.024 ** (celsius - 20) / 3600
    t = np.linspace(0, 5.5 / k, points).round()
    share = 1 - (np.exp(-k * t) - k * LAG_S * np.exp(-t / LAG_S)) / (1 - k * LAG_S)
    c_inf = np.linspace(10.495, 10.505, probes) * SATURATION[celsius] / 9.092 * kpa / 101.325
    noise = np.random.default_rng(n).normal(0, 0.01, (points, probes))
    return np.column_stack([t, np.outer(share, c_inf) + noise]).round(3).tolist()


def row(n, **identity):
    keys = {"air_flow": "Nm3/h", "power": "kW", "pressure": "kPa", "temperature": "degC"}
    pairs = zip((keys | {"tds": "mg/L"}).items(), conditions(n), strict=True)
    return identity | {key: f"{value} {unit}" for (key, unit), value in pairs}


def logged(n):
    rows = [(t, {f"do{p}.do": do for p, do in enumerate(dos, 1)}) for t, *dos in rise(n)]
    return recording(rows, f"run{n + 1}.csv")


def config(**report):
    estimator = {"probe_time_constant": f"{LAG_S} s", "interval": "60 s"}
    return {"tank": TANK, "estimator": estimator, "report": report}


def made(runs, tables=None, rows=None, exclusions=()):
    rows = rows or [row(n, file=f"run{n + 1}.csv") for n in runs]
    sheet = {f"line {line}": RunRow.model_validate(each) for line, each in enumerate(rows, 2)}
    inputs = TypedValues({}, exclusions, sheet)
    return build_report(
        "clean-water", [*map(logged, runs)], parse_config(tables or config()), inputs
    )


def promise(figure, flow, at_least, **terms):
    unit = {"sotr": "kg/h", "sote": "%", "sae": "kg/kWh"}[figure.partition("_")[0]]
    return {"figure": figure, "air_flow": f"{flow} Nm3/h", "at_least": f"{at_least} {unit}"} | terms


# At 430 Nm³/h and 1000 mg/L, the truth is 35.31 kg/h; at 450 it is 36.70.
CONTRACT = [
    promise("sotr_1000_tds", 430, 36),
    promise("sotr_1000_tds", 430, 36, tolerance="5 %"),
    promise("sote_1000_tds", 200, 30),
    promise("sae_1000_tds", 300, 3.5, fit="standard"),
    promise("sotr_1000_tds", 520, 30),
]
WITNESSED = {
    "number": "AT-114",
    "revision": "B",
    "operator": "Test bay 2",
    "witness": "Owner's engineer",
    "diffusers": 100,
    "power_basis": "wire",
    "cobalt": "0.3 mg/L, measured",
    "instrument": [{"name": "do1", "position": "1 m deep", "calibration": "In air, that morning"}],
}


@cache
def three_rates():
    rows = [row(n, file=f"run{n + 1}", diffuser_loss=f"{FLOWS[n] / 10} mbar") for n in range(9)]
    return made(range(9), config(guarantee=CONTRACT, **WITNESSED), rows)
