"""The standard's plain fit of one probe's curve, and its status, for `fit` and every report."""

from dataclasses import replace
from typing import NamedTuple

from daq.reports.analysis.source import Source
from daq.reports.model import Figures
from daq.science.exponential import Exponential
from daq.science.uncertainty import Measurand
from daq.tank.readings import QUICKEST_KLA_PER_H
from drivers.reading import Channel

_MISFIT = 0.03  # of the rise or fall
_LAG_MATTERS = 0.1  # of KLa·τ: from here, a plain fit reads about 1 % low or worse
_NOTABLE_BIAS = 0.05  # of the rate


class LaggedFit(NamedTuple):
    """The estimator's fit of the same curve, which has the probe's lag in it."""

    rate_per_h: Measurand
    lag_s: Measurand

    def shows_bias_of(self, plain: Exponential) -> bool:
        """Whether the plain fit reads low, with a lag that is long enough to be the cause."""
        if not (plain.rate_per_h.known and self.rate_per_h.known and self.lag_s.known):
            return False
        rate_per_h = self.rate_per_h.value
        is_low = plain.rate_per_h.value < (1 - _NOTABLE_BIAS) * rate_per_h
        return is_low and rate_per_h * self.lag_s.value / 3600 > _LAG_MATTERS


def fitted_lag(own: Figures) -> Measurand:
    """A probe's time constant, from the estimator's figures for that probe."""
    return own.get("probe_time_constant", Measurand.lacking("a curve that shows the probe's lag"))


def qualified(
    fit: Exponential, source: Source, channel: Channel, lagged: LaggedFit | None
) -> Exponential:
    """With all that it rests on, and any stated error of the probes' calibration."""
    if not fit.points.size:
        return fit
    doubts = list(source.caveats(channel, fit.points.span_s))
    if is_poor(fit):
        doubts.append("one exponential, which fits poorly")
    if lag_matters(fit, source, channel, lagged):
        doubts.append("a probe that is much quicker than the tank")
    fit = replace(fit, plateau=source.of_do(fit.plateau), first=source.of_do(fit.first))
    return fit.assuming(*doubts)


def is_poor(fit: Exponential) -> bool:
    change = abs(fit.plateau.value - fit.first.value) * fit.covered
    return fit.residuals is not None and bool(fit.residuals.std() > _MISFIT * change)


def lag_matters(
    fit: Exponential, source: Source, channel: Channel, lagged: LaggedFit | None
) -> bool:
    if lagged and lagged.shows_bias_of(fit):
        return True
    lag_s, rate_per_h = source.settings.probe_lag_s(channel.device), fit.rate_per_h.value
    if lag_s is None:
        return rate_per_h > QUICKEST_KLA_PER_H
    return rate_per_h * lag_s / 3600 > _LAG_MATTERS
