"""The check of fit: does the model of one mixed tank describe these readings?

It looks for no fault in particular. It asks whether the innovations are white and of the size that
the filter predicts, whether successive edges agree, and whether the result is physically possible.
The first two are the consistency tests of Bar-Shalom, Li and Kirubarajan, chapter 5.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from daq.core.notes import Note
from daq.estimator import advice, priors
from daq.estimator.process.model import HIGHEST_OUR_MG_L_H
from daq.science.figures import USABLE_WITHIN
from daq.science.gls import Array
from daq.science.uncertainty import Measurand

# These limits were set so that the sound tanks of simulators/kinds.py pass.
MEMORY_H, MEMORY_FRAMES = 1.0, 60  # of the innovations: the longer of the two
LARGEST_INNOVATION = 5.0  # in standard deviations, so that one wild reading fails nothing
WHITE_SDS, LARGE_INNOVATIONS = 3.0, 1.5  # what their correlation and their size must exceed
# Of the misfit: from where intervals widen; eddies at the probe cannot be the cause; the filter
# starts afresh; and there is no value.
POOR_FIT, BEYOND_EDDIES, FAILED_FIT, NO_FIT = 1.5, 1.9, 2.3, 3.0
FADES, LINGERS = 0.75, 0.87  # what an edge counts for at the next one; the same after a failure
# An upset is a sudden change that the filter needs within EDGE_H of an edge. One may be chance.
# More leave no value, and fewer will do if another check has failed too.
EDGE_H, ONE_UPSET, UPSETS, UPSETS_IN_DOUBT = 0.25, 0.7, 1.4, 1.05
SHAKY_USABLE_WITHIN = 0.35  # after an upset or a misfit beyond eddies, no vaguer figure is given
EDGE_SDS, LEAST_EDGE_SCATTER = 2.5, 0.03
C_INF_SDS = 2.5
LAG_SLACK_S, IMPOSSIBLE_LAG_S = 3.0, -40.0
# The error that each adds to KLa and OUR: for each unit of misfit, of KLa·τ, and second of lag.
ERROR_PER_MISFIT, ERROR_PER_LAG, ERROR_PER_LEAD, GAIN_PER_S = 0.03, 0.25, 0.9, 0.0005


class FitRecord(NamedTuple):
    """What the filter has shown of itself in the stretches that inform."""

    frames: float = 0.0  # these three are sums in which older frames count for less
    squares: float = 0.0
    products: float = 0.0  # of each innovation and the one before
    last: float = 0.0
    noise_mg_l: float = 0.0
    worst_misfit: float = 1.0  # of late; it fades from edge to edge
    edge_kla: float = 1.0  # as the present edge began
    edge_variance: float = math.inf  # of KLa's change since then, as a share
    edge_excess: float = 0.0  # the square of that change, beyond what chance allows
    edge_age_h: float = 0.0
    least_upset: float = 1.0  # the least weight that sudden changes have had since it
    edge_upset: float = 0.0  # the most that this weight has risen, soon after it
    earlier_upsets: float = 0.0
    earlier_excess: float = 0.0  # of the edges before, each counting half as much as the next

    def after_innovations(self, sds: Array, noise_mg_l: float, step_h: float) -> "FitRecord":
        kept = max(math.exp(-step_h / MEMORY_H), 1 - 1 / MEMORY_FRAMES)
        z = float(np.clip(sds, -LARGEST_INNOVATION, LARGEST_INNOVATION).mean())
        z *= len(sds) ** 0.5
        record = self._replace(
            frames=kept * self.frames + 1,
            squares=kept * self.squares + z * z,
            products=kept * self.products + z * self.last,
            last=z,
            noise_mg_l=noise_mg_l,
        )
        return record._replace(worst_misfit=max(self.worst_misfit, record.misfit))

    def at_edge(self, kla: float, variance: float) -> "FitRecord":
        return self._replace(
            worst_misfit=1 + LINGERS * (self.worst_misfit - 1),
            edge_kla=kla,
            edge_variance=variance / kla**2 if kla > 0 else math.inf,
            edge_excess=0.0,
            edge_age_h=0.0,
            least_upset=1.0,
            edge_upset=0.0,
            earlier_upsets=self.earlier_upsets
            * (LINGERS if self.upsets > UPSETS_IN_DOUBT else FADES)
            + self.edge_upset,
            earlier_excess=(self.earlier_excess + self.edge_excess) / 2,
        )

    def after_step(self, kla: float, upset: float, step_h: float) -> "FitRecord":
        variance = self.edge_variance + priors.WANDER["process"]["kla"] ** 2 * step_h
        change = kla / self.edge_kla - 1 if variance < math.inf else 0.0
        excess = max(change**2 - EDGE_SDS**2 * variance, 0.0)
        return self._replace(
            edge_variance=variance,
            edge_excess=excess,
            edge_age_h=self.edge_age_h + step_h,
            edge_upset=max(
                self.edge_upset, (upset - self.least_upset) * (self.edge_age_h < EDGE_H)
            ),
            least_upset=min(self.least_upset, upset),
        )

    def faded(self, step_h: float) -> "FitRecord":
        """While off-gas measures KLa anew, with no edge to fade at."""
        kept = math.exp(-step_h / MEMORY_H)
        names = ("edge_excess", "earlier_excess", "edge_upset", "earlier_upsets")
        record = self._replace(**{name: kept * getattr(self, name) for name in names})
        return record._replace(worst_misfit=1 + kept * (self.worst_misfit - 1))

    @property
    def misfit(self) -> float:
        """How many times larger the innovations' lasting part is than a probe's noise explains."""
        if self.frames < 2 or not self.squares:
            return 1.0
        chance = self.frames**-0.5
        size = (self.squares / self.frames) ** 0.5 / (LARGE_INNOVATIONS + chance)
        correlation = min(self.products / self.squares, 1.0)
        if correlation < WHITE_SDS * chance:
            return max(size, 1.0)
        lasting = ((1 + correlation - chance) / (1 - correlation + chance)) ** 0.5
        # A transmitter that averages makes noise smooth too, but it also makes it small.
        loudness = min(self.noise_mg_l / priors.PROBE_NOISE_MG_L.sd, 2.0)
        return float(max(max(size, 1.0) * lasting * loudness, 1.0))

    @property
    def upsets(self) -> float:
        return self.earlier_upsets + self.edge_upset

    @property
    def usable_within(self) -> float:
        """A vague figure from a filter in trouble is often off by a multiple."""
        is_shaky = self.upsets > ONE_UPSET or self.worst_misfit > BEYOND_EDDIES
        return SHAKY_USABLE_WITHIN if is_shaky else USABLE_WITHIN

    @property
    def edge_scatter(self) -> float:
        """As a share of KLa."""
        return math.sqrt((self.earlier_excess + self.edge_excess) / 2)


class Fitted(NamedTuple):
    """What the filter has found, for the bounds."""

    kla_per_h: float  # while the air is on
    our: Measurand
    ote_pct: Measurand  # lacking if the volume or the air flow is not known
    c_inf: Measurand  # from the readings alone
    expected_c_inf: Measurand
    do_mg_l: float
    lag_s: float  # with the dead time
    dead_time_s: float
    described_lag_s: Sequence[float]  # its prior's mean and standard deviation
    meter_interval_s: float


class Doubt(NamedTuple):
    """A check that has failed. The errors are standard deviations, as shares of the figure."""

    note: Note
    rests_on: str  # makes the figures assumed, unless it is empty
    kla_error: float
    our_error: float
    factor: float = 1.0  # on the filter's own standard deviations
    c_inf_error: float = 0.0


def doubts(record: FitRecord, fitted: Fitted) -> list[Doubt]:
    found = [*_consistency(record), *_bounds(fitted), *_timing(fitted)]
    if record.upsets > (UPSETS_IN_DOUBT if found else UPSETS):
        text = (
            "DO answers each change of air differently, as when water circulates past the probe "
            "in a ditch; check the mixing, and for feeding on a timer"
        )
        found.append(Doubt(Note(text, "edges-upset"), "", math.inf, math.inf))
    return found


def is_odd(c_inf: Measurand, expected: Measurand) -> bool:
    return abs(c_inf.value - expected.value) > C_INF_SDS * math.hypot(c_inf.sd, expected.sd)


def _consistency(record: FitRecord) -> Iterator[Doubt]:
    if (misfit := max(record.misfit, record.worst_misfit)) > POOR_FIT:
        text = (
            f"DO does not follow the curve of one mixed tank, by {misfit:.1f} times what noise "
            "explains; check the mixing at the probe, the probe itself and the air meter"
        )
        error = ERROR_PER_MISFIT * (misfit - 1) if misfit < NO_FIT else math.inf
        yield Doubt(Note(text, "poor-fit"), "a curve that fits poorly", error, error, misfit)
    if (scatter := record.edge_scatter) > LEAST_EDGE_SCATTER:
        text = (
            f"successive changes of air give values of KLa that scatter by {scatter:.0%} more than "
            "they should; check for a sudden load, a change in the diffusers, or poor mixing"
        )
        yield Doubt(Note(text, "edges-disagree"), "changes of air that disagree", scatter, scatter)


def _bounds(fitted: Fitted) -> Iterator[Doubt]:
    ote, our, found, expected = fitted.ote_pct, fitted.our, fitted.c_inf, fitted.expected_c_inf
    if ote.known and ote.value > max(100, ote.half_width):
        yield Doubt(advice.impossible_efficiency(ote.value), "", math.inf, math.inf)
    if our.value > max(HIGHEST_OUR_MG_L_H, our.half_width):
        text = "DO moves faster than any sludge can move it; check the probe and the time stamps"
        yield Doubt(Note(text, "impossible-our"), "", math.inf, math.inf)
    apart_mg_l = abs(found.value - expected.value)
    if is_odd(found, expected):
        note = advice.odd_c_inf(found.value, expected.value)
        # KLa·(C*∞ − C) is known better than its parts, so KLa may be off as far as the deficit.
        error = apart_mg_l / max(expected.value - fitted.do_mg_l, expected.value / 2) / 2
        yield Doubt(note, "", error, apart_mg_l / expected.value / 1.4)


def _timing(fitted: Fitted) -> Iterator[Doubt]:
    """Lag and KLa stand in for each other, so KLa is in doubt as far as the lag is strange."""
    (described_s, sd_s), kla_per_s = fitted.described_lag_s, fitted.kla_per_h / 3600
    slack_s, later_s = fitted.meter_interval_s / 2 + LAG_SLACK_S, fitted.lag_s - described_s
    sooner_s = -min(later_s, fitted.dead_time_s)
    if sooner_s > min(2 * sd_s, described_s) + slack_s:
        text = (
            f"DO answers the air {sooner_s:.0f} s sooner than the probe should; check the air "
            "meter's damping and clock, and whether the probe hangs in the plume of air"
        )
        is_possible = fitted.lag_s - fitted.dead_time_s > IMPOSSIBLE_LAG_S
        error = sooner_s * ERROR_PER_LEAD * kla_per_s if is_possible else math.inf
        yield Doubt(Note(text, "early-answer"), "DO that runs ahead of the air meter", error, error)
    elif later_s > 2 * sd_s + slack_s:
        text = (
            "the probe is slower than it was described, and a fouled probe also reads low, so the "
            "intervals are wider; clean it, or set probe_time_constant"
        )
        error = later_s * math.hypot(ERROR_PER_LAG * kla_per_s, GAIN_PER_S)
        note, gain_error = Note(text, "slow-probe"), later_s * GAIN_PER_S
        yield Doubt(note, "a probe that has slowed", error, error, c_inf_error=gain_error)
