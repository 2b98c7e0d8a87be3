"""What the off-gas analyser was sampling, from the operator's marks, and what it read."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from daq.core.errors import InputError
from daq.reports.analysis.source import Source, Span
from daq.science.curve_window import smoothed
from daq.science.figures import reason_of
from daq.science.offgas import AIR_O2
from daq.science.uncertainty import Measurand, average
from daq.tank.conditions import AIR_OFF_SHARE
from daq.tank.marks import Action, action_of, position_of
from daq.tank.offgas import (
    PLAUSIBLE_AIR_PCT,
    SAMPLED_AFTER,
    Gas,
    ReferenceAir,
    Sampled,
    air_plateau_s,
    flush_s,
    reference_gain,
)
from daq.tank.readings import used_channels
from drivers import units
from drivers.reading import Quantity

_DETAIL_UNITS = {"flow": "Nm3/h", "area": "m2"}
_BEFORE_A_DETAIL = re.compile(r"([,;]\s+|[,;\s]+(?=(?:flow|area)\b))", re.IGNORECASE)
_TOWARDS_AIR = 2 / 3  # a reading this far from the usual off-gas to air is not off-gas
_LEAST_BELOW_AIR_PCT = 0.3  # off-gas that is nearer to air than this cannot be told from it
_SETTLING_SHARE = 0.25  # of a stretch that begins with a mark, whatever the analyser's speed
_SAMPLED_AFTER = SAMPLED_AFTER | {Action.AIR_ON: Sampled.OFFGAS, Action.AIR_OFF: Sampled.NOTHING}


class Hood(NamedTuple):
    name: str
    details: dict[str, float]  # what its mark gave of flow and area


class _Change(NamedTuple):
    elapsed_s: float
    sampled: Sampled
    hood: Hood | None


class Visit(NamedTuple):
    """A stay at one hood position, once the analyser has settled."""

    hood: Hood
    span: Span
    on_air: Sequence[Span] = ()  # when the analyser drew air, though no mark says so


class AirReading(NamedTuple):
    span: Span
    o2_pct: Measurand
    gain: Measurand  # lacking if what was read cannot have been air

    @property
    def reference(self) -> ReferenceAir:
        return ReferenceAir(sum(self.span) / 2, self.gain)


def find_windows(source: Source, warnings: list[str]) -> tuple[list[Visit], list[AirReading]]:
    if not source.channels(Quantity.OFFGAS_O2):
        raise InputError(f"{source.name}: has no off-gas O₂ readings")
    first_s, last_s = source.recording.span_s
    changes = _without_air_off(source, _marked_changes(source, warnings))
    ends_s = [min(change.elapsed_s - 1e-4, last_s) for change in changes[1:]] + [last_s]
    visits, airs, unread = [], [], []
    for (start_s, sampled, hood), end_s in zip(changes, ends_s, strict=True):
        if end_s <= max(start_s, first_s):
            continue
        if sampled is Sampled.REFERENCE_AIR:
            airs.append((start_s, end_s))
        elif sampled is Sampled.OFFGAS and hood:
            if start_s >= first_s:
                start_s += max(flush_s(source.settings.offgas), _SETTLING_SHARE * (end_s - start_s))
            span = (max(start_s, first_s), end_s)
            visit = Visit(hood, span, _unmarked_air(source, span))
            if gas_in(source, span, visit.on_air).o2_pct.known:
                visits.append(visit)
            else:
                unread.append(hood.name)
    warnings += (
        f"{source.name}: position {name} has no off-gas readings once settled; left out"
        for name in unread
        if all(visit.hood.name != name for visit in visits)  # else it was repeated
    )
    if count := sum(len(visit.on_air) for visit in visits):
        warnings.append(
            f"{source.name}: the off-gas read like air {count} time{'s' * (count > 1)}, and those "
            'readings are left out; mark "reference air" to check the analyser by them'
        )
    readings = [_read_air(source, span, visits) for span in airs]
    warnings += (
        f"{source.name}: the reference air at {each.span[0]:.0f} s is left out; the analyser's "
        f"gain {reason_of(each.gain)}"
        for each in readings
        if not each.gain.known
    )
    return visits, readings


def gas_in(source: Source, span: Span, without: Sequence[Span] = ()) -> Gas:
    """The mean of each analyser's readings, with the interval of that mean."""

    def mean(quantity: Quantity) -> Measurand:
        lines = [
            source.line(each, span, without) for each in used_channels(source.series, quantity)
        ]
        if not any(line.points.size for line in lines):
            return Measurand.lacking(f"readings of {quantity}")
        return average([line.mean for line in lines], quantity)

    return Gas(
        mean(Quantity.OFFGAS_O2),
        mean(Quantity.OFFGAS_CO2),
        mean(Quantity.OFFGAS_HUMIDITY),
        mean(Quantity.OFFGAS_TEMPERATURE),
    )


def _unmarked_air(source: Source, span: Span) -> list[Span]:
    """As when a valve switches by itself, or the hood is lifted; and the time to flush it."""
    times_s, o2_pct = source.used(Quantity.OFFGAS_O2)[0].between(*span)
    usual_pct = float(np.quantile(o2_pct, 0.25)) if len(o2_pct) else np.inf
    below_air_pct = 100 * AIR_O2 - usual_pct
    if below_air_pct < _LEAST_BELOW_AIR_PCT:
        return []
    least_pct = max(usual_pct + _TOWARDS_AIR * below_air_pct, PLAUSIBLE_AIR_PCT[0])
    margin_s, found = flush_s(source.settings.offgas), []
    air_s = times_s[o2_pct >= least_pct]
    for stay_s in np.split(air_s, np.flatnonzero(np.diff(air_s) > 2 * margin_s) + 1):
        if len(stay_s):
            found.append((float(stay_s[0]) - margin_s, float(stay_s[-1]) + margin_s))
    return found


def _read_air(source: Source, marked: Span, visits: list[Visit]) -> AirReading:
    analyser = source.settings.offgas
    o2 = source.used(Quantity.OFFGAS_O2)[0].between(marked[0], marked[1] + analyser.delay_s)
    plateau = air_plateau_s(*o2)
    if plateau is None:
        unsettled = Measurand.lacking("reference air that it had time to settle on")
        return AirReading(marked, unsettled, unsettled)
    # The first of a plateau is still the end of the approach to it.
    span = (max(plateau[0], min(marked[0] + flush_s(analyser), sum(plateau) / 2)), plateau[1])
    before = [visit for visit in visits if visit.span[0] < marked[0]]
    beside = before[-1:] + visits[len(before) :][:1]
    beside_pct = [gas_in(source, visit.span, visit.on_air).o2_pct.value for visit in beside]
    air = gas_in(source, span)
    return AirReading(span, air.o2_pct, reference_gain(air, beside_pct, source.conditions(span)))


def _marked_changes(source: Source, warnings: list[str]) -> list[_Change]:
    is_survey = any(position_of(mark.text) for mark in source.marks)
    hood = None if is_survey else Hood("tank", {})
    changes, notes = [_Change(-np.inf, Sampled.OFFGAS, hood)], []
    for mark in source.marks:
        action = action_of(mark.text)
        if position := position_of(mark.text):
            hood, action = _read_position(position, warnings), Action.OFFGAS
        if action is None:
            notes.append(mark.text.strip())
        elif action in _SAMPLED_AFTER:
            changes.append(_Change(mark.elapsed_s, _SAMPLED_AFTER[action], hood))
    if len(notes) > 1 and not is_survey:
        warnings.append(
            f'{source.name}: marks such as "{notes[0]}" are taken as notes, so the whole is one '
            'sampling point; a hood is marked as "position A"'
        )
    return changes


def _without_air_off(source: Source, changes: list[_Change]) -> list[_Change]:
    """There is no off-gas while the meter shows no air, whether or not that was marked."""
    for time_s, flow in source.used(Quantity.AIR_FLOW):
        level = smoothed(flow)
        is_off = np.concatenate([[False], level <= AIR_OFF_SHARE * level.max(), [False]])
        edges_s = np.append(time_s, np.inf)[np.flatnonzero(np.diff(is_off))].tolist()
        for off_s, on_s in zip(edges_s[::2], edges_s[1::2], strict=True):
            before = [change for change in changes if change.elapsed_s < off_s]
            resumed = [change for change in changes if change.elapsed_s <= on_s][-1]
            if before[-1].sampled is not Sampled.REFERENCE_AIR:  # which needs no blower
                after = [change for change in changes if change.elapsed_s > on_s]
                off = _Change(off_s, Sampled.NOTHING, None)
                changes = [*before, off, resumed._replace(elapsed_s=on_s), *after]
    return changes


def _read_position(text: str, warnings: list[str]) -> Hood:
    """Such as "A, flow 3 Nm3/h, area 20 m2". A slip warns, so that a report is still made.

    A name may have those words in it, as "North area 1" does. It runs up to the first detail.
    """
    name, *parts = _BEFORE_A_DETAIL.split(text.strip())
    details, slips = {}, []
    for joint, part in zip(parts[::2], parts[1::2], strict=True):
        key, _, amount = part.replace(":", " ").partition(" ")
        try:
            details[key.lower()] = units.parse(amount, _DETAIL_UNITS[key.lower()])
        except (KeyError, units.UnitError):
            if details or (joint.strip() and key.lower() in _DETAIL_UNITS):
                slips.append(part)
            if not details:
                name += joint + part
    warnings += (
        f'position {name}: "{part}" is not a flow or an area with its unit' for part in slips
    )
    return Hood(name, {key: value for key, value in details.items() if value > 0})
