"""Fits one probe's curve in clean water, with the probe's lag as a parameter.

    dC/dt = KLa·(C*∞ − C)        τ·dy/dt = C − y

The fit is Gauss-Newton least squares with priors, and with noise that is correlated in time. Lag
and KLa can stand in for each other, so a lag that is not known is started from several values,
and the results are weighed by their evidence (a Gaussian sum).
"""

import math
from typing import NamedTuple

import numpy as np

from daq.estimator import priors
from daq.estimator.clean.window import Window
from daq.estimator.rough_fit import rough_fit
from daq.science import gls
from daq.science.gls import Array
from daq.science.uncertainty import Measurand, jointly

LOG_KLA, LOG_LAG, C_INF, FIRST, AHEAD, BOW, TAIL = range(7)
LEAST_POINTS, LEAST_POINTS_FOR_OUTLIERS = 6, 20
# Real curves are not quite exponential. These two terms are fitted too, so that the intervals
# allow for them.
BOW_SD = 0.05  # a bow in a short curve, as a share of its rise times the share that is yet to come
TAIL_RATE = 4.0  # the last of the sulfite is gone this many times as fast as KLa
LAG_STARTS = np.linspace(-3.6, 2.0, 9)  # in standard deviations of the prior
STATED_STARTS = np.linspace(-2.4, 2.4, 9)
MISSTATED_SDS = 2.0  # a stated lag that the curve pulls this far is set aside
ALIKE = 0.45  # KLa·τ from which the finer steps are taken,
FINE_STARTS, FINE_SD = np.linspace(-3.0, 3.0, 13), 0.3  # in deviations of ln τ, up to this one
SLOWER_PROBE_SD = 0.1  # of ln(KLa·τ): a probe is taken to be quicker than the tank, or nearly so
ZERO_ERROR_MG_L, AHEAD_SD = 0.2, 0.2  # the second is a share of the most that water can be ahead
VAGUE_DO_SD_MG_L, VAGUE_LOG_KLA_SD = 3.0, 2.0
OUTLIER_MEDIANS, FLANK_MEDIANS, LEAST_OUTLIER_MG_L = 7.0, 2.0, 0.05
OUTLIER_ROUNDS = 4
MOST_STEPS, LONGEST_STEP, SHORT_STEP = 25, 0.5, 0.003  # the last two are of ln KLa and ln τ

_NUDGE = 1e-5
_NUDGES = np.vstack([np.zeros(7), _NUDGE * np.eye(7)])


class CurveFit(NamedTuple):
    times_s: Array
    do_mg_l: Array
    best: Array
    mean: Array
    covariance: Array

    @property
    def kla_per_h(self) -> float:
        return math.exp(self.mean[LOG_KLA])

    @property
    def time_constants(self) -> float:
        """How many the data last."""
        return self.kla_per_h * float(self.times_s[-1] - self.times_s[0]) / 3600

    def at(self, times_s: Array) -> Array:
        return _response(self.best, times_s - self.times_s[0], self.times_s[-1] - self.times_s[0])

    def measurands(self, expected: Measurand | None = None) -> dict[str, Measurand]:
        """Give `expected` if it was the prior of C*∞, since every probe shares that error."""
        mean, covariance = self.mean[:3], self.covariance[:3, :3]
        shares = np.zeros(3)
        if expected:
            shares = covariance[C_INF] / max(expected.sd**2, covariance[C_INF, C_INF])
            covariance = covariance - np.outer(shares, shares) * expected.sd**2
        error = expected.amount - expected.value if expected else 0.0
        log_kla, log_lag, c_inf = (
            each.amount + share * error
            for each, share in zip(jointly(mean, covariance), shares.tolist(), strict=True)
        )
        return {
            "kla": Measurand(math.e**log_kla, method="non-steady-state"),
            "c_inf": Measurand(c_inf, method="plateau"),
            "probe_time_constant": Measurand(math.e**log_lag),
        }


def fit_curve(points: Window, lag_s: float | None, c_inf: tuple[float, float]) -> CurveFit:
    """`c_inf` is the mean and standard deviation of its prior."""
    times_s, do_mg_l, has_knee = points
    since_s = times_s - times_s[0]
    rough = rough_fit(since_s, do_mg_l, c_inf[0], (10 * gls.USUAL_NOISE / c_inf[1]) ** 2)
    log_lag, log_lag_sd = priors.log_lag(lag_s)
    bow_sd = BOW_SD * abs(do_mg_l[-1] - do_mg_l[0]) * math.exp(-rough.time_constants) + 1e-6
    means = np.array([math.log(rough.rate_per_h), log_lag, c_inf[0], do_mg_l[0], 0, 0, 0])
    vague, tail = VAGUE_DO_SD_MG_L, priors.KNEE_TAIL_MG_L if has_knee else priors.SULFITE_TAIL_MG_L
    means[TAIL] = tail.mean
    sds = np.array([VAGUE_LOG_KLA_SD, log_lag_sd, c_inf[1], vague, vague, bow_sd, tail.sd])
    lags = log_lag + log_lag_sd * (LAG_STARTS if lag_s is None else STATED_STARTS)

    is_kept = np.full(len(since_s), True)

    def over(log_lags: Array) -> _Problem:
        kept = (since_s[is_kept], do_mg_l[is_kept])
        return _Problem(*kept, means, sds, log_lags, since_s[-1], is_stated=lag_s is not None)

    problem = over(lags)
    mixture = problem.solve(problem.means, gls.USUAL_NOISE**2)
    for _ in range(OUTLIER_ROUNDS if len(since_s) >= LEAST_POINTS_FOR_OUTLIERS else 0):
        is_near = _is_near(do_mg_l - _response(mixture.best, since_s, since_s[-1]), is_kept)
        if (is_near == is_kept).all():
            break
        is_kept = is_near
        problem = over(lags)
        mixture = problem.solve(mixture.parameters, gls.USUAL_NOISE**2)
    variance = problem.noise_variance(mixture.best)
    mixture = problem.solve(mixture.parameters, variance)
    centre, covariance = mixture.moments()
    if lag_s is not None and abs(centre[LOG_LAG] - log_lag) > MISSTATED_SDS * log_lag_sd:
        return fit_curve(points, None, c_inf)

    # Where the two time constants are alike, the errors are far from linear: take finer steps.
    is_alike = centre[LOG_KLA] + centre[LOG_LAG] > math.log(3600 * ALIKE)
    if lag_s is None and is_alike:
        lags = centre[LOG_LAG] + min(covariance[LOG_LAG, LOG_LAG] ** 0.5, FINE_SD) * FINE_STARTS
        starts = np.tile(centre, (len(lags), 1))
        starts[:, LOG_LAG] = lags
        mixture = over(lags).solve(starts, variance)
        centre, covariance = mixture.moments()
    return CurveFit(times_s, do_mg_l, mixture.best, centre, covariance)


def _is_near(residuals: Array, is_kept: np.ndarray) -> np.ndarray:
    """Less the outliers, and the flanks of each: its neighbours that are off the same way."""
    usual = float(gls.median_of(np.abs(residuals[is_kept])))
    is_far = np.abs(residuals) > max(OUTLIER_MEDIANS * usual, LEAST_OUTLIER_MG_L)
    sides = np.sign(residuals) * (np.abs(residuals) > FLANK_MEDIANS * usual)
    humps = np.cumsum(np.diff(sides, prepend=0) != 0)
    is_near = ~np.isin(humps, humps[is_far])
    return is_near if is_near.mean() > 0.5 else is_kept


class _Mixture(NamedTuple):
    """What each start came to, in order of its lag."""

    parameters: Array
    covariances: Array
    weights: Array

    @property
    def best(self) -> Array:
        result: Array = self.parameters[self.weights.argmax()]
        return result

    def moments(self) -> tuple[Array, Array]:
        """At the median lag, since the long ones would drag a mean; and the spread about it."""
        shares = np.cumsum(self.weights) - self.weights / 2
        centre = np.array([np.interp(0.5, shares, each) for each in self.parameters.T])
        apart = self.parameters - centre
        spreads = self.covariances + apart[:, :, None] * apart[:, None]
        return centre, np.tensordot(self.weights, spreads, 1)


class _Problem:
    """Least squares from several starts at once. Parameters have the shape (starts, 7)."""

    def __init__(
        self,
        since_s: Array,
        do_mg_l: Array,
        means: Array,
        sds: Array,
        log_lags: Array,
        span_s: float,
        is_stated: bool,
    ) -> None:
        """The prior of ln τ is split into a narrow part around each of `log_lags`."""
        self._since_s, self._do_mg_l, self._span_s = since_s, do_mg_l, span_s
        self._log_priors = -(((log_lags - means[LOG_LAG]) / sds[LOG_LAG]) ** 2) / 2
        if is_stated:  # the middle part is the lag as it was stated
            odds = priors.LAG_IS_AS_STATED.mean / (1 - priors.LAG_IS_AS_STATED.mean)
            self._log_priors[len(log_lags) // 2] = math.log1p(odds * np.exp(self._log_priors).sum())
        self.means, self._sds = np.tile(means, (len(log_lags), 1)), sds.copy()
        self.means[:, LOG_LAG], self._sds[LOG_LAG] = log_lags, (log_lags[1] - log_lags[0]) / 2
        correlation_time_s = np.array([gls.USUAL_CORRELATION_TIME_S])
        self._whitening = gls.whiten(since_s, np.eye(len(since_s)), correlation_time_s)[0][0].T

    def linearised(self, parameters: Array) -> tuple[Array, Array]:
        """The residuals, and the Jacobian in units of the priors: (starts, 7, points)."""
        nudged = (parameters[:, None] + _NUDGES).transpose(2, 0, 1)[..., None]
        curves = _response(nudged, self._since_s, self._span_s)
        jacobian = (curves[:, 1:] - curves[:, :1]) * (self._sds / _NUDGE)[:, None]
        return self._do_mg_l - curves[:, 0], jacobian

    def solve(self, parameters: Array, variance: float) -> _Mixture:
        whitening = self._whitening / math.sqrt(variance)
        for count in range(MOST_STEPS):
            residual, jacobian = (each @ whitening for each in self.linearised(parameters))
            offset = (self.means - parameters) / self._sds
            precision = jacobian @ jacobian.swapaxes(1, 2) + np.eye(7)
            pull = (jacobian @ residual[..., None])[..., 0] + offset
            step = np.linalg.solve(precision, pull[..., None])[..., 0]
            cost = (residual**2).sum(1) + (offset**2).sum(1) - (step * pull).sum(1)
            length = np.abs(step * self._sds)[:, :2].max(1)
            longest = LONGEST_STEP / (1 + count / 5)  # shorter and shorter, so that it cannot cycle
            parameters = parameters + step * self._sds / np.maximum(length / longest, 1)[:, None]
            matters = cost < cost.min() + 20
            if ((step * pull).sum(1)[matters] < 0.05).all() or length.max() < SHORT_STEP:
                break
        covariances = np.linalg.inv(precision) * np.outer(self._sds, self._sds)
        cost += np.linalg.slogdet(precision)[1] + _implausibility(parameters)
        evidence = self._log_priors - cost / 2
        weights = np.exp(evidence - evidence.max())
        return _Mixture(parameters, covariances, weights / weights.sum())

    def noise_variance(self, best: Array) -> float:
        """The variance that gives the precision that the residuals bear out.

        Residuals that run smoothly, as from a curve of the wrong shape, count as more noise.
        """
        residual, jacobian = (each[0] for each in self.linearised(best[None]))
        # The plain exponential's three parameters stand for them all.
        plain = jacobian[[LOG_KLA, C_INF, FIRST]].T
        basis = np.linalg.qr(plain)[0]
        vague = np.full(3, 30.0)
        borne_out = gls.covariance(self._since_s, basis, residual, vague, np.zeros(3))
        white = self._whitening.T @ basis
        unknowns = 1 + 1 / max(len(residual) - LEAST_POINTS + 1, 1)  # for the other parameters
        return float(unknowns * np.trace(borne_out @ white.T @ white) / 3)


def _implausibility(parameters: Array) -> Array:
    """As squared deviations: a probe slower than the tank, or further behind than it can be."""
    log_kla, log_lag, c_inf, first, ahead = parameters.T[:BOW]
    log_ratio = log_kla + log_lag - math.log(3600)
    # The water cannot have started below zero, so by this reading it has had only so long to gain.
    most_ahead = np.sqrt(
        2 * np.maximum(first + ZERO_ERROR_MG_L, 0.1) * abs(c_inf) * np.exp(log_ratio)
    )
    excess = np.maximum(ahead / most_ahead - 1, 0)
    result: Array = (np.maximum(log_ratio, 0) / SLOWER_PROBE_SD) ** 2 + (excess / AHEAD_SD) ** 2
    return result


def _response(parameters: Array, since_s: Array, span_s: float) -> Array:
    """What the probe reads. The first axis of `parameters` is the seven."""
    log_kla, log_lag, c_inf, first, ahead, bow, tail = parameters
    rate, lag_s = np.exp(log_kla) / 3600, np.exp(log_lag)
    decay, settling = np.exp(-rate * since_s), np.exp(-since_s / lag_s)
    lagged = (decay - settling) / (1 - rate * lag_s + 1e-9)
    position = np.minimum(since_s / span_s, 1)
    curve = c_inf + (first - c_inf) * settling + (first + ahead - c_inf) * lagged
    result: Array = curve + bow * (4 * position * (1 - position)) + tail * decay**TAIL_RATE
    return result
