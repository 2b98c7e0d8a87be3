"""What the reports say of several runs together: their conditions, agreement and checks."""

import math
from collections.abc import Sequence

import numpy as np

from daq.config.report import ReportConfig
from daq.reports.analysis.guarantees import OperatingPoint
from daq.reports.analysis.runs import Run
from daq.reports.model import Check, Figures, ReportTable, Row, mean_figures
from daq.science.uncertainty import Measurand, percent, product, total
from daq.tank.conditions import Conditions
from drivers.reading import Quantity

# Between the KLa of the two fits: what is worth a word, and what is worth a warning.
_NOTABLE_PCT, _MOST_APART_PCT = 0.5, 10.0
_MOST_LISTED = 8
_NO_LAG = "probe_time_constant under [estimator] or [[device]]"
_OMEGA_RULES = {
    "depth": "Ω = (Pb + γw·de − Pv)/(Ps + γw·de − Pv), with de a third of the submergence.",
    "barometric": "Ω = Pb/Ps, the barometric pressure over 1 atm.",
}


def numbers(runs: Sequence[Run]) -> str:
    return ", ".join(str(run.number) for run in runs)


def describe(runs: Sequence[Run]) -> str:
    if len(runs) > _MOST_LISTED:
        return f"The mean of {len(runs)} runs, from run {runs[0].number} to run {runs[-1].number}"
    return f"Run {numbers(runs)}" if len(runs) == 1 else f"The mean of runs {numbers(runs)}"


def mean_of_runs(runs: Sequence[Run], figures: Sequence[Figures]) -> Figures:
    """In process water each run builds on the last, so their mean is no surer than the best."""
    means = mean_figures(figures)
    if runs[0].source.settings.tank.water == "clean":
        return means
    for key, mean in means.items():
        least = min((each[key].half_width for each in figures if each[key].known), default=0.0)
        if least > mean.half_width:
            shared = Measurand.within(0, math.sqrt(least**2 - mean.half_width**2))
            means[key] = mean.with_amount(total(mean, shared).amount)
    return means


def standard_fit_note(result: Measurand, standard: Measurand) -> str:
    """Names the difference between the two fits, where it matters."""
    if not (result.known and standard.known):
        return ""
    off_pct = 100 * (standard.value / result.value - 1)
    if abs(off_pct) < _NOTABLE_PCT:
        return ""
    by = f"{abs(off_pct):.1f} % {'lower' if off_pct < 0 else 'higher'}"
    return f" The standard fit gives a KLa that is {by}."


def condition_figures(here: Conditions) -> Figures:
    salinity = here.salinity if here.salinity.value else Measurand.lacking("salt in the water")
    return here.shown | {"salinity": salinity, "tau": here.tau, "omega": here.omega}


def saturation_note(here: Conditions) -> str:
    return (
        f"τ is saturation at this temperature over that at 20 °C. {_OMEGA_RULES[here.omega_rule]}"
    )


def mean_conditions(runs: Sequence[Run]) -> Figures:
    """With no interval: they differ from run to run, and are not being estimated."""
    means = mean_figures([condition_figures(run.conditions) for run in runs])
    return {key: mean.without_interval() for key, mean in means.items()}


def operating_point(runs: Sequence[Run], figures: Figures) -> OperatingPoint:
    air_flow = mean_conditions(runs)["air_flow"]
    return OperatingPoint([run.number for run in runs], air_flow, figures)


def conditions_table(runs: Sequence[Run]) -> ReportTable:
    rows: list[Row] = [
        {
            "run": run.number,
            "source": run.source.name,
            "started": run.source.time(run.span[0]),
            **condition_figures(run.conditions),
        }
        for run in runs
    ]
    return ReportTable(
        "conditions", "Conditions in each run", rows, saturation_note(runs[0].conditions)
    )


def deviations_pct(values: dict[str, Measurand], what: str) -> dict[str, Measurand]:
    """How far each is from their mean."""
    known = {name: value.value for name, value in values.items() if value.known}
    if len(known) < 2:
        return {"": Measurand.lacking(f"two or more {what}")}
    mean = float(np.mean(list(known.values())))
    return {name: percent(abs(value - mean), abs(mean)) for name, value in known.items()}


def curve_checks(runs: Sequence[Run], limits: ReportConfig) -> list[Check]:
    """The checks that hold for a transient in any water."""
    fits = {f"run {run.number}, {n}": fit for run in runs for n, fit in run.trusted.items()}
    named = {f"run {run.number}": run for run in runs}
    points = {where: Measurand(fit.standard.points.size) for where, fit in fits.items()}
    lags = {
        where: product(fit.lag_s / 3600, fit.kla) if fit.lag_s else Measurand.lacking(_NO_LAG)
        for where, fit in fits.items()
    }
    drifts = {w: run.source.spread(Quantity.TEMPERATURE, run.span) for w, run in named.items()}
    air = {
        where: percent(run.source.spread(Quantity.AIR_FLOW, run.span), run.conditions.air_flow)
        for where, run in named.items()
    }
    apart = {
        where: percent(abs(fit.standard_kla.value - fit.kla.value), fit.kla.value)
        for where, fit in fits.items()
        if fit.standard_kla.known
    }
    return [
        Check.of_worst("Points in the fit", points, least=limits.min_points),
        Check.of_worst(
            "KLa by the standard fit, from the result", apart, "%", most=_MOST_APART_PCT
        ),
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
