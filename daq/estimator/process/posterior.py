"""The filter's state as figures, for each probe and for the tank."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from daq.estimator.process import model
from daq.estimator.process.checks import Doubt
from daq.estimator.process.filter import CONFLICT_SDS
from daq.estimator.process.tracker import STEP_SD, Tracker
from daq.science.gls import Z95, Array, unexplained_scatter
from daq.science.uncertainty import Measurand, jointly

NAMES = ("kla", "c_inf", "our", "water", "c_r", "probe_time_constant", "gas_bias")
_C_INF, _LAG, _GAS_BIAS = map(NAMES.index, ("c_inf", "probe_time_constant", "gas_bias"))
NO_VALUE = 10.0  # an error, as a share, that leaves no figure


class Posterior(NamedTuple):
    means: Array  # (probes, NAMES)
    covariances: Array

    @classmethod
    def of(cls, tracker: Tracker, air: float) -> Self:
        """At this air flow, over the reference one."""
        state, covariance = tracker.filter.moments()
        states, drive = model.nudged(state), tracker.drive._replace(air=air)
        slope, rate = model.balance(states, drive)
        figures = (
            model.kla_per_h(states, drive, air),
            model.c_inf_mg_l(states, drive, state[:, None, model.KLA]),
            model.our_mg_l_h(states, drive),
            states[..., model.WATER],
            states[..., model.WATER] + slope / rate,
            states[..., model.LAG] + states[..., model.DEAD_TIME],
            states[..., model.GAS_BIAS],
        )
        means, gradients = model.linearised(np.stack(figures, 1))
        means[:, _LAG] = np.maximum(means[:, _LAG], 0.1)  # none is left if the meter is the slower
        covariances = gradients @ covariance @ gradients.swapaxes(1, 2)
        # A timer may put every edge at the same moment between two readings of the meter.
        covariances[:, _LAG, _LAG] += (STEP_SD * tracker.frame.air_interval_s) ** 2
        return cls(means, covariances)

    def given(self, c_inf_mg_l: float, sd_mg_l: float) -> "Posterior":
        """With the expected C*∞ taken as one more measurement.

        It counts as a check of the analyser only as far as a true analyser would conflict with it.
        """
        pull, innovation = self.covariances[:, _C_INF], c_inf_mg_l - self.means[:, _C_INF]
        bias = self.covariances[:, _GAS_BIAS]
        through_bias = bias * (bias[:, _C_INF] / bias[:, _GAS_BIAS])[:, None]
        conflict = innovation**2 / ((pull - through_bias)[:, _C_INF] + sd_mg_l**2)
        own = pull - through_bias * np.exp(-((conflict / CONFLICT_SDS**2) ** 2))[:, None]
        noise = np.maximum(sd_mg_l**2, (innovation / CONFLICT_SDS) ** 2 - own[:, _C_INF])
        gain = own / (own[:, _C_INF] + noise)[:, None]
        whole = (pull[:, _C_INF] + noise)[:, None]
        change = gain[:, :, None] * (gain * whole / 2 - pull)[:, None]
        covariances = self.covariances + change + change.swapaxes(1, 2)
        return Posterior(self.means + gain * innovation[:, None], covariances)

    def widened(self, doubts: Sequence[Doubt]) -> "Posterior":
        """The figures err together, so each doubt adds one error to them all."""
        covariances = self.covariances * math.prod(doubt.factor**2 for doubt in doubts)
        for doubt in doubts:
            shares = {"kla": doubt.kla_error, "our": doubt.our_error, "c_inf": doubt.c_inf_error}
            errors = self.means * [min(shares.get(name, 0.0), NO_VALUE) for name in NAMES]
            covariances = covariances + errors[:, :, None] * errors[:, None]
        return Posterior(self.means, covariances)

    def spreads(self, rows: Sequence[int]) -> dict[str, float]:
        """Half of each 95 % interval as a share of the value, for a typical probe."""
        values = self.means[rows].mean(0).tolist()
        variances = self.covariances[rows].mean(0).diagonal().tolist()
        return {
            name: Z95 * max(variance, 0) ** 0.5 / value if value > 0 else np.inf
            for name, value, variance in zip(NAMES, values, variances, strict=True)
        }

    def typical(self, rows: Sequence[int], name: str) -> Measurand:
        """The mean of these probes, with the error of one of them."""
        index = NAMES.index(name)
        value = sum(self.means[row, index] for row in rows) / len(rows)
        variance = sum(self.covariances[row, index, index] for row in rows) / len(rows)
        return Measurand.with_sd(value, max(variance, 0.0) ** 0.5)

    def of_tank(self, rows: Sequence[int]) -> dict[str, Measurand]:
        """Probes share the load and the air, so their errors are not taken to average out."""
        means, covariance = self.means[rows], self.covariances[rows].mean(0)
        if len(rows) > 1:
            squares, own = len(rows) * means.var(0), (len(rows) - 1) * covariance.diagonal()
            pairs = zip(squares.tolist(), own.tolist(), strict=True)
            scatter = [unexplained_scatter(*pair, len(rows)) / Z95 for pair in pairs]
            covariance = covariance + np.diag(np.square(scatter))
        return dict(zip(NAMES, jointly(means.mean(0), covariance), strict=True))
