"""Disturbances that DO itself shows: a new set point, a dose, and what no flowmeter saw.

Under DO control the air follows the load, which says nothing of KLa. The filter learns KLa only
after an event, when the air or the DO has moved for a reason of its own.
"""

import math
from statistics import fmean

import numpy as np

from daq.estimator.air import MARK_SD_S
from daq.estimator.events import SAME_EVENT_S, Event, Events, Kind, Origin
from daq.estimator.frames import Frame, Frames
from daq.estimator.pulses import BUBBLE_S, HUMP_MG_L, Jump, hump_heights, latest_jump

# A new set point: DO leaves the range that it had, and the air has moved the same way. In answer
# to the load, a controller moves the air the other way.
SET_POINT_MG_L, SET_POINT_AIR = 0.5, 0.05
SET_POINT_WITHIN_S, SET_POINT_BASE_S = 780.0, 1200.0
# At constant air and load, DO only ever slows down. A bend is a move that breaks that rule.
BEND_MG_L, BEND_WITHIN_S, BEND_SD_S = 0.3, 90.0, 20.0
UNDER_WAY_WITHIN_S = 180.0
# A jump of DO is a dose of oxygen if it is this large, and either goes over what air can give or
# falls back more slowly than a probe does: from 85 to 60 % in this time. Otherwise it is a pulse.
DOSE_MG_L, DOSE_FALL_S = 1.5, 60.0
LONGEST_DOSE_S = 900.0
QUIET_MG_L = 0.1  # no more than a probe's noise


def mark_dose(events: Events, time_s: float, direction: int) -> None:
    events.add(Event(Kind.DOSE, Origin.MARK, time_s, direction, MARK_SD_S, pushed_until_s=math.inf))


def follow(frames: Frames, events: Events, c_inf_mg_l: float, has_pulse: bool) -> None:
    """Looks at the newest frame. `has_pulse` says that the filter saw one in the frame before."""
    last, now = events[-1] if events else None, frames[-1]
    if last and last.pushed_until_s == math.inf:
        _end_dose(frames, events, last)
    elif last and _was_bubble(frames, last):
        events.retract()
    elif len(frames) > 1:
        jump = latest_jump(frames)
        if jump and jump.seconds_to(0.85) < math.inf and not _is_explained(jump, last):
            _judge(jump, events, c_inf_mg_l)
        elif (
            (event := None if last else _under_way(frames, c_inf_mg_l))
            or (now.air_nm3_h is None and (event := _bend(frames, last)))
            or (not has_pulse and (event := _new_set_point(frames, last)))
        ):
            events.add(event)


def _end_dose(frames: Frames, events: Events, dose: Event) -> None:
    recent = frames.since(dose.start_s - SAME_EVENT_S) or [frames[-1]]
    peak = max(recent, key=lambda frame: dose.direction * frame.do_mg_l)
    pushed_mg_l, back_mg_l = (
        dose.direction * (peak.do_mg_l - frame.do_mg_l) for frame in (recent[0], recent[-1])
    )
    if min(pushed_mg_l, back_mg_l) > BEND_MG_L:
        events.end_dose(dose, peak.time_s + dose.start_sd_s)
    elif recent[-1].time_s > dose.start_s + LONGEST_DOSE_S:
        if pushed_mg_l > BEND_MG_L:  # DO is still at its lowest or highest
            events.end_dose(dose, recent[-1].time_s)
        else:
            events.retract()


def _was_bubble(frames: Frames, event: Event) -> bool:
    """A rise at the start of the record, which has turned back while the air stayed as it was."""
    is_early = frames[-1].time_s < event.start_s + UNDER_WAY_WITHIN_S + BUBBLE_S
    if event.kind is not Kind.UNDER_WAY or event.direction < 0 or not is_early:
        return False
    return _has_hump(frames)


def _has_hump(frames: Frames) -> bool:
    return bool(hump_heights(np.array([frame.do_mg_l for frame in frames])).max() > HUMP_MG_L)


def _is_explained(jump: Jump, last: Event | None) -> bool:
    """By a change of air, or by a dose that is known already."""
    if last is None or last.kind in (Kind.BEND, Kind.UNDER_WAY):
        return False
    return last.seen_s > 2 * jump.base.time_s - jump.fall[0].time_s


def _judge(jump: Jump, events: Events, c_inf_mg_l: float) -> None:
    """A jump that is falling back was no bend. It was a dose, or else a pulse on the probe."""
    base, peak, now = jump.base, jump.fall[0], jump.fall[-1]
    while events and events[-1].start_s > base.time_s - SAME_EVENT_S:
        events.retract()
    rise_mg_l, since_s = peak.do_mg_l - base.do_mg_l, now.time_s - peak.time_s
    is_slow = min(jump.seconds_to(0.6), since_s) - jump.seconds_to(0.85) > DOSE_FALL_S
    is_over_saturation = peak.do_mg_l > c_inf_mg_l and since_s > BUBBLE_S
    is_under_way = now.do_mg_l > base.do_mg_l + 0.2 * rise_mg_l
    if rise_mg_l > DOSE_MG_L and is_under_way and (is_slow or is_over_saturation):
        pushed_s = peak.time_s + MARK_SD_S
        events.add(Event(Kind.DOSE, Origin.DO, base.time_s, 1, pushed_until_s=pushed_s))


def _under_way(frames: Frames, c_inf_mg_l: float) -> Event | None:
    first, now = frames[0], frames[-1]
    move_mg_l = now.do_mg_l - first.do_mg_l
    is_early = now.time_s - first.time_s <= UNDER_WAY_WITHIN_S or len(frames) == 2
    if not is_early or abs(move_mg_l) < BEND_MG_L:
        return None
    flows = [frame.air_nm3_h for frame in frames if frame.air_nm3_h]
    if flows and max(flows) > (1 + 2 * SET_POINT_AIR) * min(flows):
        return None
    if move_mg_l < 0 and first.do_mg_l > c_inf_mg_l:  # neither air nor load can have put it there
        return Event(Kind.DOSE, Origin.DO, first.time_s - 1, 1)
    if _has_hump(frames):
        return None
    halfway = frames.at((first.time_s + now.time_s) / 2)
    if len(frames) > 4 and abs(halfway.do_mg_l - first.do_mg_l) < QUIET_MG_L:
        return None  # it was at rest at first
    return Event(Kind.UNDER_WAY, Origin.DO, first.time_s - 1, 1 if move_mg_l > 0 else -1)


def _new_set_point(frames: Frames, last: Event | None) -> Event | None:
    now = frames[-1]
    split_s = now.time_s - SET_POINT_WITHIN_S
    then = frames.at(split_s)
    if abs(now.do_mg_l - then.do_mg_l) < SET_POINT_MG_L or (last and last.seen_s > split_s):
        return None
    if (
        abs(now.do_mg_l - frames[-2].do_mg_l)
        > SET_POINT_MG_L * (now.time_s - frames[-2].time_s) / 30
    ):
        return None  # a pulse may be beginning
    direction = 1 if now.do_mg_l > then.do_mg_l else -1
    recent = frames.since(max(then.time_s - SET_POINT_BASE_S, last.seen_s if last else -math.inf))
    if not (base := [frame for frame in recent if frame.time_s <= then.time_s]):
        return None
    edge_mg_l = max(direction * frame.do_mg_l for frame in base)
    if direction * now.do_mg_l < edge_mg_l + SET_POINT_MG_L:
        return None
    left_s = max(f.time_s for f in recent if direction * f.do_mg_l <= edge_mg_l)
    before, after = _mean_flow(base[len(base) // 2 :]), _mean_flow(frames.since(left_s))
    if not (before > 0 and direction * (after / before - 1) > SET_POINT_AIR):
        return None
    start_s = max(left_s - SAME_EVENT_S, then.time_s)
    return Event(Kind.AIR_STEP, Origin.METER, start_s, direction, seen_s=now.time_s)


def _bend(frames: Frames, last: Event | None) -> Event | None:
    now = frames[-1]
    middle = frames.at(now.time_s - BEND_WITHIN_S)
    first = frames.at(2 * middle.time_s - now.time_s)
    span_s, earlier_s = now.time_s - middle.time_s, middle.time_s - first.time_s
    pace = (middle.do_mg_l - first.do_mg_l) / earlier_s if earlier_s else 0.0
    if last and last.start_s > first.time_s and last.direction:
        pace = 0.0 if pace * last.direction < 0 else pace
    move_mg_l = now.do_mg_l - middle.do_mg_l
    direction = 1 if move_mg_l > 0 else -1
    expected = pace if pace * direction > 0 else 0.0
    if abs(move_mg_l - expected * span_s) < BEND_MG_L or abs(move_mg_l) < abs(expected * span_s):
        return None
    is_the_last = last and last.start_s > first.time_s - SAME_EVENT_S
    if last and is_the_last and (last.direction * direction >= 0 or last.kind is Kind.DOSE):
        return None

    def departure_mg_l(frame: Frame) -> float:
        return direction * (frame.do_mg_l - expected * frame.time_s)

    recent = frames.since(first.time_s)
    least_mg_l = min(map(departure_mg_l, recent))
    left_s = max(f.time_s for f in recent if departure_mg_l(f) < least_mg_l + QUIET_MG_L)
    if last is None and left_s < frames[0].time_s + BEND_SD_S:
        return None  # it is left to `_under_way`
    was_off = last is not None and last.kind is Kind.AIR_OFF and direction > 0
    kind = Kind.AIR_ON if was_off else Kind.BEND
    return Event(kind, Origin.DO, left_s - BEND_SD_S, direction, BEND_SD_S)


def _mean_flow(frames: list[Frame]) -> float:
    return fmean(frame.air_nm3_h or 0.0 for frame in frames)
