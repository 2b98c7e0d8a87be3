"""A DO probe, with its transmitter and its faults. Time is passed in."""

import math
import random
from collections import deque
from dataclasses import dataclass

BUBBLE_SHARE = 0.25  # of a probe's cap that a bubble covers


@dataclass(frozen=True)
class Pulses:
    """Now and then the cap touches something other than the water: air, or else a rag."""

    first_s: float
    every_s: float
    lasts_s: float
    share: float  # of the cap
    towards_mg_l: float = 9.1

    def is_on(self, time_s: float) -> bool:
        return time_s >= self.first_s and (time_s - self.first_s) % self.every_s < self.lasts_s


@dataclass(frozen=True)
class Fouling:
    """A film that grows steadily until it is wiped off."""

    wiped_s: float
    lag_s: float  # just before that
    gain: float


@dataclass(frozen=True)
class ProbeSpec:
    lag_s: float = 10.0
    noise_mg_l: float = 0.03
    correlation: float = 0.9  # between noise one second apart
    spike_rate: float = 0.0  # share of samples at which a bubble passes the probe
    bubbles_per_h: float = 0.0  # that sit on it for up to a minute, and pull it towards saturation
    resolution_mg_l: float = 0.0
    gain: float = 1.0
    drift_mg_l_h: float = 0.0
    second_lag_s: float = 0.0  # as of a fouled cap, or of a pocket of still water
    average_s: float = 0.0  # the transmitter's moving average
    dead_time_s: float = 0.0
    pulses: Pulses | None = None
    fouling: Fouling | None = None


class Probe:
    def __init__(self, spec: ProbeSpec, do_mg_l: float, draw: random.Random) -> None:
        self.spec, self._draw = spec, draw
        self._lagged_mg_l = self._sensed_mg_l = do_mg_l
        self._recent = deque([(0.0, do_mg_l)])  # times, and what was sensed
        self._noise, self._read_s = draw.gauss(), 0.0
        self._bubble_until_s = 0.0

    @property
    def output_mg_l(self) -> float:
        """What a controller sees between readings."""
        return self._transmitted_mg_l() + self.spec.noise_mg_l * self._noise

    def advance(
        self, time_s: float, step_s: float, water_mg_l: float, bubble_mg_l: float | None
    ) -> None:
        """`bubble_mg_l` is saturation at a bubble, or None while there are no bubbles."""
        spec, touched_mg_l, lag_s = self.spec, water_mg_l, self.spec.lag_s
        if spec.bubbles_per_h and self._draw.random() < spec.bubbles_per_h * step_s / 3600:
            self._bubble_until_s = time_s + self._draw.uniform(5, 60)
        if bubble_mg_l is not None and time_s < self._bubble_until_s:
            touched_mg_l += BUBBLE_SHARE * (bubble_mg_l - touched_mg_l)
        if spec.pulses and spec.pulses.is_on(time_s):
            touched_mg_l += spec.pulses.share * (spec.pulses.towards_mg_l - touched_mg_l)
        if spec.fouling and (grown := time_s / spec.fouling.wiped_s) < 1:
            lag_s += grown * (spec.fouling.lag_s - lag_s)
            touched_mg_l *= 1 + grown * (spec.fouling.gain - 1)
        self._lagged_mg_l = follow(self._lagged_mg_l, touched_mg_l, step_s, lag_s)
        self._sensed_mg_l = follow(self._sensed_mg_l, self._lagged_mg_l, step_s, spec.second_lag_s)
        self._recent.append((time_s, self._sensed_mg_l))
        while self._recent[0][0] < time_s - spec.dead_time_s - spec.average_s:
            self._recent.popleft()

    def read_mg_l(self, time_s: float) -> float:
        spec = self.spec
        kept, self._read_s = math.pow(spec.correlation, time_s - self._read_s), time_s
        self._noise = kept * self._noise + math.sqrt(1 - kept**2) * self._draw.gauss()
        value = spec.gain * self._transmitted_mg_l() + spec.noise_mg_l * self._noise
        value += spec.drift_mg_l_h * time_s / 3600
        if self._draw.random() < spec.spike_rate:
            value += self._draw.uniform(0.5, 3.0)
        if spec.resolution_mg_l:
            return round(value / spec.resolution_mg_l) * spec.resolution_mg_l
        return value

    def _transmitted_mg_l(self) -> float:
        until_s = self._recent[0][0] + self.spec.average_s
        averaged = [value for time_s, value in self._recent if time_s <= until_s]
        return sum(averaged) / len(averaged)


def follow(sensed: float, actual: float, step_s: float, lag_s: float) -> float:
    """One step of a first-order lag."""
    return actual + (sensed - actual) * math.exp(-step_s / lag_s) if lag_s else actual
