"""Checks that need no help from the instrument: impossible values, and frozen ones."""

import math
import sys
from collections import deque
from itertools import pairwise

from drivers.reading import Channel, Quantity

# Wide on purpose: noise about zero is real, and so is water under pure oxygen.
_LIMITS = {
    Quantity.DO: (-1.0, 100.0),
    Quantity.DO_SATURATION: (-10.0, 1000.0),
    Quantity.TEMPERATURE: (-5.0, 100.0),
    Quantity.PRESSURE: (40.0, 130.0),
    Quantity.SALINITY: (-0.5, 100.0),
    Quantity.AIR_FLOW: (-1e6, 1e6),
    Quantity.AIR_TEMPERATURE: (-60.0, 250.0),
    Quantity.AIR_PRESSURE: (20.0, 2500.0),
    Quantity.OFFGAS_O2: (-0.5, 101.0),
    Quantity.OFFGAS_CO2: (-0.1, 101.0),
    Quantity.OFFGAS_HUMIDITY: (-1.0, 110.0),
    Quantity.OFFGAS_TEMPERATURE: (-40.0, 100.0),
    Quantity.POWER: (-0.05, 1e4),
    Quantity.INFLOW: (-1e7, 1e7),
    Quantity.INFLOW_DO: (-1.0, 100.0),
    Quantity.OTHER: (-sys.float_info.max, sys.float_info.max),
}
FROZEN = "has stopped changing; it may be frozen"
_FROZEN_AFTER_S = 20.0
_FROZEN_FACTOR = 10
_CHANGES_KEPT = 10
_FLICKER_FIGURES = 3
_LEAST_TURNS = 2  # among the changes kept; noise makes about five
_SET_BY_HAND = (Quantity.AIR_FLOW, Quantity.POWER, Quantity.INFLOW)


class Watch:
    """Watches one channel."""

    def __init__(self, channel: Channel) -> None:
        self.low, self.high = _LIMITS[channel.quantity]
        self._may_freeze = channel.quantity is not Quantity.OTHER
        self._is_set = channel.quantity in _SET_BY_HAND
        self.implausible = (
            f"outside the plausible {self.low:g} to {self.high:g} {channel.unit}"
            if self._may_freeze
            else "not a number"
        )
        self._value = math.nan
        self._since_s = 0.0
        self._changes: deque[tuple[float, float]] = deque(maxlen=_CHANGES_KEPT)

    def is_frozen(self, value: float, now_s: float) -> bool:
        """True when a value that kept taking new figures has held one for far too long.

        A coarse value that flickers between a few figures, or never moved, may just be steady.
        So may a flow or a power that went straight to a new setting.
        """
        if not self._may_freeze:
            return False
        if value != self._value:
            if not math.isnan(self._value):
                self._changes.append((self._value, now_s - self._since_s))
            self._value, self._since_s = value, now_s
            return False
        held_s = now_s - self._since_s
        if held_s < _FROZEN_AFTER_S or value == 0:  # meters cut off to an exact zero
            return False
        figures = [figure for figure, _ in self._changes]
        if len(set(figures)) <= _FLICKER_FIGURES:
            return False
        is_rising = [after > before for before, after in pairwise(figures)]
        if self._is_set and sum(a != b for a, b in pairwise(is_rising)) < _LEAST_TURNS:
            return False
        return held_s > _FROZEN_FACTOR * max(lasted_s for _, lasted_s in self._changes)
