"""A regime: a stretch of time in which one KLa holds."""

import math
from dataclasses import dataclass
from enum import Enum, auto

from daq.estimator.inputs import Probe
from daq.estimator.shape import Shape

LEAST_CHANGE_MG_L = 0.5  # less than this is no transient
ONSET_MG_L = 0.15


class Cause(Enum):
    """Why DO began to move. In process water, a change of OUR moves it just as well."""

    START = auto()  # it was moving when the record began
    AIR = auto()
    DOSE = auto()  # something pushed it away, and it is coming back
    UNKNOWN = auto()


@dataclass(eq=False)
class Regime:
    start_s: float
    slack_s: float  # how well the start is known
    cause: Cause
    air_off: bool | None  # None where neither a meter nor a mark says
    air_watched: bool  # a meter would have shown a change of air
    low: bool = False  # DO is too low to be used
    joined: bool = True  # DO runs on unbroken from the regime before
    found_in_do: bool = False
    stroke_s: float = 0.0  # how long the valve took, around the start
    end_s: float = math.inf
    settled_s: float | None = None  # after this, its data add nothing
    shape: Shape | None = None
    # How far from straight its fall could be, if DO alone suggests that the air is off.
    inferred_off_bend: float | None = None
    first_offgas_our_mg_l_h: float | None = None
    run: int | None = None
    measured: bool = False  # it gave a measured KLa

    @property
    def is_off(self) -> bool:
        return bool(self.air_off) or self.inferred_off_bend is not None

    @property
    def change_mg_l(self) -> float:
        return self.shape.change_mg_l if self.shape else 0.0


def first_usable_s(
    probe: Probe, start_s: float, end_s: float, floor_mg_l: float, clean: bool
) -> float:
    """Where a curve that rises from below the floor can first be used.

    In clean water the floor keeps out what sulfite and an unknown probe lag bend. A known lag is in
    the model, which then needs the readings of two time constants before, but none from the lag.
    """
    times_s, do_mg_l = probe.trace.between(start_s, end_s)
    below = (do_mg_l < floor_mg_l).nonzero()[0]
    if not len(below):
        return start_s
    crossed = min(int(below[-1]) + 1, len(times_s) - 1)
    if not clean:
        return float(times_s[crossed])
    earliest = int(times_s.searchsorted(times_s[crossed] - 2 * probe.lag_s))
    foot = do_mg_l[max(earliest - 10, 0) : crossed + 1].min()
    # A lagging probe leaves the foot along a parabola: four times the rise takes twice as long.
    once_s, fourfold_s = (
        times_s[(do_mg_l[: crossed + 1] < foot + rise * ONSET_MG_L).nonzero()[0][-1]]
        for rise in (1, 4)
    )
    onset_s = max(2 * once_s - fourfold_s, once_s - probe.lag_s / 4)
    return float(min(max(times_s[earliest], onset_s), times_s[crossed]))
