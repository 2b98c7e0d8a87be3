"""What every report and calculation is made of, and its JSON."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import numpy as np

from daq.config.report import NONE_STATED, Uncertainty
from daq.core.session import Json
from daq.display.labels import TERMS, kind_of
from daq.reports.analysis.budget import Share, shares
from daq.reports.analysis.guarantees import Basis, OperatingPoint, Standing
from daq.science.exponential import Exponential
from daq.science.figures import as_figure, reason_of, rounded
from daq.science.regression import Line, Series
from daq.science.uncertainty import Measurand, average

if TYPE_CHECKING:
    from daq.reports.analysis.runs import Run

Figures: TypeAlias = dict[str, Measurand]  # keyed as in TERMS
Cell: TypeAlias = Measurand | str | float | None
Row: TypeAlias = Mapping[str, Cell]

ON_LEE = "lee-hypothesis"  # the code of a warning that goes with that hypothesis


class ReportTable(NamedTuple):
    key: str
    title: str
    rows: Sequence[Row]
    note: str = ""


@dataclass(frozen=True)
class Check:
    name: str
    found: Measurand
    unit: str = ""
    least: float | None = None
    most: float | None = None
    where: str = ""

    @classmethod
    def of_worst(
        cls,
        name: str,
        cases: Mapping[str, Measurand],
        unit: str = "",
        least: float | None = None,
        most: float | None = None,
    ) -> "Check":
        """One check for many runs or probes: that of the case nearest to failing."""
        checks = [cls(name, found, unit, least, most, where) for where, found in cases.items()]
        made = [check for check in checks if check.found.known]
        worst = min(made, key=lambda check: check.margin, default=None)
        if worst is None or (worst.margin >= 0 and len(made) < len(checks)):
            lacking = [found for found in cases.values() if not found.known]
            return cls(name, average(lacking), unit, least, most)
        return worst if len(checks) > 1 else cls(name, worst.found, unit, least, most)

    @property
    def margin(self) -> float:
        above = [] if self.least is None else [self.found.value - self.least]
        return min(above + ([] if self.most is None else [self.most - self.found.value]))

    @property
    def result(self) -> str:
        if not self.found.known:
            return "not checked"
        return "pass" if self.margin >= -1e-9 else "warn"

    def as_json(self) -> Json:
        return {
            "name": self.name,
            "result": self.result,
            "value": rounded(self.found.value),
            "unit": self.unit,
            "least": self.least,
            "most": self.most,
            "where": self.where or None,
            "reason": reason_of(self.found),
        }


class PlotLine(NamedTuple):
    label: str  # traces with one label share a colour
    points: Series
    style: Literal["readings", "left out", "fit", "markers", "limits"] = "readings"


@dataclass(frozen=True)
class Chart:
    title: str
    y: str  # a key of TERMS
    traces: Sequence[PlotLine]
    residuals: Sequence[PlotLine] = ()
    x: str | None = None  # likewise; elapsed time if None
    spans: Sequence[tuple[str, float, float]] = ()  # labelled stretches of time


class Hypothesis(NamedTuple):
    """What a report says of Lee's hypothesis. A page puts it last, unless it is the model used."""

    figures: Sequence[str]
    method: Sequence[str]
    is_model: bool
    finding: str = ""


@dataclass
class Report:
    title: str
    results: Figures
    headline: int = 0  # how many of the first results are set large
    summary: str = ""
    tables: list[ReportTable] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    method: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    tank: Row = field(default_factory=dict)
    given: dict[str, str] = field(default_factory=dict)  # the options, as typed
    records: list[ReportTable] = field(
        default_factory=list
    )  # instruments, calibrations and the data
    hints: list[str] = field(default_factory=list)  # for whoever makes it, and not for the client
    lee: Hypothesis | None = None
    job: dict[str, str] = field(default_factory=dict)
    points: list[OperatingPoint] = field(default_factory=list)  # the results' own comes first
    guarantees: list[Standing] = field(default_factory=list)
    stated: Uncertainty = NONE_STATED
    # Of a clean-water test: its first page, and the runs and solids that a workbook starts from.
    rates: dict[Basis, ReportTable] = field(default_factory=dict)
    rate_charts: dict[tuple[str, Basis], Chart] = field(default_factory=dict)
    runs: Sequence[tuple["Run", Measurand]] = ()

    @property
    def full_summary(self) -> str:
        return f"{self.summary} {self.lee.finding if self.lee else ''}".strip()

    @property
    def opening_tables(self) -> list[ReportTable]:
        """None where the results say it all: at one air flow, on the usual basis."""
        is_plain = len(self.points) == 1 and list(self.rates) == [Basis()]
        return [] if is_plain else list(self.rates.values())

    @property
    def budget(self) -> list[Share]:
        """Of the chief results, and of any other that is guaranteed."""
        guaranteed = [each.guarantee.figure for each in self.guarantees]
        keys = [*list(self.results)[: self.headline], *guaranteed]
        return shares({key: self.results[key] for key in keys if key in self.results})

    def record(self, key: str) -> ReportTable:
        return next(table for table in self.records if table.key == key)

    def as_json(self) -> Json:
        needs = dict.fromkeys(need for number in self.results.values() for need in number.needs)
        notes = {"missing": list(needs), "warnings": self.warnings}
        if not self.records:  # a calculation, in which nothing is measured
            return (
                row_json({k: n.assuming("the inputs given") for k, n in self.results.items()})
                | notes
            )
        return {
            **row_json(self.results),
            **notes,
            "summary": self.full_summary,
            "job": self.job,
            "guarantees": [each.as_json() for each in self.guarantees],
            "uncertainty": [each.as_json() for each in self.budget],
            "tank": row_json(self.tank),
            "checks": [check.as_json() for check in self.checks],
            **{
                each.key: [row_json(row) for row in each.rows]
                for each in self.tables + self.records
            },
            "version": version("oxydaq"),
        }

    def revise(self, rule: Callable[[Measurand, str], Measurand]) -> None:
        """Applies a rule to every figure and its kind, so that every output agrees."""

        def revised(table: ReportTable) -> ReportTable:
            rows = [
                {k: rule(c, kind_of(k)) if isinstance(c, Measurand) else c for k, c in row.items()}
                for row in table.rows
            ]
            return table._replace(rows=rows)

        self.results = {key: rule(each, kind_of(key)) for key, each in self.results.items()}
        self.tables = list(map(revised, self.tables))
        self.rates = {basis: revised(table) for basis, table in self.rates.items()}

    def numbers(self) -> Iterator[Measurand]:
        yield from self.results.values()
        for table in self.tables:
            for row in table.rows:
                yield from (cell for cell in row.values() if isinstance(cell, Measurand))


def row_json(row: Row) -> Json:
    return {
        key: as_figure(cell, TERMS[key].unit, kind_of(key)).as_json()
        if isinstance(cell, Measurand)
        else cell
        for key, cell in row.items()
    }


def mean_figures(many: Sequence[Figures], source: str | None = None) -> Figures:
    """Figure by figure. `source` names what they differ by, where that error would repeat."""
    return {key: average([each[key] for each in many], source) for key in many[0]}


def pick(figures: Mapping[str, Measurand], keys: str) -> Figures:
    return {key: figures[key] for key in keys.split()}


def curves_chart(
    title: str, curves: Mapping[str, tuple[Series, Exponential]], y: str = "do"
) -> Chart:
    """For each probe: all the readings that are shown, and the fit to some of them."""
    traces, residuals = [], []
    for name, (shown, fit) in curves.items():
        kept = fit.points
        left_out = shown.take(~np.isin(shown.elapsed_s, kept.elapsed_s))
        traces += [PlotLine(name, left_out, "left out"), PlotLine(name, kept)]
        if fit.residuals is not None:
            traces.append(
                PlotLine(name, Series(kept.elapsed_s, kept.values - fit.residuals), "fit")
            )
            residuals.append(PlotLine(name, Series(kept.elapsed_s, fit.residuals)))
    return Chart(title, y, traces, residuals)


def lines_chart(title: str, shown: dict[str, Series], lines: Sequence[tuple[str, Line]]) -> Chart:
    traces = [PlotLine(name, series, "left out") for name, series in shown.items()]
    for name, line in lines:
        traces += [PlotLine(name, line.points), PlotLine(name, line.fitted, "fit")]
    residuals = [
        PlotLine(name, Series(each.points.elapsed_s, each.residuals)) for name, each in lines
    ]
    return Chart(title, "do", traces, residuals)
