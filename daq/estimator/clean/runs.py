"""Finds the runs in clean water: DO rising from a low, or falling from above saturation."""

import math
from dataclasses import dataclass
from statistics import median

from daq.estimator.context import Context
from daq.estimator.frames import Frame
from daq.estimator.pulses import BUBBLE_MG_L, BUBBLE_S

LEAST_CHANGE_MG_L = 0.5  # less than this is no transient
TURN_MG_L = 0.3  # a run is over when DO has gone back by this much
QUIET_MG_L = 0.12  # no more than a probe's noise
SATURATED = (0.9, 1.1)  # DO within these shares of the expected C*∞ has nowhere to go
LOOK_BACK_S = 1800.0


@dataclass(eq=False)
class CleanRun:
    direction: int  # 1 for re-aeration, -1 for desorption
    start_s: float
    start_mg_l: float
    end_s: float = math.inf
    is_dipping: bool = False  # DO has gone back a little: the end of a bubble, or of the run
    is_void: bool = False  # it turned out to be the work of sulfite


class RunFinder:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._free_from_s = -math.inf
        self.run: CleanRun | None = None  # the one under way

    def follow(self, c_inf_mg_l: float) -> None:
        """Looks at the newest frame."""
        if self.run and (end_s := self._end_s(self.run)) is not None:
            self.end(end_s)
        if self.run is None and not self._context.air.is_off(self._context.frames[-1]):
            self.run = self._new_run(c_inf_mg_l)

    def end(self, end_s: float) -> None:
        assert self.run
        self.run.end_s = self._free_from_s = end_s
        self.run = None

    def _end_s(self, run: CleanRun) -> float | None:
        frames, event = self._context.frames, self._context.events.air_at(math.inf)
        now = frames[-1]

        def gain_mg_l(frame: Frame) -> float:
            return run.direction * (frame.do_mg_l - run.start_mg_l)

        recent = frames.since(max(now.time_s - 2 * BUBBLE_S, run.start_s)) if frames else []
        recent = [frames.at(max(recent[0].time_s - 1e-3, run.start_s)), *recent]
        best_mg_l = max(map(gain_mg_l, recent))
        peak_s = max(frame.time_s for frame in recent if gain_mg_l(frame) > best_mg_l - QUIET_MG_L)
        back_mg_l = best_mg_l - gain_mg_l(now)
        run.is_dipping = back_mg_l > 2 * QUIET_MG_L and peak_s > now.time_s - BUBBLE_S
        run.is_void = run.direction < 0 and now.do_mg_l < SATURATED[0] * now.conditions.surface_mg_l
        if run.is_void:
            return peak_s
        # The valve that starts a run is not a change within it.
        if event and event.start_s > run.start_s + 2 * event.start_sd_s:
            return min(event.start_s - event.start_sd_s, peak_s if run.is_dipping else math.inf)
        earlier = [gain_mg_l(frame) for frame in recent if frame.time_s < now.time_s - BUBBLE_S]
        floor_mg_l = max(median(earlier or [0.0]) - TURN_MG_L, TURN_MG_L)
        if back_mg_l > TURN_MG_L and (gain_mg_l(now) < floor_mg_l or back_mg_l > BUBBLE_MG_L):
            return frames.at(peak_s - 1e-3).time_s if len(recent) > 20 else peak_s
        return None

    def _new_run(self, c_inf_mg_l: float) -> CleanRun | None:
        frames = self._context.frames
        now = frames[-1]
        since_s = max(self._free_from_s, self._context.air.changed_s, now.time_s - LOOK_BACK_S)
        recent = frames.since(frames.at(since_s).time_s)
        for direction in (1, -1):
            start_mg_l = direction * min(direction * frame.do_mg_l for frame in recent)
            has_room = (
                start_mg_l < SATURATED[0] * c_inf_mg_l
                if direction > 0
                else start_mg_l > SATURATED[1] * c_inf_mg_l
                and now.do_mg_l > SATURATED[0] * now.conditions.surface_mg_l
            )
            if has_room and direction * (now.do_mg_l - start_mg_l) >= LEAST_CHANGE_MG_L:
                start_s = max(f.time_s for f in recent if abs(f.do_mg_l - start_mg_l) < QUIET_MG_L)
                return CleanRun(direction, max(start_s, since_s), start_mg_l)
        return None
