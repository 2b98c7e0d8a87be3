"""Tells from the air flow whether a controller is moving it."""

import math

from daq.estimator.events import Events
from daq.estimator.frames import Frames

MOVE = 0.08  # of ln(flow)
# A hand on a valve makes quick moves, and leaves them. A controller drifts, or soon turns back.
SLOW_S, SOON_S = 120.0, 240.0
LASTS_S = 3 * 3600.0  # a controller may well hold the air still for this long
HINDSIGHT_S = 3600.0  # it was probably at work for some time before it showed


class ControllerWatch:
    def __init__(self, frames: Frames, events: Events) -> None:
        self._frames, self._events = frames, events
        self._level_nm3_h: float | None = None
        self._way = 0.0  # of the last move
        self._moved_s = self._at_level_s = self._seen_s = -math.inf

    def forget(self) -> None:
        self._seen_s = -math.inf

    def follow(self, flow_nm3_h: float | None, least_move_nm3_h: float) -> None:
        """Sets `is_controlled` in the newest frame. The flow is None while the air is off."""
        now, level_nm3_h = self._frames[-1], self._level_nm3_h
        if flow_nm3_h is None or level_nm3_h is None:
            self._level_nm3_h, self._way, self._at_level_s = flow_nm3_h, 0.0, now.time_s
        elif abs(move := math.log(flow_nm3_h / level_nm3_h)) < MOVE / 2:
            self._at_level_s = now.time_s
        elif abs(move) > MOVE and abs(flow_nm3_h - level_nm3_h) > least_move_nm3_h:
            is_slow = abs(move) < 2 * MOVE and self._frames[-3].time_s > self._at_level_s + SLOW_S
            if is_slow or (move * self._way < 0 and now.time_s < self._moved_s + SOON_S):
                self._notice(now.time_s)
            self._level_nm3_h, self._way = flow_nm3_h, move
            self._moved_s = self._at_level_s = now.time_s
        now.is_controlled = now.time_s < self._seen_s + LASTS_S

    def _notice(self, now_s: float) -> None:
        self._seen_s = now_s
        for frame in self._frames.since(now_s - HINDSIGHT_S)[:-1]:
            if not frame.is_controlled:
                frame.is_controlled = True
                self._events.revise_from(frame.time_s)
