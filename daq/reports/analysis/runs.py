"""The runs of a test, with the estimator's result for each and the standard's own fit beside it."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from daq.config.report import ReportConfig, RunRow
from daq.core.errors import InputError
from daq.core.notes import Note
from daq.estimator.result import Estimate
from daq.reports.analysis import run_sheet
from daq.reports.analysis.replayed import AIR_OFF, Analysis, figures_of, has_measured_c_inf
from daq.reports.analysis.source import Source, Span
from daq.reports.analysis.standard_fit import LaggedFit, fitted_lag, qualified
from daq.reports.inputs import TypedValues
from daq.reports.model import Cell, Chart, Figures, Row, curves_chart
from daq.science.curve_window import Transient, fit_truncated, smoothed
from daq.science.exponential import SHORT_CURVE, Exponential
from daq.science.regression import Series
from daq.science.transfer import UPTAKE_FACTOR
from daq.science.uncertainty import Measurand, difference, total
from daq.tank.conditions import Conditions
from daq.tank.standard import is_same_air_flow

NO_UPTAKE = "a stretch with the air off, or --our"


@dataclass(frozen=True)
class ProbeFit:
    """One probe in one run. The plateau is C*∞ in clean water and C_R in process water."""

    kla: Measurand
    plateau: Measurand
    standard: Exponential
    standard_kla: Measurand
    lag_s: float  # as stated
    fitted_lag: Measurand
    spikes: int
    readings: Series  # all of the probe's

    @property
    def evidence(self) -> Row:
        """What someone needs in order to repeat the standard fit."""
        fit, points = self.standard, self.standard.points
        if not points.size:
            return {}
        return {
            "from_s": round(points.span_s[0], 3),
            "to_s": round(points.span_s[1], 3),
            "n": points.size,
            "spikes": self.spikes,
            "c0": fit.first,
            "rmse": Measurand((fit.rss / points.size) ** 0.5) if fit.rss is not None else None,
        }


@dataclass(frozen=True)
class Run:
    source: Source
    number: int
    span: Span
    figures: Figures  # the estimator's, for the tank
    probes: dict[str, ProbeFit]
    conditions: Conditions
    left_out: frozenset[str]
    row: RunRow | None = None  # of the run sheet

    @property
    def label(self) -> Row:
        """Its number and air flow, and what a guided test knows it by."""
        label: dict[str, Cell] = {
            "run": self.number,
            "air_flow": self.conditions.air_flow.without_interval(),
        }
        if self.row and self.row.session:
            return label | {"session": self.row.session, "session_from_s": self.row.from_s}
        return label

    @property
    def trusted(self) -> dict[str, ProbeFit]:
        """The probes that give the run's result."""
        return {n: fit for n, fit in self.probes.items() if n not in self.left_out} or self.probes

    @property
    def covered(self) -> float:
        """The share of the way to its plateau that DO went."""
        rate_per_h = self.figures["kla"].value + self.conditions.dilution.value
        return -math.expm1(-rate_per_h * (self.span[1] - self.span[0]) / 3600)

    @property
    def shortcomings(self) -> tuple[bool, bool]:
        """Whether it was cut short, and whether it rests on the expected C*∞."""
        return self.covered < SHORT_CURVE, not has_measured_c_inf(self.figures)

    def chart(self) -> Chart:
        spans = [fit.standard.points.span_s for fit in self.probes.values() if fit.evidence]
        start_s = min(start for start, _ in [self.span, *spans])
        end_s = max((end for _, end in spans), default=self.span[1])
        margin_s = 0.1 * (end_s - start_s)
        shown = (start_s - margin_s, end_s + margin_s)
        curves = {
            name: (probe.readings.between(*shown), probe.standard)
            for name, probe in self.probes.items()
        }
        return curves_chart(f"Run {self.number}, {self.source.name}: the standard fit", curves)


@dataclass(frozen=True)
class AirOff:
    source: Source
    span: Span
    our: Measurand


@dataclass
class RunsFound:
    analyses: dict[Source, Analysis] = field(default_factory=dict)
    runs: list[Run] = field(default_factory=list)
    air_offs: list[AirOff] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    found: int = 0  # runs, with those that the user left out


def find_events(sources: Sequence[Source], limits: ReportConfig, inputs: TypedValues) -> RunsFound:
    """Runs are numbered from 1 across the sources."""
    events, count = RunsFound(_analyses(sources)), itertools.count(1)
    numbers = {s: [next(count) for _ in each.runs] for s, each in events.analyses.items()}
    kept = inputs.runs_kept([number for each in numbers.values() for number in each])
    rows = run_sheet.rows_by_run(inputs.rows(limits), numbers, kept)
    said = {}
    for source, analysis in events.analyses.items():
        events.air_offs += (
            AirOff(source, span, figures_of(source, estimate.basis.figures)["our"])
            for span, estimate in analysis.falls
            if estimate and estimate.basis
        )
        free_from_s = -np.inf
        for number, (estimate, stretch) in zip(numbers[source], analysis.runs, strict=True):
            row = rows.get(number)
            if stretch:
                typed = row.model_dump(exclude_none=True) if row else {}
                row, free_from_s = stretch.model_copy(update=typed), stretch.from_s or 0.0
            run = _run(source, number, estimate, row, free_from_s, limits)
            free_from_s = run.span[1]
            events.runs.append(run)
            said[number] = _warnings(run, estimate)
    _keep(events, kept)
    sheet = [run.row for run in events.runs if run.row]
    for run in events.runs:
        doubts = run_sheet.doubts(run.source, run.span, run.row, sheet) if run.row else ()
        events.warnings += (f"run {run.number}: {text}" for text in (*said[run.number], *doubts))
    return events


def _analyses(sources: Sequence[Source]) -> dict[Source, Analysis]:
    """Once a guided test has marked out a run, nothing else in its sessions is one."""
    guided, found = {source.test for source in sources if source.stretches}, {}
    for source in sources:
        if source.test not in guided:
            source.require_probes()
            found[source] = Analysis.of(source)
        elif analysis := Analysis.of_stretches(source):
            found[source] = analysis
    if not found:
        raise InputError(f"{sources[0].name}: has no readings in the runs of its guided test")
    return found


def _keep(events: RunsFound, numbers: set[int]) -> None:
    """A stretch with the air off goes with its run, unless it serves one that is kept."""
    served = [(run.number in numbers, _air_off_near(run, events)) for run in events.runs]
    for_kept = [[is_kept for is_kept, near in served if near is off] for off in events.air_offs]
    events.air_offs = [
        off for off, uses in zip(events.air_offs, for_kept, strict=True) if any(uses) or not uses
    ]
    events.found = len(events.runs)
    events.runs = [run for run in events.runs if run.number in numbers]


def _warnings(run: Run, estimate: Estimate) -> list[str]:
    def still_counts(text: str) -> bool:
        return (
            isinstance(text, Note) and text.code == "probe-suspect" and text.subject in run.trusted
        )

    read = [name for name, each in run.source.probes.items() if each.between(*run.span).size]
    unfitted = [name for name in read if name not in {*run.probes, *run.left_out}]
    calibrated = [
        f"{each['channel']} was calibrated during the run, which bends its curve"
        for each in run.source.recording.calibrations
        if run.span[0] < each.get("from_s", -math.inf) < run.span[1]
    ]
    return [
        *(f"{text}; it still counts" if still_counts(text) else text for text in estimate.warnings),
        *(f"probe {name} has no curve to fit, and is left out" for name in unfitted),
        *calibrated,
    ]


def _run(
    source: Source,
    number: int,
    estimate: Estimate,
    row: RunRow | None,
    free_from_s: float,
    limits: ReportConfig,
) -> Run:
    assert estimate.run_span_s and estimate.basis
    span, before = estimate.run_span_s, estimate.basis.conditions
    here = run_sheet.with_row(before, row)
    is_clean = source.settings.tank.water == "clean"
    floor = 0.0 if is_clean else source.settings.estimator.critical_do_mg_l
    probes, gains = {}, []
    for name, found in estimate.basis.probes.items():
        gains.append(gain := run_sheet.per_cent_gain(source, name, span, before, here))
        own = figures_of(source, _restated(found, before, here, gain))
        times_s, do_mg_l = source.probes[name]
        series = Series(times_s, do_mg_l * gain) if gain != 1 else source.probes[name]
        plateau = own["c_inf" if is_clean else "c_r"]
        curve = _curve(series, span, free_from_s if is_clean else span[0], plateau.value)
        fit = fit_truncated(curve, truncation=limits.truncation_pct / 100, floor=floor)
        lagged = LaggedFit(total(own["kla"], here.dilution), fitted_lag(own))
        fit = qualified(fit, source, source.probe_channels[name], lagged)
        in_window = series.between(*fit.points.span_s).size if fit.points.size else 0
        standard_kla = difference(fit.rate_per_h, here.dilution)
        lag_s, spikes = source.lag_s(name), in_window - fit.points.size
        probes[name] = ProbeFit(
            own["kla"], plateau, fit, standard_kla, lag_s, lagged.lag_s, spikes, series
        )
    figures = _restated(estimate.basis.figures, before, here, fmean(gains or [1.0]))
    left_out, here = frozenset(estimate.excluded_probes), source.with_stated(here)
    return Run(source, number, span, figures_of(source, figures), probes, here, left_out, row)


def _restated(found: Figures, before: Conditions, here: Conditions, gain: float) -> Figures:
    """The estimator's figures under a run sheet's conditions. `gain` is that of its DO."""
    if here is before:
        return found
    # α is worked out again, at the sheet's air flow and temperature.
    figures = {key: each for key, each in found.items() if key != "alpha"}
    gains = dict.fromkeys(("c_r", "c_inf", "our", "otr"), gain)
    if not has_measured_c_inf(found):
        gains["c_inf"] = here.saturation_ratio.value / before.saturation_ratio.value
        figures.pop("otr", None)
        if "our" in found and found["our"].method != AIR_OFF and found["our"].value:
            more_mg_l = sum(
                sign * found[key].value * (gains[key] - 1)
                for key, sign in (("c_inf", 1), ("c_r", -1))
            )
            m = UPTAKE_FACTOR[here.settings.estimator.model]
            gains["our"] = 1 + found["kla"].value * more_mg_l / m / found["our"].value
    scaled = (key for key in gains if key in figures)
    return figures | {k: figures[k].with_amount(figures[k].amount * gains[k]) for k in scaled}


def _curve(series: Series, span: Span, free_from_s: float, plateau_mg_l: float) -> Transient:
    """A run's readings. The standard may begin further down a rise than the estimator does."""
    points = series.between(*span)
    if points.size < 2:
        return Transient(points, 0.0, False)
    if smoothed(points.values)[0] < plateau_mg_l:
        since_s = max(span[0] - (span[1] - span[0]) / 2, min(free_from_s, span[0]))
        foot = series.between(since_s, points.span_s[0])
        points = series.between(foot.elapsed_s[smoothed(foot.values).argmin()], span[1])
    level = smoothed(points.values)
    has_onset = points.span_s[0] > series.span_s[0] + 0.02 * (span[1] - span[0])
    return Transient(points, float(level[-1] - level[0]), has_onset)


def _air_off_near(run: Run, events: RunsFound) -> AirOff | None:
    offs = [off for off in events.air_offs if off.source is run.source]
    return min(offs, key=lambda off: abs(off.span[1] - run.span[0]), default=None)


def measured_uptake(run: Run, events: RunsFound) -> Measurand:
    """An uptake rate that does not rest on the oxygen balance with the air on."""
    our = run.figures.get("our")
    if our and our.method in ("air-off", "off-gas") and has_measured_c_inf(run.figures):
        return our
    nearest = _air_off_near(run, events)
    return nearest.our if nearest else Measurand.lacking(NO_UPTAKE)


def by_air_flow(runs: Sequence[Run]) -> list[list[Run]]:
    """Replicates: runs at one air flow. The group that gives the result comes first.

    A run with a shortcoming counts only where there is no better one.
    """
    groups: list[list[Run]] = []
    for run in runs:
        air_flow = run.conditions.air_flow
        same = (each for each in groups if is_same_air_flow(each[0].conditions.air_flow, air_flow))
        if group := next(same, None):
            group.append(run)
        else:
            groups.append([run])
    bests = [min(run.shortcomings for run in group) for group in groups]
    groups = [
        [run for run in group if run.shortcomings == best]
        for group, best in zip(groups, bests, strict=True)
    ]
    return sorted(groups, key=lambda group: (group[0].shortcomings, -len(group), -group[-1].number))


def uncounted(runs: Sequence[Run]) -> list[str]:
    """A warning for each run that `by_air_flow` leaves out."""
    counted = {run.number for group in by_air_flow(runs) for run in group}
    return [
        f"run {run.number} {'is too short' if run.shortcomings[0] else 'does not measure C*∞'}, "
        "and is left out of the mean"
        for run in runs
        if run.number not in counted
    ]
