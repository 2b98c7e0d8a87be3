"""Pulses: readings that are of something on the probe, and not of the water.

A bubble sits on its cap, a blast of air cleans it, it is lifted out, or a rag wraps it. A pulse
says nothing about the tank, but its decay gives the probe's lag. It is recognised by its shape in
a stretch of readings, or by its distance from what the filter predicts.
"""

import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from daq.core.notes import Note
from daq.estimator.frames import Frame, Frames
from daq.science.gls import Array
from daq.science.uncertainty import Measurand

HUMP_MG_L = 0.15  # the least that is told from noise by its shape
BUBBLE_MG_L, BUBBLE_S = 3.0, 120.0  # the most that a bubble raises a reading, and for how long
JUMP_MG_L, JUMP_WITHIN_S = 1.0, 90.0  # a move this large and quick is more than a bubble's
JUMP_SDS = 4.0
LOAD_FALL, LOAD_RISE = 0.3, 2.5  # a move that such a change of load explains is no pulse
LONGEST_S = {False: 240.0, True: 900.0}  # that readings are left out: of a bubble, and of a jump
RECURS_S = 1800.0
ON_TIME_S = 70.0  # for pulses that come from a timer
SHORTEST_PERIOD_S = 800.0
DECAY_SD = 0.2  # as a share, of a lag from the decay of a pulse


def hump_heights(do_mg_l: Array) -> Array:
    """How far each reading stands over both an earlier and a later one."""
    before, after = (np.minimum.accumulate(do_mg_l[::way])[::way] for way in (1, -1))
    result: Array = do_mg_l - np.maximum(before, after)
    return result


class Jump(NamedTuple):
    """A quick rise of DO, and the frames since its peak."""

    base: Frame
    fall: list[Frame]

    def seconds_to(self, share: float) -> float:
        """From the peak until DO is down to this share of the rise; infinite if it is not yet."""
        peak = self.fall[0]
        level_mg_l = self.base.do_mg_l + share * (peak.do_mg_l - self.base.do_mg_l)
        return next((f.time_s for f in self.fall if f.do_mg_l < level_mg_l), math.inf) - peak.time_s


def latest_jump(frames: Frames) -> Jump | None:
    now = frames[-1]
    reach_s = max(JUMP_WITHIN_S, 1.5 * (now.time_s - frames[-2].time_s))
    recent = frames.since(now.time_s - 6 * reach_s)
    peak = max(recent, key=lambda frame: frame.do_mg_l)
    base = frames.at(peak.time_s - reach_s)
    if peak.do_mg_l - base.do_mg_l < JUMP_MG_L:
        return None
    return Jump(base, frames.since(peak.time_s))


class Pulse(NamedTuple):
    began_s: float
    sign: float
    height_mg_l: float  # the most that the probe has been from its prediction
    peak_s: float
    is_jump: bool
    decay: tuple[tuple[float, float], ...] = ()  # times and heights since the peak
    ended_s: float = math.inf

    @property
    def lag_s(self) -> float | None:
        """From the part of its decay that is well under the peak and well over the noise."""
        low, high = max(0.25 * self.height_mg_l, HUMP_MG_L), 0.8 * self.height_mg_l
        points = [(time_s, height) for time_s, height in self.decay if low < height < high]
        if len(points) < 2 or points[-1][1] > 0.7 * points[0][1]:
            return None
        return (points[-1][0] - points[0][0]) / math.log(points[0][1] / points[-1][1])


class Sighting(NamedTuple):
    """One probe's reading beside the filter's prediction."""

    time_s: float
    excess_mg_l: float
    sd_mg_l: float
    rise_mg_l: float  # since its last reading
    lag_s: float  # the longest that the probe may have
    load_mg_l_h: float
    has_air: bool
    is_metered: bool


class PulseWatch(NamedTuple):
    """Of one probe. It has a pulse from a move that the load cannot explain until it is back."""

    as_predicted_s: float  # when it last read so
    pulse: Pulse | None = None
    last: Pulse | None = None  # that came back

    def is_on(self, now_s: float) -> bool:
        return self.pulse is not None and now_s < self.pulse.began_s + LONGEST_S[self.pulse.is_jump]

    def after(self, seen: Sighting) -> "PulseWatch":
        if math.isnan(seen.excess_mg_l):
            return self
        pulse = self.pulse or self._begun(seen)
        if pulse is None:
            is_near = abs(seen.excess_mg_l) < seen.sd_mg_l
            return self._replace(as_predicted_s=seen.time_s) if is_near else self
        height_mg_l = pulse.sign * seen.excess_mg_l
        if height_mg_l > pulse.height_mg_l:
            is_quick = seen.time_s < pulse.began_s + JUMP_WITHIN_S
            is_jump = pulse.is_jump or (is_quick and height_mg_l > JUMP_MG_L)
            return self._replace(
                pulse=Pulse(pulse.began_s, pulse.sign, height_mg_l, seen.time_s, is_jump)
            )
        # The prediction grows vague during a pulse, so the probe's tail is waited for as well.
        tail_s = seen.lag_s * math.log(max(pulse.height_mg_l / HUMP_MG_L, 1))
        if height_mg_l > seen.sd_mg_l or seen.time_s < pulse.peak_s + tail_s:
            decay = (*pulse.decay, (seen.time_s, height_mg_l)) if self.is_on(seen.time_s) else ()
            return self._replace(pulse=pulse._replace(decay=decay))
        has_come_back = self.is_on(seen.time_s)
        last = pulse._replace(ended_s=seen.time_s) if has_come_back else self.last
        return PulseWatch(seen.time_s, None, last)

    def _begun(self, seen: Sighting) -> Pulse | None:
        apart_h = min(seen.time_s - self.as_predicted_s, LONGEST_S[False]) / 3600
        beyond_mg_l = abs(seen.excess_mg_l) - JUMP_SDS * seen.sd_mg_l
        by_load_mg_l = seen.load_mg_l_h * apart_h
        if seen.excess_mg_l > 0:
            # With the air off there are no bubbles, and a probe that falls late is only slow.
            is_possible = seen.has_air or seen.rise_mg_l > HUMP_MG_L
            is_pulse = is_possible and beyond_mg_l > LOAD_FALL * by_load_mg_l
        else:
            is_possible = seen.is_metered and seen.rise_mg_l < -HUMP_MG_L
            is_pulse = is_possible and beyond_mg_l > LOAD_RISE * by_load_mg_l
        sign = math.copysign(1, seen.excess_mg_l)
        return Pulse(seen.time_s, sign, 0.0, seen.time_s, False) if is_pulse else None


class PulseLog:
    """The pulses that one probe has had, and what they say of it."""

    def __init__(self) -> None:
        self._pulses: deque[Pulse] = deque(maxlen=6)

    def add(self, pulse: Pulse | None) -> None:
        """The filter may go over the same frames again, and find the same pulse."""
        if pulse and not (self._pulses and pulse.began_s < self._pulses[-1].ended_s):
            self._pulses.append(pulse)

    def period_s(self, now_s: float) -> float | None:
        """Of the last three large ones, if they came on a timer."""
        times_s = [pulse.began_s for pulse in self._pulses if pulse.height_mg_l > JUMP_MG_L / 2][
            -3:
        ]
        if len(times_s) < 3:
            return None
        short_s, long_s = sorted(later - earlier for earlier, later in pairwise(times_s))
        is_timed = min(abs(long_s - n * short_s) for n in (1, 2)) < ON_TIME_S  # one may be missed
        is_going_on = now_s < times_s[-1] + 2.5 * short_s
        is_cleaning = is_timed and is_going_on and short_s > SHORTEST_PERIOD_S
        return (short_s + long_s) / (1 + round(long_s / short_s)) if is_cleaning else None

    def gets_bubbles(self, now_s: float) -> bool:
        """One may have been a passing change of load, so it takes two."""
        recent = [pulse for pulse in self._pulses if now_s < pulse.ended_s + RECURS_S]
        return len(recent) > 1 and not self.period_s(now_s)

    def lag(self, now_s: float) -> Measurand | None:
        """From the latest pulses of its cleaning."""
        lags_s = [pulse.lag_s for pulse in self._pulses if pulse.is_jump and pulse.lag_s][-3:]
        if not lags_s or not self.period_s(now_s):
            return None
        lag_s = float(np.median(lags_s))
        return Measurand.with_sd(lag_s, DECAY_SD * lag_s).by("cleaning")

    def note(self, probe: str, now_s: float) -> Note | None:
        last = self._pulses[-1] if self._pulses else None
        if period_s := self.period_s(now_s):
            text = f"probe {probe} jumps about every {5 * round(period_s / 300)} minutes, as when "
            text += "it is cleaned by air; those readings are left out"
            return Note(text, "probe-cleaned", probe)
        if self.gets_bubbles(now_s):
            text = f"probe {probe} jumps and comes back, as when bubbles sit on it; those readings "
            text += "are left out, but tilt the probe so that bubbles slide off"
            return Note(text, "probe-bubbles", probe)
        if last and last.is_jump and now_s < last.ended_s + RECURS_S:
            text = f"probe {probe} jumped by {last.sign * last.height_mg_l:+.1f} mg/L and came "
            text += "back, as when it is cleaned or touched; those readings are left out"
            return Note(text + '; mark "dose" if oxygen is added', "probe-jumped", probe)
        return None
