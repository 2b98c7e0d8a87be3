"""Which DO probes are stuck, drifting or apart from the rest, and which of them count."""

import math
from collections.abc import Mapping, Sequence
from statistics import median
from typing import NamedTuple

from daq.estimator.inputs import Probe
from daq.science.uncertainty import Measurand

# These limits are our judgement of sound probes in one well-mixed tank.
STUCK_S = 20.0  # on one value while the other probes move
STUCK_ALONE_S, STUCK_ALONE_READINGS = 900.0, 20
MOVED_MG_L = 0.3
DEAD_SWING_MG_L = 1.5  # the others moved this far, while it showed no more than noise
DEAD_SPANS_S = (180.0, 1800.0, 7200.0)
AGREE_MG_L, AGREE_SHARE = 0.5, 0.10
MIXING_S = 30.0  # probes in one tank may be this far apart on the same curve
LEVEL_S = 60.0
DRIFT_MG_L, DRIFT_SPANS_S = 0.25, (600.0, 1800.0, 7200.0)
AGREEMENT = {"kla": ("KLa", 0.10), "c_inf": ("C*∞", 0.05)}  # of the probes' own results
SLOWED, SLOWED_S = 2.0, 10.0  # a lag has grown when it is surely twice and 10 s more than before
SLOWEST_SOUND_S = 90.0  # stands in where no lag is set
RESTING_MG_L = 1.0  # under this, a probe may well rest on one value


class Health(NamedTuple):
    counted: list[Probe]  # they give the tank's value
    outvoted: list[Probe]  # they are fitted, but have no say in it
    suspects: dict[str, str]  # by name: what is wrong
    excluded: frozenset[str]
    silent: list[str]


def check(probes: Sequence[Probe], now_s: float, is_clean: bool) -> Health:
    """In clean water each probe stands for its share of the tank, so only a stuck one is left out.

    In process water, so is one that at least two others outvote.
    """
    reading = [probe for probe in probes if probe.trace.is_fresh(now_s)]
    stuck = {p.name: f"is stuck at {p.trace.latest():.2f} mg/L" for p in _stuck(reading, now_s)}
    moving = [probe for probe in reading if probe.name not in stuck]
    apart = _apart(moving, now_s) | _drifting(moving, now_s) if len(moving) > 1 else {}
    excluded = set(stuck) if moving else set()
    if not is_clean and len(moving) - len(apart) >= max(len(apart), 2):
        excluded |= set(apart)
    return Health(
        [probe for probe in reading if probe.name not in excluded],
        [probe for probe in moving if probe.name in excluded],
        stuck | apart,
        frozenset(excluded),
        [probe.name for probe in probes if probe not in reading],
    )


def disagreeing(results: Mapping[str, Mapping[str, Measurand]]) -> dict[str, str]:
    """Probes whose own KLa or C*∞ differs from the others' by more than chance and the limit."""
    found: dict[str, str] = {}
    for figure, (label, allowed) in AGREEMENT.items():
        values = {name: own[figure] for name, own in results.items() if figure in own}
        for name, own in values.items() if len(values) > 1 else ():
            rest = [each.value for key, each in values.items() if key != name or len(values) > 2]
            if abs(own.value - (centre := median(rest))) > max(allowed * centre, 4 * own.sd):
                off_by = f"{own.value / centre - 1:+.0%}"
                found.setdefault(name, f"disagrees: its {label} is {off_by} from the other probes'")
    return found


class LagWatch:
    """Tells when a probe has slowed, against the lag that is set or the least that it has shown."""

    def __init__(self) -> None:
        self._least_s: dict[str, float] = {}
        self.slowed: dict[str, str] = {}  # by name: what is wrong. It stands until a lag is seen

    def follow(self, probe: Probe, lag: Measurand | None) -> None:
        if lag is None or lag.held:
            return
        stated_s = SLOWEST_SOUND_S / SLOWED if probe.lag_s is None else probe.lag_s
        least_s = min(
            self._least_s.get(probe.name, math.inf), max(lag.value + 2 * lag.half_width, SLOWED_S)
        )
        self._least_s[probe.name] = least_s
        limit_s = SLOWED * min(least_s, stated_s) + SLOWED_S
        if lag.value - lag.half_width > limit_s:
            before = f"the {least_s:.0f} s that it had at most"
            if stated_s <= least_s:
                before = (
                    "a sound probe's" if probe.lag_s is None else f"the {stated_s:g} s that is set"
                )
            self.slowed[probe.name] = (
                f"shows a time constant of {lag.value:.0f} s, and not {before}; it may be fouled "
                "or damped, or the tank poorly mixed"
            )
        elif lag.value < limit_s:
            self.slowed.pop(probe.name, None)


def _stuck(probes: Sequence[Probe], now_s: float) -> list[Probe]:
    def is_frozen(probe: Probe) -> bool:
        trace = probe.trace
        still_s = trace.last_s - trace.changed_s
        if still_s < max(STUCK_S, 2.5 * trace.interval_s):
            return False
        then_s, since_s = trace.changed_s, max(now_s - MIXING_S, trace.changed_s)
        others = (each.trace for each in probes if each is not probe)
        moves = [abs(each.level(since_s, since_s) - each.level(then_s, then_s)) for each in others]
        is_long = still_s > max(STUCK_ALONE_S, STUCK_ALONE_READINGS * trace.interval_s)
        return median(moves or [0]) > MOVED_MG_L or (is_long and trace.last_value > RESTING_MG_L)

    dead = _dead(probes, now_s)
    return [probe for probe in probes if is_frozen(probe) or probe in dead]


def _dead(probes: Sequence[Probe], now_s: float) -> list[Probe]:
    """A probe that has shown only noise while all the others swung, and had time to follow."""

    def swing_mg_l(probe: Probe, start_s: float, end_s: float) -> float:
        values = probe.trace.between(start_s, end_s)[1]
        return float(values.max() - values.min()) if len(values) > 1 else math.nan

    for span_s in DEAD_SPANS_S if len(probes) > 1 else ():
        start_s = now_s - span_s
        flat = [probe for probe in probes if swing_mg_l(probe, start_s, now_s) <= MOVED_MG_L]
        if len(flat) == 1:
            start_s, end_s = max(start_s, flat[0].trace.first_s), now_s - 2 * MIXING_S
            others = (each for each in probes if each not in flat)
            if all(swing_mg_l(each, start_s, end_s) > DEAD_SWING_MG_L for each in others):
                return flat
    return []


def _levels(probes: Sequence[Probe], end_s: float) -> tuple[list[float], float]:
    """Each probe's DO, and the pace at which the tank's is moving, in mg/L a second."""
    width_s = max(LEVEL_S, *(3 * probe.trace.interval_s for probe in probes))
    now, before = (
        [probe.trace.level(at_s - width_s, at_s) for probe in probes]
        for at_s in (end_s, end_s - width_s)
    )
    return now, abs(median(now) - median(before)) / width_s


def _apart(probes: Sequence[Probe], now_s: float) -> dict[str, str]:
    levels, pace = _levels(probes, now_s)
    centre, lags_s = median(levels), [probe.lag_s or 0.0 for probe in probes]
    allowed = max(AGREE_MG_L, AGREE_SHARE * centre) + pace * (MIXING_S + max(lags_s) - min(lags_s))
    offsets = [(level - centre) * (2 if len(probes) == 2 else 1) for level in levels]
    return {
        probe.name: f"disagrees: it reads {offset:+.1f} mg/L from the other probes"
        for probe, offset in zip(probes, offsets, strict=True)
        if abs(offset) > allowed and probe.trace.first_s < now_s - 2 * LEVEL_S
    }


def _drifting(probes: Sequence[Probe], now_s: float) -> dict[str, str]:
    """Compared only at the same, steady DO: lags and gains make sound probes differ otherwise."""
    found: dict[str, str] = {}
    levels, pace = _levels(probes, now_s)
    known_s = now_s - max(probe.trace.first_s for probe in probes) - 2 * LEVEL_S
    for span_s in (each for each in DRIFT_SPANS_S if each < known_s):
        earlier, earlier_pace = _levels(probes, now_s - span_s)
        moves = [level - then for level, then in zip(levels, earlier, strict=True)]
        shared = median(moves) if len(probes) > 2 else min(moves, key=abs)
        if (pace + earlier_pace) * LEVEL_S < MOVED_MG_L and abs(shared) < 2 * MOVED_MG_L:
            allowed = DRIFT_MG_L + 2 * AGREE_SHARE * abs(shared)
            found |= {
                probe.name: f"drifts: {move - shared:+.1f} mg/L in {math.ceil(span_s / 60)} min"
                for probe, move in zip(probes, moves, strict=True)
                if abs(move - shared) > allowed
            }
    return found
