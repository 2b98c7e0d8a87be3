"""Least squares whose intervals allow for noise that is correlated from sample to sample."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from daq.science.uncertainty import Number, student_95, unit_error

Array: TypeAlias = NDArray[np.float64]

_BLOCKS = 40
_CORRELATIONS = np.linspace(0, 0.9, 10)


class Series(NamedTuple):
    elapsed_s: Array
    values: Array

    @property
    def size(self) -> int:
        return len(self.values)

    @property
    def span_s(self) -> tuple[float, float]:
        return float(self.elapsed_s[0]), float(self.elapsed_s[-1])

    def take(self, which: slice | NDArray[np.bool_]) -> "Series":
        return Series(self.elapsed_s[which], self.values[which])

    def between(self, start_s: float, end_s: float) -> "Series":
        first = np.searchsorted(self.elapsed_s, start_s)
        return self.take(slice(first, np.searchsorted(self.elapsed_s, end_s, side="right")))


def block_means(values: Array, blocks: int) -> Array:
    return np.array(
        [each.mean(axis=0) for each in np.array_split(values, min(blocks, len(values)))]
    )


def error_directions(jacobian: Array, residuals: Array) -> Array:
    """Columns are independent 95 % errors of the ordinary least-squares parameters.

    Averaging into blocks absorbs short-lived correlation of any shape. What is left between
    blocks is taken as first-order autoregressive, and each strength of it is weighted by its
    restricted likelihood, since a few dozen residuals do not pin it down.
    """
    design, noise = block_means(jacobian, _BLOCKS), block_means(residuals, _BLOCKS)
    count, parameters = design.shape
    basis, _ = np.linalg.qr(design)
    lags = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    log_weights, covariances = [], []
    for correlation in _CORRELATIONS:
        shape = correlation**lags
        root = np.linalg.cholesky(shape)
        white_basis, triangle = np.linalg.qr(np.linalg.solve(root, basis))
        white = np.linalg.solve(root, noise)
        left = max(float(np.sum((white - white_basis @ (white_basis.T @ white)) ** 2)), 1e-300)
        volume = np.log(np.diag(root)).sum() + np.log(np.abs(np.diag(triangle))).sum()
        log_weights.append(-volume - (count - parameters) / 2 * np.log(left))
        covariances.append(basis.T @ shape @ basis * left / (count - parameters))
    weights = np.exp(np.array(log_weights) - max(log_weights))
    variances, axes = np.linalg.eigh(np.average(covariances, axis=0, weights=weights))
    spread = basis @ axes * np.sqrt(np.maximum(variances, 0))
    directions: Array = student_95(count - parameters) * np.linalg.pinv(design) @ spread
    return directions


def correlated(values: Array, directions: Array) -> list[Number]:
    """Fitted parameters as numbers that share their sources of error."""
    errors = [unit_error() for _ in directions.T]
    return [
        Number(float(value) + sum(size * error for size, error in zip(row, errors, strict=True)))
        for value, row in zip(values, directions.tolist(), strict=True)
    ]


@dataclass(frozen=True)
class Line:
    points: Series
    mean: Number  # the line's value at the mean time
    slope_per_h: Number
    residuals: Array

    @property
    def fitted(self) -> Series:
        return Series(self.points.elapsed_s, self.points.values - self.residuals)

    @property
    def r_squared(self) -> float:
        spread = float(np.var(self.points.values))
        return 1 - float(np.var(self.residuals)) / spread if spread else 0.0


def fit_line(points: Series) -> Line:
    if points.size < 3 or not np.ptp(points.elapsed_s):
        lacking = Number.lacking("at least 3 readings")
        mean = Number(float(points.values.mean())) if points.size else lacking
        return Line(points, mean, lacking, np.zeros(points.size))
    hours = (points.elapsed_s - points.elapsed_s.mean()) / 3600
    design = np.column_stack([np.ones(points.size), hours])
    parameters = np.linalg.lstsq(design, points.values)[0].astype(float)
    residuals = points.values - design @ parameters
    mean, slope = correlated(parameters, error_directions(design, residuals))
    return Line(points, mean, slope, residuals)
