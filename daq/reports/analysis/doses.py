"""The dips of DO in a respirogram, and the oxygen that the dose behind each one consumed."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from daq.reports.analysis.source import Source
from daq.reports.model import Figures
from daq.science.curve_window import Transient, fit_truncated, smoothed, transients, without_spikes
from daq.science.regression import Series, fit_line
from daq.science.respirometry import fast_share
from daq.science.uncertainty import Measurand, difference, product, total

LEAST_DIP_MG_L = 0.25  # a probe wanders by nearly this much
_LEAST_BASELINE = 6  # readings
_READING_ERROR_MG_L = 0.06
_SHORT_OF_BASELINE_MG_L = 0.02  # at least; DO that ends nearer than this is back
_RECOVERY_KEPT = 0.6  # the last of the recovery, by when the substrate should be gone
_HELD_DOWN = 0.03  # of the dip: a recovery that heads this far under the baseline has substrate
_MIXING_S = 40.0  # for a dose to mix in, and a quick probe to show it
_LEAST_DROP_MG_L = 0.15


@dataclass(frozen=True)
class Dip:
    source: Source
    probe: str
    points: Series  # from the dose until DO is back, the next dose comes or the record ends
    recovery: Transient | None
    baseline: Measurand
    before: Measurand  # DO as the dose came: the baseline, unless the last dip was not yet over
    short_mg_l: float  # how far under the baseline it ends; 0 if DO came back
    label: str  # the mark that was made at the dose

    @property
    def depth_mg_l(self) -> float:
        return self.baseline.value - float(smoothed(self.points.values).min())


class Uptake(NamedTuple):
    figures: Figures
    rs: Series


def find_dips(source: Source) -> list[Dip]:
    probe, series = next(iter(source.require_probes().items()))
    series = without_spikes(series)
    extent_mg_l = max(float(np.ptp(smoothed(series.values))), LEAST_DIP_MG_L)
    found = transients(series, LEAST_DIP_MG_L / extent_mg_l)
    falls = [(fall, rise) for fall, rise in pairwise([*found, None]) if fall and fall.change < 0]
    starts_s = [_dosed_s(series, fall) for fall, _ in falls]
    dips: list[Dip] = []
    for (_, rise), (start_s, next_s) in zip(falls, pairwise([*starts_s, np.inf]), strict=True):
        last = dips[-1] if dips else None
        baseline = before = _baseline(series, start_s, last)
        if last and last.short_mg_l:
            before = Measurand.within(last.points.values[-1], _READING_ERROR_MG_L)
        points, short_mg_l = _until_back(series.between(start_s, next_s), baseline)
        since_s = _lowest_s(last.points) if last else -np.inf
        marks = (m.text for m in source.marks if since_s < m.elapsed_s <= _lowest_s(points))
        dips.append(Dip(source, probe, points, rise, baseline, before, short_mg_l, " ".join(marks)))
    return [dip for dip in dips if dip.points.size >= 3]


def _lowest_s(points: Series) -> float:
    return float(points.elapsed_s[smoothed(points.values).argmin()])


def _dosed_s(series: Series, fall: Transient) -> float:
    """The last reading before a fall that is within the noise of the level that it left."""
    until = series.between(-np.inf, _lowest_s(fall.points))
    level = smoothed(until.values)
    quarter, half = (
        int(np.flatnonzero(level >= min(level[-1] - left * fall.change, level.max()))[-1])
        for left in (0.75, 0.5)
    )
    # The first quarter of a fall takes about as long as the second, so DO was at rest before that.
    reach = 2 * max(half - quarter, 2)
    resting = until.values[max(quarter - 2 * reach, 0) : max(quarter - reach, 0) + 1]
    is_near = until.values[: quarter + 1] >= np.median(resting) - 2 * resting.std()
    return float(until.elapsed_s[np.flatnonzero(is_near)[-1]])


def _baseline(series: Series, dosed_s: float, last: Dip | None) -> Measurand:
    """The steady DO before a dose; or the last dose's baseline, if DO had no time to rest."""
    rest = series.between(last.points.span_s[1] if last else -np.inf, dosed_s)
    rest = rest.take(slice(rest.size // 3, -1))
    if last and rest.size < max(_LEAST_BASELINE, last.points.size // 4):
        return last.baseline
    if rest.size >= _LEAST_BASELINE // 2:
        return fit_line(rest).mean
    first = Measurand.within(series.values[0], _READING_ERROR_MG_L)
    return first.assuming("a baseline at the first reading")


def _until_back(points: Series, baseline: Measurand) -> tuple[Series, float]:
    """Cuts a dip where the mean of its last tenth is on the baseline, as near as that is known."""
    summed = np.concatenate([[0.0], np.cumsum(baseline.value - points.values)])
    ends = np.arange(1, points.size + 1)
    counts = np.maximum(ends // 10, 1)
    deficits = (summed[ends] - summed[ends - counts]) / counts
    is_back = (deficits <= baseline.sd) & (points.elapsed_s > _lowest_s(points))
    if is_back.any():
        return points.take(slice(int(is_back.argmax()) + 1)), 0.0
    short_mg_l = float(deficits[-1])
    is_short = short_mg_l > max(_SHORT_OF_BASELINE_MG_L, 2 * baseline.half_width)
    return points, short_mg_l if is_short else 0.0


def recovery_kla(dip: Dip) -> Measurand:
    if dip.recovery is None:
        return Measurand.lacking("a recovery")
    fit = fit_truncated(dip.recovery._replace(has_onset=True), foot=1 - _RECOVERY_KEPT)
    under = difference(dip.baseline, fit.plateau)
    if fit.is_short or under.value > max(under.half_width, _HELD_DOWN * dip.depth_mg_l):
        return Measurand.lacking("a recovery that heads for the baseline")
    return fit.rate_per_h


def uptake(dip: Dip, kla: Measurand, dilution: float, sample_do: Measurand) -> Uptake:
    """Rs and its integral, on even steps of time."""
    from scipy.signal import savgol_filter  # it loads slowly, and no other report needs it

    time_s = np.linspace(*dip.points.span_s, dip.points.size)
    if not kla.known:
        keys = ("rs", "oxygen_consumed", "fast_share", "mixing_drop", "duration")
        return Uptake(dict.fromkeys(keys, kla), Series(time_s[:0], time_s[:0]))
    step_h, since_s = (time_s[1] - time_s[0]) / 3600, time_s - time_s[0]
    hours, do = since_s[-1] / 3600, np.interp(time_s, *dip.points)
    deficit = dip.baseline.value - do
    so_far = kla.value * cumulative_trapezoid(deficit, dx=step_h, initial=0) + dip.before.value - do
    drop = _mixing_drop(dip, Series(since_s, so_far), dilution, sample_do)
    so_far = np.maximum(so_far - drop.value, 0)

    mixed = min(int(np.searchsorted(since_s, _MIXING_S)), len(do) - 3) if drop.value else 0
    deep = int(np.flatnonzero(deficit >= 0.2 * deficit.max())[-1])
    window = min(max(deep // 15, 3), len(do) - mixed)
    level = savgol_filter(do[mixed:], window, 1)
    rising = savgol_filter(do[mixed:], window, 1, deriv=1, delta=step_h)
    rs = kla.value * (dip.baseline.value - level) - rising
    last = rs[-max(len(rs) // 10, 2) :]
    # The highest point of a noisy curve reads high, so all that noise could put there is averaged.
    scatter = 2 * float(np.std(rs[-max(len(rs) // 4, 2) :]))
    peak = rs >= rs.max() - 1.5 * scatter

    mean_do = Measurand.within(float(np.trapezoid(do)) / (len(do) - 1), dip.baseline.half_width)
    at_end = Measurand.within(level[-1], 2 * float(np.std(do[mixed:] - level)))
    transferred = product(kla, difference(dip.baseline, mean_do), hours)
    consumed = difference(total(transferred, dip.before), total(at_end, drop))
    if dip.short_mg_l:
        # Uptake that is still going on may last as long again, or be a baseline that has moved.
        unseen = Measurand.within(0, abs(float(last.mean())) * hours)
        consumed = total(consumed, unseen).assuming("a dose used up before DO was back")
    if dip.before is not dip.baseline:
        consumed = consumed.assuming("the dose before having been used up")
    early, late = (time_s[np.argmax(so_far >= share * so_far[-1])] for share in (0.05, 0.95))
    peak_rs = difference(
        product(kla, difference(dip.baseline, float(level[peak].mean()))),
        Measurand.within(rising[peak].mean(), scatter),
    )
    figures = {
        "rs": dip.source.of_do(peak_rs),
        "oxygen_consumed": dip.source.of_do(consumed),
        "fast_share": fast_share(since_s / 3600, so_far),
        "mixing_drop": drop,
        "duration": Measurand.within((late - early) / 0.9 / 60, window * step_h * 60),
    }
    return Uptake(figures, Series(time_s[mixed:], rs))


def _mixing_drop(dip: Dip, so_far: Series, dilution: float, sample_do: Measurand) -> Measurand:
    """The DO that a sample takes away as it mixes in, which is no uptake.

    Unless the sample's DO is given, it is the step at the start of the oxygen consumed.
    """
    if dilution <= 1:
        return Measurand(0.0)
    if sample_do.known:
        drop = product(difference(dip.before, sample_do), 1 / dilution)
        return drop.assuming("the --sample-do given")
    most_mg_l, step_s = dip.before.value / dilution, float(so_far.elapsed_s[1])
    after = so_far.between(_MIXING_S, max(4 * _MIXING_S, _MIXING_S + 4 * step_s))
    seen_mg_l = _at_s(after, step_s / 2) if after.size > 1 else 0.0
    seen_mg_l = min(seen_mg_l, most_mg_l) if seen_mg_l > _LEAST_DROP_MG_L else 0.0
    # A slow probe hides some of the step, so a sample with no DO at all is never ruled out.
    error_mg_l = max(most_mg_l - seen_mg_l, min(_LEAST_DROP_MG_L, most_mg_l))
    return Measurand.within(seen_mg_l, error_mg_l).assuming("a sample whose DO is not given")


def _at_s(points: Series, elapsed_s: float) -> float:
    return float(np.polyval(np.polyfit(*points, 1), elapsed_s))
