"""One channel's recent past, cleaned and of bounded size."""

import math
from array import array
from bisect import bisect_left, bisect_right
from collections import deque

import numpy as np

from daq.science.gls import Array
from daq.tank.readings import CAVEAT_SHARE

CAPACITY = 4096  # when it is reached, the older half is kept at half the resolution
FINEST_S = 0.5  # readings closer than this are averaged
SPIKE_S = 10.0  # a jump that is over within this time is a spike
SPIKE_SCATTERS = 7.0  # times the mean departure from the trend: about 5.5 standard deviations
CACHE_S = 35.0  # a probe may repeat one measurement for about this long
CACHE_COUNTS = 2.5  # a repeat after a smaller step than this is only quantisation
FRESH_S, FRESH_INTERVALS = 30.0, 3.5  # a channel is silent after the longer of these
# A historian logs a value only when it has moved by its deadband. That shows as gaps this many
# times the short ones, across which the value has moved by only a few of its smallest steps.
SKIPPED_SCANS, DEADBAND_STEPS, SKIPS_SEEN = 2.5, 3.0, 2
WIDEST_DEADBAND = 0.15  # of the highest value
STANDS_GAPS, STANDS_S = 4.0, (1800.0, 6 * 3600.0)  # such a value stands for so many longest gaps
_SMOOTHING = 0.2  # the weight of the newest sample in the running trend, scatter and interval


class Trace:
    def __init__(self, least_spike: float | None = None) -> None:
        """With `least_spike`, the signal is smooth: spikes and cached repeats are left out."""
        self._least_spike = least_spike
        self._times_s, self._values = array("d"), array("d")
        self._merged, self._merged_from_s = 0, -math.inf  # into the last sample
        self._suspects: list[tuple[float, float]] = []  # a spike, or else the start of a jump
        self._trend_per_s = self._scatter = self._last_step = 0.0
        self._least_step, self._highest = math.inf, 0.0
        self._gaps_s: deque[float] = deque(maxlen=32)
        self._skips, self._longest_skip_s = 0, 0.0
        self._caveats: deque[list[float]] = deque(maxlen=64)  # [from, to] in seconds
        self._caveat = ""
        self._had_caveat = False
        self.last_s = self.changed_s = -math.inf
        self.last_value = math.nan
        self.is_failing = False  # the latest reading was bad
        self.interval_s = 0.0

    def add(self, time_s: float, value: float | None, caveat: str | None = None) -> None:
        was_failing, self.is_failing = self.is_failing, value is None
        if value is None:
            return
        if caveat is not None:
            self._note_caveat(time_s, caveat)
        self._had_caveat = caveat is not None
        if (gap_s := time_s - self.last_s) < math.inf:
            weight = _SMOOTHING if self.interval_s else 1.0
            self.interval_s += weight * (min(gap_s, 4 * self.interval_s or gap_s) - self.interval_s)
        if value != self.last_value:
            if self.changed_s > -math.inf:
                self._last_step = abs(value - self.last_value)
                self._least_step = min(self._least_step, self._last_step)
            self.changed_s = time_s
        if gap_s < math.inf and not was_failing:
            self._follow_skips(gap_s, abs(value - self.last_value))
        self.last_s, self.last_value, self._highest = time_s, value, max(self._highest, value)
        if self._least_spike is None or not self._values:
            self._keep(time_s, value)
        elif not (
            0 < time_s - self.changed_s < CACHE_S
            and self._last_step > CACHE_COUNTS * self._least_step
        ):
            self._keep_unless_spike(time_s, value, self._least_spike)

    @property
    def first_s(self) -> float:
        return self._times_s[0]

    def is_fresh(self, now_s: float) -> bool:
        limit_s = max(FRESH_S, FRESH_INTERVALS * self.interval_s)
        if self.deadband:
            limit_s = min(max(STANDS_GAPS * self._longest_skip_s, STANDS_S[0]), STANDS_S[1])
        return now_s - self.last_s <= limit_s

    @property
    def deadband(self) -> float:
        """Zero unless it is logged on change, so that its last value stands."""
        is_on_change = self._skips >= SKIPS_SEEN
        return self._least_step if is_on_change and not self.is_failing else 0.0

    def between(self, start_s: float, end_s: float) -> tuple[Array, Array]:
        part = slice(bisect_left(self._times_s, start_s), bisect_right(self._times_s, end_s))
        return np.array(self._times_s[part]), np.array(self._values[part])

    def mean_after(self, start_s: float) -> tuple[float, float] | None:
        """The mean time and value of the samples after this time."""
        first = bisect_right(self._times_s, start_s)
        count = len(self._times_s) - first
        if not count:
            return None
        return sum(self._times_s[first:]) / count, sum(self._values[first:]) / count

    def level(self, start_s: float, end_s: float) -> float:
        """The mean over a stretch, or the last value before it if it holds none."""
        end = bisect_right(self._times_s, end_s)
        values = self._values[min(bisect_left(self._times_s, start_s), max(end - 1, 0)) : end or 1]
        return sum(values) / len(values)

    def power_mean(self, start_s: float, end_s: float, power: float) -> float:
        """Over exactly this stretch, with a straight line from each sample to the next."""
        part = slice(max(bisect_left(self._times_s, start_s) - 1, 0), None)
        times_s, values = self._times_s[part], np.maximum(self._values[part], 0) ** power
        times_s[0] = max(times_s[0], min(2 * start_s - end_s, times_s[-1]))  # an old value stood
        at_s = np.array([start_s, *(t for t in times_s if start_s < t < end_s), end_s])
        levels = np.interp(at_s, times_s, values)
        area = (levels[1:] + levels[:-1]) @ (at_s[1:] - at_s[:-1]) / 2
        return math.pow(area / (end_s - start_s), 1 / power)

    def latest(self) -> float:
        """The last value that is not a spike."""
        return self._values[-1]

    def caveat(self, start_s: float, end_s: float) -> str | None:
        """The reason, if enough of this stretch was uncertain for it to matter."""
        if not self._caveats:
            return None
        start_s, end_s = min(start_s, self.last_s), min(end_s, self.last_s)
        overlaps_s = [min(to_s, end_s) - max(from_s, start_s) for from_s, to_s in self._caveats]
        uncertain_s = sum(each + self.interval_s for each in overlaps_s if each >= 0)
        is_enough = max(overlaps_s) >= 0 and uncertain_s >= CAVEAT_SHARE * (end_s - start_s)
        return self._caveat if is_enough else None

    def _follow_skips(self, gap_s: float, step: float) -> None:
        gaps_s = self._gaps_s
        gaps_s.append(gap_s)
        if gap_s > FRESH_S and gap_s > SKIPPED_SCANS * sorted(gaps_s)[len(gaps_s) // 4]:
            if 0 < step <= min(DEADBAND_STEPS * self._least_step, WIDEST_DEADBAND * self._highest):
                self._skips = min(self._skips + 1, 4 * SKIPS_SEEN)
                self._longest_skip_s = max(self._longest_skip_s, gap_s)
        elif not step:  # a repeat at the next scan is a sign of polling
            self._skips = max(self._skips - 1, 0)

    def _note_caveat(self, time_s: float, caveat: str) -> None:
        self._caveat = caveat
        if self._had_caveat:
            self._caveats[-1][1] = time_s
        else:
            self._caveats.append([time_s, time_s])

    def _keep_unless_spike(self, time_s: float, value: float, least_spike: float) -> None:
        """A sample that leaves the trend is held back until it has lasted, or has come back."""
        gap_s = max(time_s - self._times_s[-1], FINEST_S)
        ahead = self._trend_per_s * gap_s
        departure = value - self._values[-1] - ahead
        if abs(departure) <= max(least_spike, SPIKE_SCATTERS * self._scatter) + abs(ahead):
            self._trend_per_s += _SMOOTHING * departure / gap_s
            self._scatter += _SMOOTHING**2 * (abs(departure) - self._scatter)
            self._suspects.clear()
            self._keep(time_s, value)
            return
        self._suspects.append((time_s, value))
        if gap_s > SPIKE_S + FINEST_S:
            midway_s, midway = self._suspects[(len(self._suspects) - 1) // 2]
            self._trend_per_s = (value - midway) / max(time_s - midway_s, FINEST_S)
            self._scatter += _SMOOTHING * least_spike / SPIKE_SCATTERS
            for sample in self._suspects:
                self._keep(*sample)
            self._suspects.clear()

    def _keep(self, time_s: float, value: float) -> None:
        if time_s - self._merged_from_s < FINEST_S:
            self._merged += 1
            self._times_s[-1] += (time_s - self._times_s[-1]) / self._merged
            self._values[-1] += (value - self._values[-1]) / self._merged
            return
        if len(self._values) >= CAPACITY:
            for samples in (self._times_s, self._values):
                older = np.array(samples[: CAPACITY // 2]).reshape(-1, 2).mean(1)
                samples[: CAPACITY // 2] = array("d", older)
        self._merged, self._merged_from_s = 1, time_s
        self._times_s.append(time_s)
        self._values.append(value)
