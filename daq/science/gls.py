"""Least squares whose covariance allows for noise that is correlated in time.

A probe that averages gives noise with a memory, and a plain fit then claims several times the
precision that it has. A short record cannot say how long that memory is, so every plausible length
is tried, and the results are weighted by their restricted likelihood. A model that fits badly
leaves smooth residuals, which look like a long memory and widen the interval too.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]

Z95 = 1.959964
USUAL_NOISE = 0.03  # mg/L, of a DO probe
LEAST_NOISE = 0.001  # mg/L: no probe is better, so a perfect fit does not mean a perfect answer
USUAL_CORRELATION_TIME_S = 10.0  # a longer one is the less likely the longer it is
LONG_CORRELATION_TIME_S = 20.0  # allowed for even where the record is too short to show it
_LENGTHS_TRIED = np.linspace(0, 1, 9)


def whiten(times_s: Array, columns: Array, correlation_times_s: Array) -> tuple[Array, Array]:
    """For each length of memory: the columns with it taken out, and the log of the scaling."""
    kept = np.exp((times_s[:-1] - times_s[1:]) / correlation_times_s[:, None])
    fresh = np.sqrt(np.maximum(1 - kept**2, 1e-9))
    white = np.empty((len(correlation_times_s), *columns.shape))
    white[:, 0] = columns[0]
    white[:, 1:] = (columns[1:] - kept[..., None] * columns[:-1]) / fresh[..., None]
    return white, np.log(fresh).sum(1)


def covariance(
    times_s: Array, jacobian: Array, residual: Array, prior_sd: Array, to_prior: Array
) -> Array:
    """The covariance of parameters that left `residual`, scaled so that ±1.96 sd holds 95 %.

    `to_prior` is each parameter's prior mean less its fitted value.
    """
    count, unknowns = jacobian.shape
    span_s = times_s[-1] - times_s[0]
    shortest_s = span_s / (count - 1) / 4
    correlation_times_s = (
        shortest_s * (max(span_s / 4, LONG_CORRELATION_TIME_S) / shortest_s) ** _LENGTHS_TRIED
    )
    white, log_scaling = whiten(
        times_s, np.column_stack([jacobian * prior_sd, residual]), correlation_times_s
    )
    moments = white.transpose(0, 2, 1) @ white
    gram, pull, squares = moments[:, :-1, :-1], moments[:, :-1, -1], moments[:, -1, -1]
    offset, identity = to_prior / prior_sd, np.eye(unknowns)

    variance = squares / count + LEAST_NOISE**2
    for _ in range(2):  # the noise and the weight of the priors depend on each other
        precision = gram / variance[:, None, None] + identity
        spread = np.linalg.inv(precision)
        step = (spread @ (pull / variance[:, None] + offset)[..., None])[..., 0]
        explained = (step * (2 * pull - (gram @ step[..., None])[..., 0])).sum(1)
        freedom = np.maximum(count - unknowns + spread.trace(0, 1, 2), 1.0)
        used, variance = variance, np.maximum(squares - explained, 0) / freedom + LEAST_NOISE**2

    misfit = (squares - explained) / used + ((step - offset) ** 2).sum(1)
    deviance = count * np.log(used) + 2 * log_scaling + np.linalg.slogdet(precision)[1] + misfit
    weights = np.exp((deviance.min() - deviance) / 2) / np.maximum(
        correlation_times_s, USUAL_CORRELATION_TIME_S
    )
    errors = spread + step[:, :, None] * step[:, None, :]
    widening = student_t95(float(freedom.min())) / Z95
    scale = prior_sd * widening
    result: Array = (errors.T @ weights) / weights.sum() * scale * scale[:, None]
    return result


def student_t95(freedom: float) -> float:
    """Fisher's series for the two-sided 95 % point; scipy is too heavy for the daemon."""
    terms = (Z95, 2.37227, 2.82250, 2.55585, 1.58953, 0.73290, 0.67)
    return sum(term / freedom**power for power, term in enumerate(terms))


def chi_squared_95(freedom: float) -> float:
    """The upper 5 % point, by the approximation of Wilson and Hilferty."""
    variance = 2 / (9 * freedom)
    return float(freedom * (1 - variance + 1.644854 * variance**0.5) ** 3)


def unexplained_scatter(squares: float, expected: float, count: int) -> float:
    """Half the 95 % interval that a mean gains where its terms scatter more than their errors.

    `squares` is the sum of their squared deviations, and `expected` what their errors would give.
    """
    if squares <= expected:
        return 0.0
    # Scatter that chance cannot explain is all that there is to go by, and is known only roughly.
    is_real = squares * (count - 1) > expected * chi_squared_95(count - 1)
    coverage = student_t95(count - 1) if is_real else Z95
    return float(coverage * ((squares - expected) / count / (count - 1)) ** 0.5)


def binned(times_s: Array, values: Array, width_s: float) -> tuple[Array, Array]:
    """Means over equal stretches of time, so that a fit costs the same at any sampling rate."""
    if len(times_s) < 2 or width_s <= 0:
        return times_s, values
    bins = (times_s - times_s[0]) // width_s
    firsts = np.flatnonzero(np.concatenate([[True], bins[1:] != bins[:-1]]))
    counts = np.concatenate([firsts[1:], [len(times_s)]]) - firsts
    return np.add.reduceat(times_s, firsts) / counts, np.add.reduceat(values, firsts) / counts


def median_of(values: Array) -> Array:
    """The median along the last axis; np.median takes ten times as long on arrays this small."""
    ordered = np.sort(values)
    count = ordered.shape[-1]
    result: Array = (ordered[..., count // 2] + ordered[..., (count - 1) // 2]) / 2
    return result
