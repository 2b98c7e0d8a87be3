"""What has been done to the tank, and when: the reasons, other than the load, for DO to move."""

import math
from collections import deque
from dataclasses import dataclass
from enum import Enum, IntEnum, auto

SAME_EVENT_S = 90.0  # a mark, a step on the meter and a bend in DO this close are one event


class Kind(Enum):
    AIR_OFF = auto()
    AIR_ON = auto()
    AIR_STEP = auto()
    DOSE = auto()  # something pushed DO away, and it is coming back
    BEND = auto()  # DO changed course on a rig with no flowmeter: the air, or else the load
    UNDER_WAY = auto()  # DO was moving when the record began


class Origin(IntEnum):
    """How an event is known, from the weakest evidence to the strongest."""

    DO = auto()
    MARK = auto()
    METER = auto()


@dataclass(eq=False)
class Event:
    """Only `Events` changes one."""

    kind: Kind
    origin: Origin
    start_s: float
    direction: int  # 1 if it raises DO, -1 if it lowers it, 0 if that is not known
    start_sd_s: float = 0.0
    seen_s: float = -math.inf  # when it was last seen to be going on, as a valve travels
    pushed_until_s: float = -math.inf  # the end of a dose; infinite while that is not known

    @property
    def sets_the_air(self) -> bool:
        return self.kind not in (Kind.DOSE, Kind.UNDER_WAY)


class Events(deque[Event]):
    """In order of time. An event is often recognised late, so the past gets revised."""

    _revised_s = math.inf

    def add(self, event: Event) -> None:
        event.seen_s = max(event.seen_s, event.start_s)
        last = self[-1] if self else None
        if last and _is_same(last, event):
            if event.origin < last.origin:
                return
            if event.origin == last.origin or event.origin is Origin.MARK:
                self._go_on(last, event)
                return
            self.retract()
        if self:
            event.start_s = max(event.start_s, self[-1].start_s + 0.001)
        self.append(event)
        self._revise(event)

    def retract(self) -> None:
        """The latest event was none."""
        self._revise(self.pop())

    def relabel(self, event: Event, kind: Kind) -> None:
        event.kind = kind
        self._revise(event)

    def end_dose(self, dose: Event, time_s: float) -> None:
        dose.pushed_until_s = time_s
        self._revise(dose)

    def revise_from(self, time_s: float) -> None:
        """What was concluded from the frames since this time no longer holds."""
        self._revised_s = min(self._revised_s, time_s)

    def take_revision(self) -> float:
        """The earliest time that has been revised since the last call."""
        revised_s, self._revised_s = self._revised_s, math.inf
        return revised_s

    def is_dosing(self, time_s: float) -> bool:
        return any(
            each.start_s - 2 * each.start_sd_s < time_s <= each.pushed_until_s for each in self
        )

    def at(self, time_s: float) -> Event | None:
        return next((each for each in reversed(self) if each.start_s < time_s), None)

    def air_at(self, time_s: float) -> Event | None:
        return next((e for e in reversed(self) if e.start_s < time_s and e.sets_the_air), None)

    def _revise(self, event: Event) -> None:
        self.revise_from(event.start_s - 2 * event.start_sd_s)

    def _go_on(self, last: Event, event: Event) -> None:
        """More of the same stroke of a valve, or a mark that says what a bend in DO was."""
        last.seen_s = event.seen_s
        if event.kind is Kind.AIR_OFF or event.origin > last.origin:
            if (last.kind, last.origin) != (event.kind, event.origin):
                self._revise(last)
            last.kind, last.origin = event.kind, event.origin


def _is_same(last: Event, event: Event) -> bool:
    is_close = event.start_s - last.seen_s < SAME_EVENT_S
    is_same_way = last.direction * event.direction >= 0
    return is_close and is_same_way and last.sets_the_air == event.sets_the_air
