"""Chooses the readings of one probe that a run is fitted to."""

import math
from typing import NamedTuple

import numpy as np

from daq.estimator import priors
from daq.estimator.rough_fit import noise_of
from daq.science.gls import Array, binned, median_of

POINTS = 70
FOOT = 0.2  # of C*∞: below it, sulfite bends the curve, so the standard leaves it out
FOOT_LAGS = 2.0  # but this many time constants before it are kept, as they show the probe's lag
ONSET_MG_L = 0.15
STAGE_MG_L = 0.4
SLUGGISH = 2.5  # a first stage that takes this many times as long as the quickest is no response
# A knee: from KNEE_LAGS time constants on, and under KNEE_UNDER of C*∞, the curve's rate climbs to
# KNEE times its first, and never SUDDENly. The fit then starts where it is AT_FULL_RATE.
KNEE, KNEE_LAGS, KNEE_UNDER, SUDDEN, AT_FULL_RATE = 1.35, 1.5, 0.75, 1.9, 0.88
LEAST_HUMP_MG_L, HUMP_SDS = 0.25, 8.0
FLANK_LAGS = 2.0  # the probe is still coming to or from a bubble for this many time constants


class Window(NamedTuple):
    times_s: Array
    do_mg_l: Array
    has_knee: bool = False  # sulfite was still reacting as DO rose


def usable(
    times_s: Array, do_mg_l: Array, direction: int, c_inf_mg_l: float, stated_lag_s: float | None
) -> Window:
    """Less the foot of the curve and any bubbles, and averaged into about POINTS points."""
    if len(times_s) < 5:
        return Window(times_s, do_mg_l)
    lag_s, lag_sd_s = priors.lag_s(stated_lag_s)
    gain = direction * do_mg_l
    smooth = np.concatenate([gain[:1], median_of(np.stack([gain[:-2], gain[1:-1], gain[2:]], 1))])
    smooth = np.append(smooth, max(smooth[-1], gain[-1]))
    # DO goes only one way in a run, so a reading that later ones fall short of was a bubble.
    envelope = np.minimum.accumulate(smooth[::-1])[::-1]
    hump_mg_l = max(LEAST_HUMP_MG_L, HUMP_SDS * noise_of(gain))
    is_kept = np.abs(gain - envelope) < hump_mg_l
    humps_s = times_s[smooth - envelope > hump_mg_l]
    reach_s = FLANK_LAGS * lag_s
    before, after = (np.searchsorted(humps_s, times_s + way * reach_s) for way in (-1, 1))
    is_kept &= before == after

    levels = np.arange(envelope[0] + ONSET_MG_L, envelope[-1], STAGE_MG_L)
    reached_s = np.interp(levels, envelope + 1e-9 * np.arange(len(envelope)), times_s)
    start_s = float(reached_s[0]) if len(levels) else times_s[0]
    if len(stages_s := np.diff(reached_s)) > 2:
        sluggish = np.flatnonzero(stages_s[: stages_s.argmin()] > SLUGGISH * stages_s.min())
        start_s = float(reached_s[sluggish[-1] + 1]) if len(sluggish) else start_s
    knee_s = None
    if direction > 0 and is_kept.any() and len(levels) > 1:
        # Noise alone can reach the first level.
        caught_up_s = max(reached_s[1], start_s) + KNEE_LAGS * (lag_s + 2 * lag_sd_s)
        plateau_mg_l = max(c_inf_mg_l, envelope[-1])
        late = levels[(reached_s > caught_up_s) & (levels < KNEE_UNDER * plateau_mg_l)]
        late_s = np.interp(late, envelope[is_kept], times_s[is_kept])
        knee_s = _knee_end_s(late_s, plateau_mg_l - late)
    start_s = max(start_s, min(knee_s or start_s, times_s[-1]))
    if direction > 0:
        footed_s = float(np.interp(FOOT * c_inf_mg_l, envelope, times_s))
        start_s = max(start_s, footed_s - FOOT_LAGS * lag_s)
    is_kept &= times_s >= start_s
    width_s = (times_s[-1] - start_s) / POINTS
    return Window(*binned(times_s[is_kept], do_mg_l[is_kept], width_s), knee_s is not None)


def _knee_end_s(reached_s: Array, deficits_mg_l: Array) -> float | None:
    """An exponential loses its deficit at one rate. While sulfite is left, that rate climbs."""
    if len(reached_s) < 5:
        return None
    rates = np.log(deficits_mg_l[:-1] / deficits_mg_l[1:]) / np.maximum(np.diff(reached_s), 1e-3)
    rates = median_of(np.stack([rates[:-2], rates[1:-1], rates[2:]], 1))
    is_bubble = (rates[1:] > SUDDEN * rates[:-1]).any()
    if is_bubble or rates[-1] < KNEE * rates[0]:
        return None
    past = int(np.flatnonzero(rates > AT_FULL_RATE * rates[-1])[0]) + 2
    return float(reached_s[past]) if past < len(reached_s) - 2 else math.inf
