"""The filter's last few frames, for whatever reaches an instrument late."""

from collections import deque
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np

from daq.science.gls import Array

KEPT = 256
LONGEST_DEAD_TIME_FRAMES = 40  # three minutes of the shortest frames


class PastFrame(NamedTuple):
    time_s: float
    air: float  # q/q_ref
    aerated_s: float  # the integral of (q/q_ref)^b up to this frame
    water_mg_l: Array  # of each probe
    predicted_mg_l: Array  # what each was expected to read
    read_mg_l: Array


class Past(deque[PastFrame]):
    def late_air(
        self, time_s: float, mean_air: float, air: float, exponent: float
    ) -> Callable[[Array], Array]:
        """For the step to `time_s`: what each dead time adds to the mean of (q/q_ref)^b.

        A dead time delays the air. A negative one undoes the damping of the air meter.
        """
        recent = list(islice(reversed(self), LONGEST_DEAD_TIME_FRAMES))[::-1]
        first, last, mean = recent[0], recent[-1], mean_air**exponent
        step_s = time_s - last.time_s
        times_s = [first.time_s - 3600, *(each.time_s for each in recent), time_s]
        aerated_s = [first.aerated_s - 3600 * first.air**exponent]
        aerated_s += [*(each.aerated_s for each in recent), last.aerated_s + mean * step_s]

        def added(dead_time_s: Array) -> Array:
            ends_s = np.subtract.outer([last.time_s, time_s], np.maximum(dead_time_s, 0))
            before, after = np.interp(ends_s, times_s, aerated_s)
            undamped = mean_air - np.minimum(dead_time_s, 0) * ((air - last.air) / step_s)
            undamped *= np.maximum(undamped, max(mean_air, 1e-9)) ** (exponent - 1)
            result: Array = (after - before) / step_s + undamped - 2 * mean
            return result

        return added

    def fitted(
        self, row: int, from_s: float, to_s: float
    ) -> tuple[list[float], list[float], list[float]]:
        """Of one probe: the times, the predictions and the residuals."""
        points = [
            (each.time_s, each.predicted_mg_l[row], each.read_mg_l[row] - each.predicted_mg_l[row])
            for each in self
            if from_s <= each.time_s <= to_s and not np.isnan(each.read_mg_l[row])
        ]
        times_s, predicted, residuals = np.reshape(points, (-1, 3)).T.round(4).tolist()
        return times_s, predicted, residuals
