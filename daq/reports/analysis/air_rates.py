"""A clean-water report's first page: each air flow, on the same basis as the guarantees."""

from collections.abc import Sequence

import numpy as np

from daq.config.report import Guarantee
from daq.display.labels import TERMS
from daq.reports.analysis.air_flow_curve import fitted
from daq.reports.analysis.guarantees import Basis, OperatingPoint
from daq.reports.model import Chart, PlotLine, ReportTable, Row
from daq.science.regression import Series

_CHIEF = ("sotr", "sote", "sae")
_CONDITIONS = ("air_flow", "air_per_diffuser", "diffuser_loss", "power")


def rate_tables(
    points: Sequence[OperatingPoint], guarantees: Sequence[Guarantee]
) -> dict[Basis, ReportTable]:
    guaranteed = _guaranteed(points, guarantees)
    tables = {}
    for basis in dict.fromkeys(basis for _, basis in guaranteed) or [Basis()]:
        names = dict.fromkeys([*_CHIEF, *(name for name, each in guaranteed if each == basis)])
        rows: list[Row] = [
            {
                "runs": point.numbers,
                **{key: point.figures[key] for key in _CONDITIONS},
                **{name: point.figures[basis.key(name)] for name in names},
            }
            for point in in_order(points)
        ]
        tables[basis] = ReportTable("air_flows", f"Each air flow, {basis.words}", rows)
    return tables


def rate_charts(
    points: Sequence[OperatingPoint], guarantees: Sequence[Guarantee]
) -> dict[tuple[str, Basis], Chart]:
    guaranteed = _guaranteed(points, guarantees)
    usual = next((basis for _, basis in guaranteed), Basis())
    charts = {}
    for name in _CHIEF:
        for basis in [each for figure, each in guaranteed if figure == name] or [usual]:
            limits = [
                (each.air_flow_nm3_h, limit)
                for each in guaranteed.get((name, basis), ())
                for limit in (each.least, each.most)
                if limit is not None and each.air_flow_nm3_h
            ]
            curve = [each for each in in_order(points) if each.has(basis.key(name))]
            if len(curve) > 1 or (curve and limits):
                charts[name, basis] = _chart(name, basis, curve, limits)
    return charts


def in_order(points: Sequence[OperatingPoint]) -> list[OperatingPoint]:
    return sorted(points, key=lambda each: each.air_flow.value if each.air_flow.known else 0.0)


def _guaranteed(
    points: Sequence[OperatingPoint], guarantees: Sequence[Guarantee]
) -> dict[tuple[str, Basis], list[Guarantee]]:
    """Those for which the test has a result, by figure and basis."""
    found: dict[tuple[str, Basis], list[Guarantee]] = {}
    for guarantee in guarantees:
        name, basis = Basis.of(guarantee)
        key = basis.key(name)
        if any(key in each.figures and each.figures[key].known for each in points):
            found.setdefault((name, basis), []).append(guarantee)
    return found


def _chart(
    name: str, basis: Basis, curve: Sequence[OperatingPoint], limits: list[tuple[float, float]]
) -> Chart:
    flows = [each.air_flow.value for each in curve]
    values = [each.figures[basis.key(name)].value for each in curve]
    traces = [PlotLine("measured", Series(np.array(flows), np.array(values)), "markers")]
    if len(curve) > 1:
        along = np.linspace(flows[0], flows[-1], 25)
        traces.append(PlotLine("measured", Series(along, fitted(flows, values, along)), "fit"))
    if limits:
        traces.append(PlotLine("guaranteed", Series(*np.array(limits).T), "limits"))
    return Chart(f"{TERMS[name].label} {basis.words}", name, traces, x="air_flow")
