"""An interacting multiple-model (IMM) extended Kalman filter for each probe.

The models, in priors.MODES, differ in how fast the load, KLa and the probe change. Each is weighed
by how well it predicts the readings. See Bar-Shalom, Li and Kirubarajan,
"Estimation with Applications to Tracking and Navigation", chapter 11.

States have the shape (probes, modes, STATES), and covariances one more axis of STATES.
"""

import math
from collections.abc import Callable
from copy import copy
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from daq.estimator import priors
from daq.estimator.process import model
from daq.estimator.process.model import (
    C_INF,
    DEAD_TIME,
    DILUTION_ERROR,
    EXPONENT,
    GAS_BIAS,
    HALF_SATURATION,
    KLA,
    LAG,
    LOAD,
    NOISE,
    PROBE,
    STATES,
    STORED,
    TREND,
    WATER,
    Drive,
)
from daq.science.gls import USUAL_CORRELATION_TIME_S, Array

LEAST_LOAD_MG_L_H, LEAST_WALKING_LAG_S = 5.0, 30.0  # each wanders at least as one of this size does
STORED_LASTS_H = 0.4
# The noise of a probe and of the off-gas is learnt from the innovations, down to these.
LEAST_PROBE_NOISE_MG_L, LEAST_OTE_NOISE = 0.008, 0.0003
WHITE_SHARE = 0.1  # of the probe's variance, beside the part that is correlated in time
NOISE_FRAMES = (8, 100)  # the weight of the prior, and the length of the average
OUTLIER_SDS = 4.0
CONFLICT_SDS = 3.0  # an expected C*∞ that is further from the filter's own counts for less
REOPENED_WEIGHT = 0.02

MODES = len(priors.MODES)
_PROBE_CHANGES, _KLA_JUMPS = map(list(priors.MODES).index, ("the probe changes", "KLa jumps"))
_share, _lasts_h, _trend_sd, _trend_lasts_h, *_walks = np.array(list(priors.MODES.values())).T
_load_walk, _kla_walk, _lag_walk, _dead_time_walk_s, _c_inf_walk = _walks
# Between tests nothing could show a jump of KLa, and it wanders even at a steady load.
_resting_kla_walk = np.clip(_kla_walk, priors.KLA_AT_REST_PER_ROOT_H.sd, np.sort(_kla_walk)[-2])
# A mode ends at its own rate, and the next is drawn so that each gets its share of the time.
_SWITCHING_PER_H = np.outer(1 / _lasts_h, _share / _lasts_h / (_share / _lasts_h).sum())
_SWITCHING_PER_H -= np.diag(_SWITCHING_PER_H.sum(1))
_IDENTITY = np.eye(STATES)
_READS_DO = _IDENTITY[PROBE] + _IDENTITY[NOISE]
_DIAGONAL = np.arange(STATES)


class Start(NamedTuple):
    """What a filter starts from."""

    kla_per_h: float
    kla_sd_per_h: float
    c_inf_mg_l: float
    nominal_c_inf_mg_l: float
    half_saturation_mg_l: tuple[float, float]  # with its standard deviation
    is_lone_curve: bool  # at unchanged air
    noise_mg_l: float = priors.PROBE_NOISE_MG_L.sd


class NoiseLevel(NamedTuple):
    """A variance for each probe, scaled until the innovations are as large as it predicts."""

    variance: Array
    frames: float = NOISE_FRAMES[0]

    def learnt(self, surprise: Array, least_sd: float) -> "NoiseLevel":
        """`surprise` is the squared innovation over its variance."""
        factor = 1 + (np.minimum(surprise, OUTLIER_SDS**2 / 2) - 1) / self.frames
        frames = min(self.frames + 1, NOISE_FRAMES[1])
        return NoiseLevel(np.maximum(self.variance * factor, least_sd**2), frames)


class Filter:
    def __init__(self, start: Start, do_mg_l: float, lag_s: tuple[float, float]) -> None:
        """With one probe; `add_probe` gives it more."""
        load = max(start.kla_per_h * (start.c_inf_mg_l - do_mg_l), 4 * LEAST_LOAD_MG_L_H)
        mean, sd = np.zeros(STATES), np.zeros(STATES)
        mean[LOAD], sd[LOAD] = load, priors.LOAD_MG_L_H.sd
        mean[KLA], sd[KLA] = start.kla_per_h, start.kla_sd_per_h
        mean[EXPONENT], sd[EXPONENT] = priors.AIR_EXPONENT[:2]
        mean[C_INF], sd[C_INF] = start.c_inf_mg_l, priors.C_INF.sd * start.c_inf_mg_l
        mean[HALF_SATURATION], sd[HALF_SATURATION] = start.half_saturation_mg_l
        sd[DILUTION_ERROR:] = 1.0
        self.states = np.tile(mean, (1, MODES, 1))
        self.covariances = np.tile(np.diag(sd**2), (1, MODES, 1, 1))
        self.covariances[..., TREND, TREND] = (_trend_sd * load) ** 2
        self.weights = np.array([priors.LONE_CURVE_WEIGHTS if start.is_lone_curve else _share])
        self._probe_noise = NoiseLevel(np.array([start.noise_mg_l**2]))
        self._ote_noise = NoiseLevel(np.array([priors.OTE_NOISE.sd**2]))
        self._outliers = np.zeros(1)  # frames in a row
        self._start, self.described_lags_s = start, np.zeros((0, 2))  # mean and sd
        self._begin_probe(do_mg_l, lag_s)

    def copy(self) -> Self:
        twin = copy(self)
        twin.states, twin.covariances = self.states.copy(), self.covariances.copy()
        return twin

    def add_probe(self, do_mg_l: float, lag_s: tuple[float, float]) -> None:
        """It starts from what the first probe has shown."""

        def grown(rows: Array) -> Array:
            return np.concatenate([rows, rows[:1]])

        self.states, self.covariances = grown(self.states), grown(self.covariances)
        self.weights, self._outliers = grown(self.weights), grown(self._outliers)
        self._probe_noise = self._probe_noise._replace(variance=grown(self._probe_noise.variance))
        self._ote_noise = self._ote_noise._replace(variance=grown(self._ote_noise.variance))
        self._begin_probe(do_mg_l, lag_s)

    def _begin_probe(self, do_mg_l: float, lag_s: tuple[float, float]) -> None:
        """In the last row."""
        is_new = np.arange(len(self.states)) == len(self.states) - 1
        self.described_lags_s = np.vstack([self.described_lags_s, lag_s])
        self.reset(LAG, *lag_s, rows=is_new)
        self.reset(DEAD_TIME, *priors.DEAD_TIME_S[:2], rows=is_new)
        self.restart_do(np.full(len(is_new), do_mg_l), is_new)

    def reset(
        self,
        index: int,
        mean: Array | float,
        sd: Array | float,
        rows: np.ndarray | slice = slice(None),
    ) -> None:
        """Forgets all that was known of one state."""
        self.states[rows, :, index] = mean
        self.covariances[rows, :, index, :] = self.covariances[rows, :, :, index] = 0.0
        self.covariances[rows, :, index, index] = sd**2

    def restart_do(self, do_mg_l: Array, rows: np.ndarray, keeps_lead: bool = False) -> None:
        """Takes DO from the readings, where the model does not hold, and learns nothing.

        With `keeps_lead`, the water stays as far ahead of the probe as the model has it.
        """
        noise_mg_l = max(float(self._probe_noise.variance.max()) ** 0.5, priors.PROBE_NOISE_MG_L.sd)
        read_mg_l = do_mg_l[rows, None]
        lead_mg_l = keeps_lead * (self.states[rows, :, WATER] - self.states[rows, :, PROBE])
        lead_mg_l = np.maximum(lead_mg_l, -np.maximum(read_mg_l, 0))
        lead_sd_mg_l = np.hypot(priors.WATER_AHEAD_MG_L.sd, lead_mg_l / 2)
        self.reset(NOISE, 0.0, noise_mg_l, rows)
        self.reset(PROBE, read_mg_l, noise_mg_l, rows)
        self.reset(WATER, read_mg_l + lead_mg_l, lead_sd_mg_l, rows)
        for pair in ((NOISE, PROBE), (PROBE, NOISE)):  # their sum has just been read
            self.covariances[rows, :, *pair] = -(noise_mg_l**2)

    def loosen(self, index: int, sd_share: float) -> None:
        self.covariances[..., index, index] += (sd_share * self.states[..., index]) ** 2

    def age_probes(self, hours: float) -> None:
        """Lets their lags wander. A probe that has slowed is fouling, and goes on changing."""
        fouling_s = priors.FOULING_LAG_PER_ROOT_H.sd * self.gained_lags_s()[:, None]
        lag_walk_s = _lag_walk * np.maximum(self.states[..., LAG], LEAST_WALKING_LAG_S)
        for index, walk_s in (LAG, lag_walk_s), (DEAD_TIME, _dead_time_walk_s):
            self.covariances[..., index, index] += (walk_s**2 + fouling_s**2) * hours

    def reopen(self, has_failed: bool) -> None:
        """Lets the coming edge judge two hypotheses: a much slower probe, and one with a dead time.

        An extended Kalman filter cannot leave a wrong solution in small steps. So after a failed
        check of fit, both also start afresh in all else.
        """
        described_s, described_sd_s = self.described_lags_s.T
        slower_s = np.maximum(self.mean()[:, LAG], described_s) + priors.ODD_LAG_S.mean
        changes: list[tuple[int, int, Array | float, Array | float]] = [
            (_PROBE_CHANGES, LAG, slower_s, priors.ODD_LAG_S.sd),
            (_KLA_JUMPS, LAG, described_s, described_sd_s),
            (_PROBE_CHANGES, DEAD_TIME, *priors.ODD_DEAD_TIME_S[:2]),
            (_KLA_JUMPS, DEAD_TIME, *priors.ODD_LEAD_S[:2]),
        ]
        if has_failed:
            for mode in (_PROBE_CHANGES, _KLA_JUMPS):
                state, c_inf_mg_l = self.states[:, mode], self._start.c_inf_mg_l
                changes += [
                    (mode, HALF_SATURATION, *self._start.half_saturation_mg_l),
                    (mode, C_INF, c_inf_mg_l, priors.C_INF.sd * c_inf_mg_l),
                    (mode, WATER, state[:, WATER], priors.WATER_AHEAD_MG_L.sd),
                    *(
                        (mode, n, state[:, n], priors.REOPENED.sd * state[:, n])
                        for n in (KLA, LOAD)
                    ),
                ]
            self.weights = self.weights * (1 - 2 * REOPENED_WEIGHT)
            self.weights[:, [_PROBE_CHANGES, _KLA_JUMPS]] += REOPENED_WEIGHT
        for mode, index, mean, sd in changes:
            self.states[:, mode, index] = mean
            self.covariances[:, mode, index, :] = self.covariances[:, mode, :, index] = 0.0
            self.covariances[:, mode, index, index] = sd**2

    def gained_lags_s(self) -> Array:
        """How much slower each probe is than it was described to be, beyond chance."""
        mean = self.mean()
        lags_s = mean[:, LAG] + np.minimum(mean[:, DEAD_TIME], 0)
        result: Array = np.maximum(lags_s - self.described_lags_s @ [1, 1], 0)
        return result

    @property
    def upset_weights(self) -> Array:
        """Of the modes in which something changes suddenly, for each probe."""
        result: Array = self.weights[:, _lasts_h <= 1].sum(1)
        return result

    @property
    def noises_mg_l(self) -> Array:
        return np.sqrt(self._probe_noise.variance)

    def keep_lag_short(self, most: float, rows: list[int]) -> None:
        """Moves states whose product of KLa and lag is over `most` back, along their errors."""
        states = self.states[rows]
        excess = np.maximum(states[..., KLA], 0) * states[..., LAG] - most
        if (excess > 0).any():
            gradient = np.zeros(states.shape)
            gradient[..., KLA], gradient[..., LAG] = states[..., LAG], states[..., KLA]
            pull = (self.covariances[rows] @ gradient[..., None])[..., 0]
            steps = np.maximum(excess, 0) / ((pull * gradient).sum(-1) + 1e-9)
            self.states[rows] = states - steps[..., None] * pull

    def mean(self) -> Array:
        """Over the modes: shape (probes, STATES)."""
        result: Array = (self.weights[:, None] @ self.states)[:, 0]
        return result

    def likeliest(self, c_inf_mg_l: float, sd_mg_l: float) -> tuple[Array, float]:
        """The probes' mean state, and the standard deviation of KLa, given an expected C*∞."""
        weights = self.weights.ravel() / len(self.weights)
        state = weights @ self.states.reshape(-1, STATES)
        pull = weights @ self.covariances[..., C_INF].reshape(-1, STATES)
        innovation = c_inf_mg_l - state[C_INF]
        gain = pull / max(pull[C_INF] + sd_mg_l**2, (innovation / CONFLICT_SDS) ** 2)
        variance = self.variances(KLA).mean() - gain[KLA] * pull[KLA]
        return state + gain * innovation, max(variance, 0) ** 0.5

    def variances(self, index: int) -> Array:
        """Of one state, for each probe."""
        result: Array = (self.weights * self.covariances[..., index, index]).sum(1)
        return result

    def moments(self) -> tuple[Array, Array]:
        mean, covariance = _mixed(self.weights[:, None], self.states, self.covariances)
        return mean[:, 0], covariance[:, 0]

    def predict(
        self, drive: Drive, step_s: float, upset: "Upset", late_air: Callable[[Array], Array]
    ) -> None:
        """`late_air` gives what dead times add to the air of this step."""
        step_h = step_s / 3600
        switching = np.eye(MODES) + _SWITCHING_PER_H * min(step_h, _lasts_h.min())
        joint = self.weights[:, None] * switching.T
        self.weights = joint.sum(2)
        states, covariances = _mixed(joint / self.weights[..., None], self.states, self.covariances)

        nudged = model.nudged(states)
        slope, rate = model.balance(nudged, drive, step_h, late_air(nudged[..., DEAD_TIME]))
        after = model.respond(nudged, slope, rate, step_h)
        noise_kept, trend_kept = (
            math.exp(-step_s / USUAL_CORRELATION_TIME_S),
            np.exp(-step_h / _trend_lasts_h),
        )
        jacobian = np.broadcast_to(_IDENTITY, covariances.shape).copy()
        jacobian[..., NOISE, NOISE], jacobian[..., TREND, TREND] = noise_kept, trend_kept
        jacobian[..., LOAD, TREND] = step_h
        jacobian[..., STORED, STORED] = 1 if upset.anoxic_h else math.exp(-step_h / STORED_LASTS_H)
        self.states = (jacobian @ states[..., None])[..., 0]
        for index, values in zip((WATER, PROBE), after, strict=True):
            self.states[..., index], jacobian[..., index, :] = model.linearised(values)

        load = max(upset.load_mg_l_h, LEAST_LOAD_MG_L_H)
        kla = drive.nominal.kla_per_h
        added = np.zeros(states.shape)
        added[..., NOISE] = self._probe_noise.variance[:, None] * (1 - noise_kept**2)
        added[..., LOAD] = (_load_walk * load) ** 2 * step_h
        added[..., TREND] = (_trend_sd * load) ** 2 * (1 - trend_kept**2)
        stored_per_h = priors.STORED_LOAD_PER_H.sd * kla * drive.nominal.c_inf_mg_l
        added[..., STORED] = stored_per_h**2 * 2 * upset.anoxic_h * step_h
        kla_walk = _resting_kla_walk if upset.is_resting else _kla_walk
        added[..., KLA] = (kla_walk * kla) ** 2 * step_h
        fouling = priors.FOULING_GAIN_PER_ROOT_H.sd * self.gained_lags_s()[:, None]
        added[..., C_INF] = (_c_inf_walk**2 + fouling**2) * states[..., C_INF] ** 2 * step_h
        added[..., GAS_BIAS] = upset.gas_drift * step_h * (covariances[..., GAS_BIAS, GAS_BIAS] < 1)
        # An error in the supply or in the load during this step has already reached the water.
        deficit = drive.nominal.c_inf_mg_l * drive.saturation - states[..., WATER]
        in_water = (upset.air_h * kla * deficit) ** 2 + (upset.load_h * load) ** 2
        in_water += added[..., LOAD] * step_h**2 / 3
        lag_s = np.maximum(states[..., LAG], model.LEAST_LAG_S)
        reached = -np.expm1(-step_s / 2 / lag_s)
        # The Jacobian misses the product of an error in the lag and one in the probe's move.
        move = jacobian[..., PROBE, :] - _IDENTITY[PROBE]
        move_variance = (move[..., None, :] @ covariances @ move[..., None])[..., 0, 0]
        added[..., PROBE] = move_variance * covariances[..., LAG, LAG] / (lag_s + step_s / 2) ** 2
        self.covariances = jacobian @ covariances @ jacobian.swapaxes(-1, -2)
        self.covariances[..., _DIAGONAL, _DIAGONAL] += added
        path = np.stack([np.ones_like(reached), reached], -1)
        self.covariances[..., :2, :2] += in_water[..., None, None] * _outer(path, path)

    def excess(self, do_mg_l: Array) -> tuple[Array, Array]:
        """How far each probe reads over its prediction, and the standard deviation of that."""
        variances = _READS_DO @ self.covariances @ _READS_DO
        variance = (self.weights * variances).sum(1) + WHITE_SHARE * self._probe_noise.variance
        return do_mg_l - self.mean() @ _READS_DO, np.sqrt(variance)

    def read_do(
        self, do_mg_l: Array, is_used: np.ndarray, sd_mg_l: float, fixed: frozenset[int]
    ) -> Array:
        """Returns each probe's innovation, in standard deviations. `sd_mg_l` is more noise."""
        innovation = np.where(is_used, do_mg_l, 0.0)[:, None] - self.states @ _READS_DO
        noise = WHITE_SHARE * self._probe_noise.variance + sd_mg_l**2
        gradient = np.broadcast_to(_READS_DO, self.states.shape)
        surprise, likelihood = self._update(innovation, gradient, noise, is_used, fixed)
        is_outlier = surprise.min(1) > OUTLIER_SDS**2
        mean_surprise = np.where(is_used, (self.weights * surprise).sum(1), 1.0)
        if not sd_mg_l:
            self._probe_noise = self._probe_noise.learnt(mean_surprise, LEAST_PROBE_NOISE_MG_L)
        if LAG in fixed:  # or a slower probe would win, by smoothing what the model leaves out
            likelihood[:, _PROBE_CHANGES] = (self.weights * likelihood).sum(1)
        weights = self.weights * np.where((is_used & ~is_outlier)[:, None], likelihood, 1.0)
        self.weights = weights / weights.sum(1, keepdims=True)
        self._outliers = np.where(is_used, (self._outliers + 1) * is_outlier, self._outliers)
        if (is_lost := is_used & (self._outliers > 1)).any():
            self.restart_do(do_mg_l, is_lost)
        result: Array = (self.weights * np.copysign(surprise**0.5, innovation)).sum(1)
        return result

    def read_ote(
        self, innovation: Array, gradient: Array, extra: float, fixed: frozenset[int]
    ) -> bool:
        """`extra` is a variance beside the analyser's noise. False if the reading is far off."""
        is_used = np.ones(len(innovation), dtype=bool)
        noise = self._ote_noise.variance + extra
        surprise = self._update(innovation, gradient, noise, is_used, fixed)[0]
        mean_surprise = (self.weights * surprise).sum(1)
        if extra < self._ote_noise.variance[0]:
            self._ote_noise = self._ote_noise.learnt(mean_surprise, LEAST_OTE_NOISE)
        return bool(mean_surprise.min() < OUTLIER_SDS**2)

    def _update(
        self,
        innovation: Array,
        gradient: Array,
        noise: Array,
        is_used: np.ndarray,
        fixed: frozenset[int],
    ) -> tuple[Array, Array]:
        """One scalar measurement. Returns each mode's squared surprise and its likelihood.

        The gain is that of a filter to which the `fixed` states are known exactly, so they stay as
        they are. The Joseph form still carries their errors into the rest.
        """
        pull = (self.covariances @ gradient[..., None])[..., 0]
        own = pull
        if fixed:
            known = _indices(fixed)
            across = self.covariances[..., known]
            explained = np.linalg.solve(across[..., known, :], pull[..., known, None])
            own = pull - (across @ explained)[..., 0]
        variance = np.maximum((own * gradient).sum(-1), 0) + noise[:, None]
        surprise = innovation**2 / variance
        # A reading that no mode can explain counts for less, the further off it is.
        discount = np.maximum(surprise.min(1, keepdims=True) / OUTLIER_SDS**2, 1.0) ** 2
        gain = own * (is_used[:, None] / (variance * discount))[..., None]
        self.states = self.states + gain * innovation[..., None]
        whole = (pull * gradient).sum(-1) + noise[:, None]
        change = _outer(gain, gain * whole[..., None] / 2 - pull)
        covariances = self.covariances + change
        covariances += change.swapaxes(-1, -2)
        self.covariances = (covariances + covariances.swapaxes(-1, -2)) / 2
        excess = surprise - surprise.min(1, keepdims=True)
        return surprise, np.exp(-excess / 2) / np.sqrt(variance) + 1e-30


class Upset(NamedTuple):
    """What the model may have missed in one step, as standard deviations."""

    load_mg_l_h: float = 0.0  # what the load's own errors are shares of
    air_h: float = 0.0  # as this long a supply at the reference air flow
    load_h: float = 0.0  # as this long an uptake
    anoxic_h: float = 0.0  # how long there has been no oxygen
    is_resting: bool = False  # no event informs
    gas_drift: float = 0.0  # the variance that GAS_BIAS gains in an hour


@cache
def _indices(states: frozenset[int]) -> np.ndarray:
    return np.array(sorted(states))


def _outer(left: Array, right: Array) -> Array:
    result: Array = left[..., :, None] * right[..., None, :]
    return result


def _mixed(weights: Array, states: Array, covariances: Array) -> tuple[Array, Array]:
    """The mean and covariance of mixtures of the modes. `weights` is (probes, mixtures, modes)."""
    offsets = states - states[:, :1]
    second = (covariances + _outer(offsets, offsets)).reshape(*states.shape[:2], -1)
    mean = weights @ offsets
    mixed = (weights @ second).reshape(*mean.shape, STATES) - _outer(mean, mean)
    return states[:, :1] + mean, mixed
