"""The runs of a test, with the estimator's result for each and the standard's own fit beside it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from daq.config.report import ReportConfig
from daq.core.notes import Note
from daq.estimator.result import Estimate
from daq.reports.analysis.replayed import Analysis, figures_of, has_measured_c_inf
from daq.reports.analysis.source import Source, Span
from daq.reports.analysis.standard_fit import LaggedFit, fitted_lag, qualified
from daq.reports.inputs import TypedValues
from daq.reports.model import Chart, Figures, Row, curves_chart
from daq.science.curve_window import Transient, fit_truncated, smoothed
from daq.science.exponential import SHORT_CURVE, Exponential
from daq.science.regression import Series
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
            name: (self.source.probes[name].between(*shown), probe.standard)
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
    events, said = RunsFound(), {}
    for source in sources:
        source.require_probes()
        events.analyses[source] = analysis = Analysis.of(source)
        events.air_offs += (
            AirOff(source, span, figures_of(source, estimate.basis.figures)["our"])
            for span, estimate in analysis.falls
            if estimate and estimate.basis
        )
        free_from_s = -np.inf
        for estimate in analysis.runs.values():
            run = _run(source, len(events.runs) + 1, estimate, free_from_s, limits)
            free_from_s = run.span[1]
            events.runs.append(run)
            said[run.number] = _warnings(run, estimate)
    _keep(events, inputs.runs_kept(said))
    events.warnings += (f"run {r.number}: {text}" for r in events.runs for text in said[r.number])
    return events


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

    unfitted = [name for name in run.source.probes if name not in {*run.probes, *run.left_out}]
    return [
        f"{text}; it still counts" if still_counts(text) else text for text in estimate.warnings
    ] + [f"probe {name} has no curve to fit, and is left out" for name in unfitted]


def _run(
    source: Source, number: int, estimate: Estimate, free_from_s: float, limits: ReportConfig
) -> Run:
    assert estimate.run_span_s and estimate.basis
    span, here = estimate.run_span_s, source.with_stated(estimate.basis.conditions)
    is_clean = source.settings.tank.water == "clean"
    floor = 0.0 if is_clean else source.settings.estimator.critical_do_mg_l
    probes = {}
    for name, found in estimate.basis.probes.items():
        own, series = figures_of(source, found), source.probes[name]
        plateau = own["c_inf" if is_clean else "c_r"]
        curve = _curve(series, span, free_from_s if is_clean else span[0], plateau.value)
        fit = fit_truncated(curve, truncation=limits.truncation_pct / 100, floor=floor)
        lagged = LaggedFit(total(own["kla"], here.dilution), fitted_lag(own))
        fit = qualified(fit, source, source.probe_channels[name], lagged)
        in_window = series.between(*fit.points.span_s).size if fit.points.size else 0
        standard_kla = difference(fit.rate_per_h, here.dilution)
        lag_s, spikes = source.lag_s(name), in_window - fit.points.size
        probes[name] = ProbeFit(own["kla"], plateau, fit, standard_kla, lag_s, lagged.lag_s, spikes)
    figures = figures_of(source, estimate.basis.figures)
    return Run(source, number, span, figures, probes, here, frozenset(estimate.excluded_probes))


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
