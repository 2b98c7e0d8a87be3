"""Chooses the regimes that are fitted together: the moving horizon."""

from collections.abc import Sequence

from daq.estimator.balance import Link
from daq.estimator.inputs import Probe
from daq.estimator.regime import Cause, Regime, first_usable_s

MOST_REGIMES = 3
LEAD_IN_S = 300.0  # of a regime that shows no curve, only the level at its end is of use
LONGEST_S = 3 * 3600.0  # OUR is taken as constant over a chain
LONGEST_LOW_S = 1800.0
STROKE_SHARE = 0.7  # half, and some more for the ends of a stroke, which are too small to see


def chain_ending_with(regimes: Sequence[Regime], last: Regime, clean: bool) -> list[Regime]:
    """Reaches back for as long as only the air has changed."""
    chain, later = [last], last
    earlier = [regime for regime in regimes if regime.start_s < last.start_s]
    for regime in reversed(earlier):
        if len(chain) == MOST_REGIMES or last.start_s - regime.end_s > LONGEST_S:
            break
        if regime.low:
            if clean or regime.end_s - regime.start_s > LONGEST_LOW_S or later.cause != Cause.AIR:
                break
            continue
        may_be_air = later.cause is Cause.UNKNOWN and not (later.air_watched or clean)
        if regime.shape is None or not (later.cause is Cause.AIR or may_be_air):
            break
        if not _shows_a_curve(regime) and (clean or not later.joined):
            break
        chain.insert(0, regime)
        if not _shows_a_curve(regime):
            break
        later = regime
    return chain


def links_for(
    chain: Sequence[Regime], probe: Probe, now_s: float, floor_mg_l: float, clean: bool
) -> list[Link]:
    lead_in_s = max(LEAD_IN_S, 4 * probe.trace.interval_s)
    rates_per_h = [3600 * each.shape.rate_per_s for each in chain if each.shape and each.run]
    links: list[Link] = []
    for index, regime in enumerate(chain):
        start_s, end_s = regime.start_s, min(regime.end_s, now_s + 0.001)
        settled_s = min(regime.settled_s or end_s, end_s)
        joined = bool(index) and regime.joined and chain[index - 1].end_s == start_s
        if regime is chain[-1]:
            end_s = settled_s + 0.001
        elif not _shows_a_curve(regime):
            start_s = max(start_s, end_s - lead_in_s)
        if not joined and regime.change_mg_l > 0:
            start_s = first_usable_s(probe, start_s, end_s, floor_mg_l, clean)
        # While a valve travels, no one KLa holds.
        from_s = max(start_s, regime.start_s + STROKE_SHARE * regime.stroke_s)
        if regime is not chain[-1]:
            end_s -= STROKE_SHARE * chain[index + 1].stroke_s
        spans_s: tuple[tuple[float, float], ...] = ((from_s, max(end_s, from_s)),)
        if from_s < settled_s < end_s - lead_in_s:
            spans_s = ((from_s, settled_s), (end_s - lead_in_s, end_s))

        own = regime.shape and (regime.run or regime is chain[-1]) and regime.shape.rate_per_s
        guess_per_h = 3600 * own if own else next(iter(rates_per_h), 10.0)
        if regime.shape and regime.shape.folds < 0.5:
            guess_per_h = max(guess_per_h, 3600 * 0.3 / regime.shape.span_s)
        links.append(Link(start_s, regime.slack_s, joined, regime.is_off, guess_per_h, spans_s))
    return links


def _shows_a_curve(regime: Regime) -> bool:
    return regime.is_off or regime.run is not None
