"""The record on one time base: a frame holds the means of a few seconds' readings."""

from bisect import bisect_right
from collections import deque
from dataclasses import dataclass
from itertools import takewhile
from operator import attrgetter
from typing import NamedTuple

from daq.science.uncertainty import Measurand
from daq.tank.conditions import Conditions

KEPT = 512  # over an hour of frames
COARSE_S = 600.0  # frames further apart than this miss most of a curve, or of a step of air


class Deadbands(NamedTuple):
    """How far each value may have moved without being logged again."""

    do_mg_l: float = 0.0
    air_nm3_h: float = 0.0
    o2_pct: float = 0.0


NO_DEADBANDS = Deadbands()


@dataclass(slots=True)
class Frame:
    time_s: float
    probes_mg_l: dict[str, float]  # of those that were read
    do_mg_l: float  # the median of the probes that count
    air_nm3_h: float | None  # None without a working meter
    conditions: Conditions
    air_since_nm3_h: float | None = None  # a steady flow that equals the air since the last frame
    air_interval_s: float = 0.0  # between the meter's readings
    ote: Measurand | None = None  # from the off-gas, with the error that all its samples share
    gas_epoch: int = 0  # rises when that error changes: at reference air, or a new hood position
    deadbands: Deadbands = NO_DEADBANDS
    outvoted: frozenset[str] = frozenset()  # probes that have no say in the tank's value
    is_controlled: bool = False  # a controller has been moving the air


class Frames(deque[Frame]):
    @property
    def interval_s(self) -> float:
        return (self[-1].time_s - self[0].time_s) / (len(self) - 1) if len(self) > 1 else 0.0

    def since(self, start_s: float) -> list[Frame]:
        return list(takewhile(lambda frame: frame.time_s >= start_s, reversed(self)))[::-1]

    def at(self, time_s: float) -> Frame:
        """The last frame at or before this time, or else the oldest."""
        return self[max(bisect_right(self, time_s, key=attrgetter("time_s")) - 1, 0)]
