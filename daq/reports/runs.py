"""The transients in a recording, as the live estimator finds them, each fitted two ways."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from daq.config.report import ReportConfig
from daq.estimator.result import Estimate, Figure, Phase, Status
from daq.estimator.rolling import Estimator
from daq.reports.model import Chart, Check, Figures, Row, Table, Trace, mean_figures
from daq.reports.source import Conditions, Source, Span, is_same_air_flow
from daq.science.exponential import Exponential
from daq.science.process import our_from_transfer
from daq.science.regression import Line, Series
from daq.science.stretches import fit_truncated, main_swing, straight_part, swings
from daq.science.uncertainty import Number, average, derive, difference, percent, product
from drivers.reading import Quantity

_NO_LAG = "probe_time_constant under [estimator] or [[device]]"


@dataclass(frozen=True)
class ProbeFit:
    """One probe in one run. The plateau is C*∞ in clean water and C_R in process water."""

    standard: Exponential
    standard_kla: Number
    corrected_kla: Number
    corrected_plateau: Number
    lag_s: float
    spikes: int

    @property
    def is_corrected(self) -> bool:
        """Whether the result is the estimator's: where lag is known, or the curve is too short."""
        if not (self.corrected_kla.known and self.corrected_plateau.known):
            return False
        return self.standard.is_short or (self.lag_s > 0 and not self.corrected_kla.assumes)

    @property
    def kla(self) -> Number:
        return self.corrected_kla if self.is_corrected else self.standard_kla

    @property
    def plateau(self) -> Number:
        return self.corrected_plateau if self.is_corrected else self.standard.plateau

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
            "rmse": Number((fit.rss / points.size) ** 0.5) if fit.rss is not None else None,
        }


@dataclass(frozen=True)
class Run:
    source: Source
    number: int
    span: Span  # of the readings that were fitted
    shown: Span
    probes: dict[str, ProbeFit]
    conditions: Conditions

    def chart(self) -> Chart:
        traces, residuals = [], []
        for name, probe in self.probes.items():
            fit, kept = probe.standard, probe.standard.points
            everything = self.source.probes[name].between(*self.shown)
            left_out = everything.take(~np.isin(everything.elapsed_s, kept.elapsed_s))
            traces += [Trace(name, left_out, "left out"), Trace(name, kept)]
            if fit.residuals is not None:
                traces.append(
                    Trace(name, Series(kept.elapsed_s, kept.values - fit.residuals), "fit")
                )
                residuals.append(Trace(name, Series(kept.elapsed_s, fit.residuals)))
        return Chart(
            f"Run {self.number}, {self.source.name}: the standard fit", "do", traces, residuals
        )


@dataclass(frozen=True)
class AirOff:
    source: Source
    span: Span
    lines: dict[str, Line]
    our: Number

    def chart(self) -> Chart:
        shown = {name: self.source.probes[name].between(*self.span) for name in self.lines}
        return lines_chart(f"Air off, {self.source.name}", shown, list(self.lines.items()))


@dataclass
class Events:
    runs: list[Run] = field(default_factory=list)
    air_offs: list[AirOff] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def find_events(sources: Sequence[Source], limits: ReportConfig) -> Events:
    """Runs are numbered from 1 across the sources."""
    events = Events()
    for source in sources:
        source.require_probes()
        results: dict[int, Estimate] = {}
        air_offs: list[Span] = []
        before: Estimate | None = None
        for estimate in _estimates(source):
            if estimate.run is not None and estimate.run_span_s:
                results[estimate.run] = estimate
            if estimate.phase is Phase.AIR_OFF:
                goes_on = before is not None and before.phase is Phase.AIR_OFF
                air_offs.append(
                    (air_offs.pop()[0] if goes_on else estimate.elapsed_s, estimate.elapsed_s)
                )
            before = estimate
        events.air_offs += filter(None, (_air_off(source, span) for span in air_offs))
        for estimate in results.values():
            number = len(events.runs) + 1
            if run := _run(source, number, estimate, limits):
                events.runs.append(run)
                events.warnings += (f"run {number}: {text}" for text in estimate.warnings)
    return events


def _estimates(source: Source) -> Iterator[Estimate]:
    estimator = Estimator(source.settings, source.recording.timeline)
    yield from estimator.feed(source.recording.items())
    yield estimator.finish()


def _run(source: Source, number: int, estimate: Estimate, limits: ReportConfig) -> Run | None:
    assert estimate.run_span_s
    span, tank = estimate.run_span_s, source.settings.tank
    is_clean = tank.water == "clean"
    floor = 0.0 if is_clean else source.settings.estimator.critical_do_mg_l
    probes = {}
    for name, series in source.probes.items():
        swing = main_swing(series.between(*span))
        if swing is None:
            continue
        fit = fit_truncated(swing, truncation=limits.truncation_pct / 100, floor=floor)
        in_window = series.between(*fit.points.span_s).size if fit.points.size else 0
        figures = estimate.probes.get(name, {})
        probes[name] = ProbeFit(
            fit,
            difference(fit.rate_per_h, tank.dilution_per_h),
            _from_estimator(figures.get("kla")),
            _from_estimator(figures.get("c_inf" if is_clean else "c_r")),
            source.lag_s(name),
            in_window - fit.points.size,
        )
    spans = [fit.standard.points.span_s for fit in probes.values() if fit.standard.points.size]
    if not spans:
        return None
    fitted = (min(start for start, _ in spans), max(end for _, end in spans))
    margin_s = 0.1 * (fitted[1] - fitted[0])
    shown = (min(span[0], fitted[0]) - margin_s, fitted[1] + margin_s)
    return Run(source, number, fitted, shown, probes, source.conditions(fitted))


def _from_estimator(figure: Figure | None) -> Number:
    if figure is None or figure.status is Status.HELD or figure.value is None:
        return Number.lacking("a curve that the live estimator can fit")
    assert figure.low is not None and figure.high is not None
    reach = max(figure.high - figure.value, figure.value - figure.low)
    number = Number.within(figure.value, reach)
    return number if figure.status is Status.MEASURED else number.assuming("the expected C*∞")


def _air_off(source: Source, span: Span) -> AirOff | None:
    conditions, lines = source.conditions(span), {}
    for name, series in source.probes.items():
        falls = [swing for swing in swings(series.between(*span)) if swing.change < 0]
        if falls:
            lines[name] = straight_part(min(falls, key=lambda swing: swing.change).points).line
    ours = [
        derive(our_from_transfer, 0, line.slope_per_h, conditions.inflow(line.mean))
        for line in lines.values()
    ]
    our = average(ours, "probes")
    return AirOff(source, span, lines, our) if our.known and our.value > our.half_width else None


def uptake_near(run: Run, events: Events) -> Number:
    """The uptake rate from the stretch with the air off that is nearest to a run."""
    offs = [off for off in events.air_offs if off.source is run.source]
    nearest = min(offs, key=lambda off: abs(off.span[1] - run.span[0]), default=None)
    return nearest.our if nearest else Number.lacking("a stretch with the air off, or --our")


def lines_chart(title: str, shown: dict[str, Series], lines: Sequence[tuple[str, Line]]) -> Chart:
    traces = [Trace(name, series, "left out") for name, series in shown.items()]
    for name, line in lines:
        traces += [Trace(name, line.points), Trace(name, line.fitted, "fit")]
    residuals = [Trace(name, Series(each.points.elapsed_s, each.residuals)) for name, each in lines]
    return Chart(title, "do", traces, residuals)


def by_air_flow(runs: Sequence[Run]) -> list[list[Run]]:
    """Replicates: runs at one air flow. The group that gives the result comes first."""
    groups: list[list[Run]] = []
    for run in runs:
        air_flow = run.conditions.air_flow
        same = (each for each in groups if is_same_air_flow(each[0].conditions.air_flow, air_flow))
        if group := next(same, None):
            group.append(run)
        else:
            groups.append([run])
    return sorted(groups, key=lambda group: (-len(group), -group[-1].number))


def numbers(runs: Sequence[Run]) -> str:
    return ", ".join(str(run.number) for run in runs)


def describe_fits(runs: Sequence[Run]) -> str:
    used = {fit.is_corrected for run in runs for fit in run.probes.values() if fit.kla.known}
    if used == {True, False}:
        return "the lag-corrected fit where it measures KLa, and the standard fit elsewhere"
    return "the lag-corrected fit" if used == {True} else "the standard fit"


def mean_conditions(runs: Sequence[Run]) -> Figures:
    """With no interval: they differ from run to run, and are not being estimated."""
    means = mean_figures([run.conditions.figures for run in runs])
    return {key: mean.without_interval() for key, mean in means.items()}


def conditions_table(runs: Sequence[Run]) -> Table:
    rows = [
        {"run": run.number, "source": run.source.name, "started": run.source.time(run.span[0])}
        | run.conditions.figures
        for run in runs
    ]
    return Table("conditions", "Conditions in each run", rows)


def deviations_pct(values: dict[str, Number], what: str) -> dict[str, Number]:
    """How far each is from their mean."""
    known = {name: value.value for name, value in values.items() if value.known}
    if len(known) < 2:
        return {"": Number.lacking(f"two or more {what}")}
    mean = float(np.mean(list(known.values())))
    return {name: percent(abs(value - mean), abs(mean)) for name, value in known.items()}


def curve_checks(runs: Sequence[Run], limits: ReportConfig) -> list[Check]:
    """The checks that hold for a transient in any water."""
    fits = {f"run {run.number}, {n}": fit for run in runs for n, fit in run.probes.items()}
    named = {f"run {run.number}": run for run in runs}
    points = {where: Number(fit.standard.points.size) for where, fit in fits.items()}
    lags = {
        where: product(fit.lag_s / 3600, fit.kla) if fit.lag_s else Number.lacking(_NO_LAG)
        for where, fit in fits.items()
    }
    drifts = {w: run.source.spread(Quantity.TEMPERATURE, run.span) for w, run in named.items()}
    air = {
        where: percent(run.source.spread(Quantity.AIR_FLOW, run.span), run.conditions.air_flow)
        for where, run in named.items()
    }
    return [
        Check.of_worst("Points in the fit", points, least=limits.min_points),
        Check.of_worst(
            "Probe lag × KLa, for the standard fit", lags, most=limits.max_lag_times_kla
        ),
        Check.of_worst(
            "Temperature drift in a run", drifts, "K", most=limits.max_temperature_drift_k
        ),
        Check.of_worst(
            "Air flow variation in a run", air, "%", most=limits.max_air_flow_variation_pct
        ),
    ]
