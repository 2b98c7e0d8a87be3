"""A stored session's mg/L, worked out again from its per cent under a changed [tank]."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

from daq.config.channels import in_mg_l
from daq.config.tank import TankConfig
from daq.core.errors import InputError
from daq.core.session import Item, Mark, Recording
from daq.corrections.dissolved import DissolvedOxygen
from drivers.reading import Channel, Quantity

_ITEMS_COMPARED = 20_000
_SAME_MG_L = 1e-5  # converted values are kept to 1e-6, and no probe's own come this near


def with_new_tank(
    recording: Recording, whole_raw: Callable[[], Recording], old: TankConfig, new: TankConfig
) -> Recording:
    """`whole_raw` opens the same session from its start, with no calibration."""
    ids = {channel.id for channel in recording.channels}
    per_cents = [c for c in recording.channels if c.quantity is Quantity.DO_SATURATION]
    candidates = {in_mg_l(channel) for channel in per_cents if in_mg_l(channel).id in ids}
    if not candidates or _conditions(old) == _conditions(new):
        return recording
    derived = _derived(whole_raw(), candidates, old)
    if not derived:
        return recording
    names = ", ".join(sorted(channel.id for channel in derived))
    if {record["channel"] for record in recording.calibrations} & {c.id for c in derived}:
        raise InputError(
            f"{recording.name}: {names} was worked out from per cent and then calibrated, under "
            "another temperature, pressure or salinity in [tank]. Give --calibration none, or use "
            "the session's own config"
        )

    def items() -> Iterator[Item]:
        return DissolvedOxygen(new).completed(_without(recording.items(), derived))

    note = f"{names} is worked out again from per cent, with the config's [tank]"
    return replace(recording, items=items, notes=(*recording.notes, note))


def _conditions(tank: TankConfig) -> tuple[float | None, ...]:
    return tank.temperature_c, tank.pressure_kpa, tank.salinity_g_kg


def _derived(raw: Recording, candidates: set[Channel], tank: TankConfig) -> set[Channel]:
    """A session does not record which mg/L was a probe's own, so the conversion is repeated."""
    stored = list(islice(raw.items(), _ITEMS_COMPARED))
    again = DissolvedOxygen(tank).completed(_without(iter(stored), candidates))
    converted = {(r.channel, r.elapsed_s): r.value for r in again if not isinstance(r, Mark)}
    votes: Counter[Channel] = Counter()
    for item in stored:
        if not isinstance(item, Mark) and item.channel in candidates and item.value:
            value = converted.get((item.channel, item.elapsed_s))
            is_same = value is not None and math.isclose(item.value, value, abs_tol=_SAME_MG_L)
            votes[item.channel] += 1 if is_same else -1
    # With no votes, it had no values: there was no temperature to convert with.
    return {channel for channel in candidates if votes[channel] >= 0}


def _without(items: Iterator[Item], channels: set[Channel]) -> Iterator[Item]:
    return (item for item in items if isinstance(item, Mark) or item.channel not in channels)
