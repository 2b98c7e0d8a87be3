"""Which DO probes can be believed."""

import math
from dataclasses import dataclass
from statistics import median

from daq.estimator.inputs import Probe

LEFT_OUT = "; left out of the tank's value"
STUCK_S = 20.0  # while the other probes move
STUCK_ALONE_S = 900.0
MOVED_MG_L = 0.3
AGREE_MG_L, AGREE_SHARE = 0.5, 0.10
MIXING_S = 30.0  # probes in one tank may be this far apart on the same curve
DEAD_SWING_MG_L, DEAD_SPANS_S = 1.5, (180.0, 1800.0, 7200.0)
DRIFT_MG_L, DRIFT_S = 0.25, 1800.0


@dataclass(frozen=True)
class Health:
    trusted: list[Probe]
    doubted: list[Probe]
    suspects: dict[str, str]  # includes any that are trusted for want of a better one
    silent: list[str]


class ProbeWatch:
    """The probe that has gone longest without a fault leads, so the lead seldom changes."""

    def __init__(self) -> None:
        self._faulted_s: dict[str, float] = {}

    def check(self, probes: list[Probe], now_s: float, floor_mg_l: float) -> Health:
        ordered = sorted(probes, key=lambda probe: self._faulted_s.setdefault(probe.name, now_s))
        health = _check(ordered, now_s, floor_mg_l)
        self._faulted_s |= {p.name: now_s + 0.001 for p in probes if p not in health.trusted}
        return health


def _check(probes: list[Probe], now_s: float, floor_mg_l: float) -> Health:
    reading = [probe for probe in probes if probe.trace.is_fresh(now_s)]
    silent = [probe.name for probe in probes if probe not in reading]
    stuck = {p.name: why for p in reading if (why := _stuck(p, reading, now_s, floor_mg_l))}
    moving = [probe for probe in reading if probe.name not in stuck]
    settled = [probe for probe in moving if _is_being_used(probe)]
    astray = _astray(settled, now_s) if len(settled) > 1 else {}

    # Of two probes that differ, nothing says which is right.
    left_out = set(stuck) if moving else set()
    if len(moving) - len(astray) >= max(len(astray), 2):
        left_out |= set(astray)
    suspects = {
        name: why + (LEFT_OUT if name in left_out else "") for name, why in (stuck | astray).items()
    }
    return Health(
        [probe for probe in reading if probe.name not in left_out],
        [probe for probe in reading if probe.name in left_out and probe.name not in stuck],
        suspects,
        silent,
    )


def _is_being_used(probe: Probe) -> bool:
    """Just after a gap, a probe's readings are still taken for a spike."""
    return bool(len(probe.trace.between(probe.trace.last_s - 15, math.inf)[0]))


def _stuck(probe: Probe, probes: list[Probe], now_s: float, floor_mg_l: float) -> str | None:
    trace = probe.trace
    still_s = trace.last_s - trace.changed_s
    if still_s < max(STUCK_S, 2.5 * trace.interval_s):
        return _dead(probe, probes, now_s)
    # A probe may rest at zero, or on one count, for as long as the tank does.
    moves = [
        abs(other.trace.latest() - other.trace.level(trace.changed_s, trace.changed_s + 5))
        for other in probes
        if other is not probe
    ]
    others_moved = bool(moves) and median(moves) > MOVED_MG_L
    long_s = max(STUCK_ALONE_S, 20 * trace.interval_s)
    if others_moved or (still_s > long_s and trace.last_value > floor_mg_l):
        return f"is stuck at {trace.last_value:.2f} mg/L"
    return None


def _dead(probe: Probe, probes: list[Probe], now_s: float) -> str | None:
    """Not quite constant, but no more than noise while the others have swung widely."""

    def swing_mg_l(each: Probe, since_s: float) -> float:
        values = each.trace.between(since_s, now_s)[1]
        return float(values.max() - values.min()) if len(values) else 0.0

    others = [each for each in probes if each is not probe]
    for span_s in DEAD_SPANS_S if others else ():
        times_s = probe.trace.between(now_s - span_s, now_s)[0]
        if len(times_s) < 4 or swing_mg_l(probe, times_s[0]) > MOVED_MG_L:
            break
        if all(swing_mg_l(other, times_s[0]) > DEAD_SWING_MG_L for other in others):
            return f"is stuck at {probe.trace.latest():.1f} mg/L"
    return None


def _astray(probes: list[Probe], now_s: float) -> dict[str, str]:
    width_s = max(60.0, *(3 * probe.trace.interval_s for probe in probes))

    def levels(end_s: float) -> list[float]:
        return [probe.trace.level(end_s - width_s, end_s) for probe in probes]

    now, before = levels(now_s), levels(now_s - width_s)
    centre = median(now)
    lags_s = [probe.lag_s for probe in probes]
    slope = abs(centre - median(before)) / width_s
    allowed = max(AGREE_MG_L, AGREE_SHARE * centre) + slope * (MIXING_S + max(lags_s) - min(lags_s))
    offsets = [level - centre for level in now]
    if len(probes) == 2:
        offsets = [2 * offset for offset in offsets]
    found = {
        probe.name: f"disagrees: it reads {offset:+.1f} mg/L from the other probes"
        for probe, offset in zip(probes, offsets, strict=True)
        if abs(offset) > allowed
    }
    for ago_s in (DRIFT_S / 3, DRIFT_S, 4 * DRIFT_S):
        if not all(len(p.trace.between(now_s - ago_s - width_s, now_s - ago_s)[0]) for p in probes):
            break
        earlier = levels(now_s - ago_s)
        moves = [level - then for level, then in zip(now, earlier, strict=True)]
        if max(moves) - min(moves) < DRIFT_MG_L:
            continue
        around = (levels(now_s - ago_s + shift_s) for shift_s in (-width_s, width_s))
        if (
            max(abs(median(each) - median(earlier)) for each in around) + slope * width_s
            > MOVED_MG_L
        ):
            continue  # on a slope, probes differ by their lags
        # Only at the same DO: a probe with another gain moves further, but is not drifting.
        shared = median(moves) if len(probes) > 2 else min(moves, key=abs)
        for probe, move in zip(probes, moves, strict=True):
            if abs(shared) < 2 * MOVED_MG_L and abs(move - shared) > DRIFT_MG_L + 0.2 * abs(shared):
                found[probe.name] = f"drifts: {move - shared:+.1f} mg/L in {ago_s / 60:.0f} min"
    return found
