"""The air supply: whether it is on, and its steps, from the flowmeter and the operator's marks."""

import math
from statistics import median

from daq.estimator.controller import ControllerWatch
from daq.estimator.events import Event, Events, Kind, Origin
from daq.estimator.frames import COARSE_S, Frame, Frames
from daq.tank.conditions import AIR_OFF_SHARE
from daq.tank.marks import Action

STROKE_S = 60.0  # a change of air that is made within this time is a step
LEAST_STEP = 0.13  # of ln(flow): well above what a DO controller makes of a probe's noise
LARGE_STEP = 0.5  # more than a DO controller does in answer to the load
ANSWERED_MG_L = 0.1  # a smaller step that follows such a move of DO, the other way, is an answer
STILL = 0.03  # of ln(flow): the valve has not yet begun to move
GLITCH = 0.2  # of ln(flow): one frame this far from both of its neighbours is a bad reading
CLOSE_S = 150.0  # frames further apart than this cannot tell noise or a glitch from a real move
# A meter may rest above zero. A steady flow that is this share of the one just before or after it
# is taken for that, as no blower or valve turns down so far.
RESTING_SHARE, RESTING_WITHIN_S = 0.125, 330.0
PURGE_S = 600.0  # the longest that a purge of the diffusers is taken to last
HELD_UP_MG_L = 1.0  # DO that stays over this is getting air
SLOW_METER_S = 15.0  # between its readings
NOISE_SDS = 5.0
NOISE_FRAMES = 30
MARK_SD_S = 15.0  # how well an operator times a mark
BY_EYE_SD_S = 30.0  # a rotameter is read soon after it is set
FORGOTTEN_RISE_MG_L, FORGOTTEN_WITHIN_S = 0.5, 600.0  # DO rises so only if the air is on

_MARKED = {
    Action.AIR_OFF: (Kind.AIR_OFF, -1),
    Action.AIR_ON: (Kind.AIR_ON, 1),
    Action.AIR_CHANGE: (Kind.AIR_STEP, 0),
}


class Air:
    def __init__(self, frames: Frames, events: Events) -> None:
        self._frames = frames
        self._events = events
        self._highest_nm3_h = 0.0
        self.noise_nm3_h = 0.0  # of a frame's flow, with any real movement between frames
        self._scatter_nm3_h = 0.0  # that noise, less any deadband
        self.rest_nm3_h = 0.0  # what the meter shows with the air off
        self._idle_nm3_h = 1e-9  # up to this flow, the air is off
        self._controller = ControllerWatch(frames, events)

    @property
    def changed_s(self) -> float:
        event = self._events.air_at(math.inf)
        return event.start_s if event else -math.inf

    @property
    def rests_above_zero(self) -> bool:
        return self.rest_nm3_h > AIR_OFF_SHARE * self._highest_nm3_h

    def is_off(self, frame: Frame) -> bool:
        """A mark overrides the meter until the meter's next step."""
        event = self._events.air_at(frame.time_s)
        if event and event.origin is not Origin.METER and event.kind is not Kind.AIR_STEP:
            return event.kind is Kind.AIR_OFF
        return self.is_idle(frame)

    def is_idle(self, frame: Frame) -> bool:
        return frame.air_nm3_h is not None and frame.air_nm3_h <= self._idle_nm3_h

    def sd_nm3_h(self, frame: Frame) -> float:
        """Of its flow. A slow meter's reading in mid-fall may be a mean of before and after."""
        before_nm3_h = self._frames.at(frame.time_s - 1e-3).air_nm3_h
        fall_nm3_h = (before_nm3_h or 0.0) - (frame.air_nm3_h or 0.0)
        is_falling = fall_nm3_h > 0 and self.has_moved(before_nm3_h, frame.air_nm3_h or 0.0)
        is_slow = frame.air_interval_s > SLOW_METER_S
        return math.hypot(self.noise_nm3_h, fall_nm3_h / 2 * (is_falling and is_slow))

    def is_same_flow(self, one_nm3_h: float | None, other_nm3_h: float | None) -> bool:
        return abs(self._change(one_nm3_h, other_nm3_h)) < STILL

    def has_moved(self, from_nm3_h: float | None, to_nm3_h: float) -> bool:
        return abs(self._change(from_nm3_h, to_nm3_h)) > LEAST_STEP

    def mark(self, time_s: float, action: Action) -> None:
        if action in _MARKED:
            kind, direction = _MARKED[action]
            self._events.add(Event(kind, Origin.MARK, time_s, direction, MARK_SD_S))
        if action is Action.AIR_CHANGE:  # by hand, so any controller is in manual
            self._controller.forget()

    def follow(self) -> None:
        """Looks at the newest frame. A change counts once two frames show it."""
        frames = self._frames
        self._notice_forgotten_mark()
        if len(frames) < 3:
            return
        before, middle, last = (frames[index].air_nm3_h for index in (-3, -2, -1))
        if before is None or middle is None or last is None:
            return
        flow_nm3_h = median((before, middle, last))
        self._highest_nm3_h = max(self._highest_nm3_h, flow_nm3_h)
        self._follow_noise(abs(before - 2 * middle + last) / math.sqrt(6))
        self.noise_nm3_h = max(self._scatter_nm3_h, frames[-1].deadbands.air_nm3_h / 2)
        is_close = frames[-1].time_s - frames[-2].time_s < CLOSE_S
        if frames.interval_s < COARSE_S:
            self._follow_rest()
        self._idle_nm3_h = max(
            AIR_OFF_SHARE * self._highest_nm3_h,
            3 * self._scatter_nm3_h * is_close,
            1.3 * self.rest_nm3_h,
            1e-9,
        )
        up, down = self._change(before, middle), self._change(middle, last)
        if is_close and up * down < 0 and min(abs(up), abs(down)) > GLITCH > 2 * abs(up + down):
            frames[-2].air_nm3_h = (before + last) / 2
            frames[-2].air_since_nm3_h = frames[-1].air_since_nm3_h = None
            self._events.revise_from(frames[-3].time_s)
        else:
            self._find_step()
        is_on = flow_nm3_h > self._idle_nm3_h
        self._controller.follow(flow_nm3_h if is_on else None, NOISE_SDS * self.noise_nm3_h)

    def _follow_rest(self) -> None:
        frames, now = self._frames, self._frames[-1]
        first = frames.at(min(now.time_s - RESTING_WITHIN_S, frames[-4 % len(frames)].time_s))
        flows = [frame.air_nm3_h or 0.0 for frame in frames.since(first.time_s)]
        low, high = sorted((sorted(flows[:2]), sorted(flows[-2:])))
        if low[1] < RESTING_SHARE * high[0] and low[1] - low[0] <= 0.1 * low[1] + 0.002 * high[0]:
            # Not if that flow was holding DO up before, as around a purge or a wild reading.
            before = frames.at(first.time_s - PURGE_S * (flows[0] > flows[-1]))
            was_air = self.is_same_flow(before.air_nm3_h, low[1]) and not self.is_idle(before)
            # Nor if DO has been near zero at any flow, since nothing then bears it out.
            has_had_do = any(frame.do_mg_l > HELD_UP_MG_L for frame in frames)
            if has_had_do and not (was_air and self._holds_do(before)):
                self.rest_nm3_h = max(sum(low) / 2, 0.0)
        elif self.rests_above_zero and max(flows) <= self._idle_nm3_h and self._holds_do(now):
            self.rest_nm3_h, event = 0.0, self._events[-1] if self._events else None
            if event and event.kind is Kind.AIR_OFF and event.origin is Origin.METER:
                self._events.relabel(event, Kind.AIR_STEP)

    def _holds_do(self, frame: Frame) -> bool:
        """With no air, DO would have been falling or gone."""
        earlier = self._frames.at(frame.time_s - RESTING_WITHIN_S)
        is_kept = frame.do_mg_l > max(earlier.do_mg_l - ANSWERED_MG_L, HELD_UP_MG_L)
        return is_kept and frame.time_s > earlier.time_s + STROKE_S

    def _follow_noise(self, departure_nm3_h: float) -> None:
        """Clipped, so that a step hardly counts."""
        most_nm3_h = 3 * self._scatter_nm3_h + 0.01 * self._highest_nm3_h
        sample_nm3_h = math.sqrt(math.pi / 2) * min(departure_nm3_h, most_nm3_h)
        self._scatter_nm3_h += (sample_nm3_h - self._scatter_nm3_h) / min(
            len(self._frames), NOISE_FRAMES
        )

    def _change(self, from_nm3_h: float | None, to_nm3_h: float | None) -> float:
        """Of ln(flow). Any flow below the idle level counts as that level."""
        idle = self._idle_nm3_h
        return math.log(max(to_nm3_h or 0.0, idle) / max(from_nm3_h or 0.0, idle))

    def _find_step(self) -> None:
        frames, event = self._frames, self._events.air_at(math.inf)
        since_s = event.start_s if event and event.origin is Origin.METER else -math.inf
        base = frames.at(min(max(frames[-2].time_s - STROKE_S, since_s), frames[-3].time_s))
        was_off, is_off = self.is_idle(frames[-3]), self.is_idle(frames[-1])
        if was_off != is_off == self.is_idle(frames[-2]):
            kind, direction = (Kind.AIR_OFF, -1) if is_off else (Kind.AIR_ON, 1)
            base = frames[-3]
        else:
            changes = [self._change(base.air_nm3_h, frames[index].air_nm3_h) for index in (-2, -1)]
            step = min(changes, key=abs) if changes[0] * changes[1] > 0 else 0.0
            noise = self.noise_nm3_h / max(base.air_nm3_h or 0.0, self._idle_nm3_h)
            if base.air_nm3_h is None or abs(step) < max(LEAST_STEP, NOISE_SDS * noise):
                return
            kind, direction = Kind.AIR_STEP, 1 if step > 0 else -1
            do_move_mg_l = frames[-2].do_mg_l - frames.at(base.time_s - STROKE_S).do_mg_l
            is_answer = direction * do_move_mg_l < -ANSWERED_MG_L and not self._is_clean_step(base)
            if is_answer and abs(step) < LARGE_STEP:
                return
        recent = frames.since(base.time_s)[:-2]
        still = (f for f in recent if self.is_same_flow(base.air_nm3_h, f.air_nm3_h))
        start_s = max(frame.time_s for frame in still)
        frame_s = frames[-1].time_s - frames[-2].time_s
        meter_s = frames[-1].air_interval_s
        sd_s = min(meter_s / 2, BY_EYE_SD_S) if meter_s > 2 * frame_s else 0.0
        self._events.add(
            Event(kind, Origin.METER, start_s - sd_s, direction, sd_s, frames[-1].time_s)
        )

    def _is_clean_step(self, base: Frame) -> bool:
        """From one steady flow to another, which is not how a controller answers the load."""
        frames = self._frames
        before = frames.at(base.time_s - STROKE_S)
        pairs = ((before, base), (frames[-2], frames[-1]))
        return all(self.is_same_flow(a.air_nm3_h, b.air_nm3_h) for a, b in pairs)

    def _notice_forgotten_mark(self) -> None:
        now, event = self._frames[-1], self._events.air_at(math.inf)
        if event and event.kind is Kind.AIR_OFF and event.origin is Origin.MARK:
            since_s = max(event.start_s + STROKE_S, now.time_s - FORGOTTEN_WITHIN_S)
            recent = self._frames.since(since_s) or [now]
            lowest_mg_l = min(frame.do_mg_l for frame in recent)
            if now.do_mg_l > lowest_mg_l + FORGOTTEN_RISE_MG_L and self._events[-1] is event:
                low = (f.time_s for f in recent if f.do_mg_l < lowest_mg_l + ANSWERED_MG_L)
                self._events.add(Event(Kind.AIR_ON, Origin.DO, max(low), 1, MARK_SD_S))
