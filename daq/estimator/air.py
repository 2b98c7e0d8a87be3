"""Steps in the measured air flow."""

from collections import deque
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from daq.estimator.trace import Trace

LEAST_STEP = 0.10
OFF_BELOW = 0.02  # of the highest flow seen: a meter idles near zero, not at it
SPARSE_S = 20.0  # readings this far apart, as by eye, are believed one at a time


class AirStep(NamedTuple):
    time_s: float
    slack_s: float  # the step lies between two readings
    flow_before: float


class AirFlow:
    def __init__(self) -> None:
        self.level: float | None = None  # the mean since the last step; None without a meter
        self._count = 0
        self._highest = 0.0
        self._noise = 0.0
        self._recent: deque[float] = deque(maxlen=30)
        self._departed: list[tuple[float, float]] = []
        self._seen_s = -1e18
        self._steady_s = -1e18

    @property
    def is_off(self) -> bool | None:
        return None if self.level is None else self.level <= self._idle

    @property
    def _idle(self) -> float:
        return max(OFF_BELOW * self._highest, 2 * self._noise)

    def steps(self, meter: Trace | None, now_s: float) -> list[AirStep]:
        """Those in the readings that are new since the last call."""
        if meter is None:
            self.level = None
            return []
        times_s, flows = meter.between(self._seen_s + 1e-6, now_s)
        self._recent.extend(flows.tolist())
        if len(self._recent) >= 8 and meter.interval_s < SPARSE_S:
            self._noise = median(abs(b - a) for a, b in pairwise(self._recent))
        found = map(self._take, times_s.tolist(), flows.tolist())
        return [step for step in found if step]

    def _take(self, time_s: float, flow: float) -> AirStep | None:
        self._seen_s = time_s
        if self.level is None:
            self._restart(time_s, flow)
        elif abs(flow - self.level) <= max(LEAST_STEP * abs(self.level), 2.5 * self._idle):
            self._count += 1
            self.level += (flow - self.level) / self._count
            self._steady_s = time_s
            self._departed.clear()
        else:
            self._departed.append((time_s, flow))
            lasted_s = time_s - self._steady_s
            if lasted_s > SPARSE_S or (len(self._departed) >= 3 and lasted_s > 2):
                gap_s = self._departed[0][0] - self._steady_s
                step = AirStep(self._steady_s + gap_s / 2, gap_s / 2, self.level)
                self._restart(time_s, median(flow for _, flow in self._departed[-3:]))
                return step
        return None

    def _restart(self, time_s: float, flow: float) -> None:
        self.level, self._count, self._steady_s = flow, 1, time_s
        self._highest = max(self._highest, flow)
        self._departed.clear()
