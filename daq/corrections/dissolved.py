"""Dissolved oxygen in mg/L, for probes that give only per cent of air saturation."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from operator import attrgetter

from daq.config.channels import AT_SEA_LEVEL, in_mg_l, with_mg_l
from daq.config.tank import TankConfig
from daq.core.session import Item, Mark
from daq.science.saturation import saturation_mg_l
from daq.tank.readings import USABLE
from drivers.reading import Channel, Quality, Quantity, Reading
from drivers.units import ATMOSPHERE_KPA

# How long a measurement stands for the present.
_FRESH_S = {Quantity.TEMPERATURE: 900.0, Quantity.PRESSURE: 7200.0, Quantity.SALINITY: 7200.0}
# The solubility law is smooth, so a little past its range is a caveat and not a failure.
_TOLERATED = USABLE | {Quantity.TEMPERATURE: (-2.0, 50.0)}


class UnknownSaturation(ValueError):
    """The conditions do not allow Cs to be worked out."""


class DissolvedOxygen:
    """Follows the water's temperature, pressure and salinity, and converts with them."""

    def __init__(self, tank: TankConfig) -> None:
        self._measured: dict[Quantity, dict[str, Reading]] = {q: {} for q in _FRESH_S}
        self.configure(tank)

    def configure(self, tank: TankConfig) -> None:
        """Takes the values to use for what is not measured."""
        self._configured = {
            Quantity.TEMPERATURE: tank.temperature_c,
            Quantity.PRESSURE: tank.pressure_kpa or ATMOSPHERE_KPA,
            Quantity.SALINITY: tank.salinity_g_kg,
        }

    def channels(self, channels: Iterable[Channel]) -> tuple[Channel, ...]:
        """Those that `complete` gives readings of."""
        return with_mg_l(channels)

    def complete(self, readings: Sequence[Reading]) -> list[Reading]:
        """One poll or one row of a file, and mg/L wherever it has only per cent."""
        per_cents = []
        for reading in readings:
            quantity = reading.channel.quantity
            if quantity is Quantity.DO_SATURATION:
                per_cents.append(reading)
            elif quantity in _FRESH_S and reading.value is not None:
                self._measured[quantity][reading.channel.device] = reading
        if not per_cents:
            return list(readings)
        given = {reading.channel.id for reading in readings}
        lacking = (reading for reading in per_cents if in_mg_l(reading.channel).id not in given)
        return [*readings, *map(self._converted, lacking)]

    def completed(self, items: Iterable[Item]) -> Iterator[Item]:
        """A whole recording, an instant at a time."""
        for _, instant in groupby(items, key=attrgetter("elapsed_s")):
            row = list(instant)
            yield from self.complete([item for item in row if isinstance(item, Reading)])
            yield from (item for item in row if isinstance(item, Mark))

    def saturation_mg_l(
        self, device: str, elapsed_s: float, *, at_sea_level: bool = False
    ) -> tuple[float, str]:
        """Cs at a device, and what is doubtful about it, if anything."""
        conditions = (
            (ATMOSPHERE_KPA, "")
            if at_sea_level and quantity is Quantity.PRESSURE
            else self._condition(quantity, device, elapsed_s)
            for quantity in _FRESH_S
        )
        values, caveats = zip(*conditions, strict=True)
        return saturation_mg_l(*values), "; ".join(filter(None, caveats))

    def _converted(self, per_cent: Reading) -> Reading:
        channel, elapsed_s = in_mg_l(per_cent.channel), per_cent.elapsed_s
        if per_cent.value is None:
            return per_cent._replace(channel=channel)
        try:
            cs_mg_l, caveat = self.saturation_mg_l(
                channel.device, elapsed_s, at_sea_level=per_cent.channel.name == AT_SEA_LEVEL
            )
        except UnknownSaturation as error:
            return Reading(channel, elapsed_s, None, Quality.BAD, str(error))
        # To a nanogram a litre: far below any probe's noise, and short to store and to publish.
        value = round(per_cent.value / 100 * cs_mg_l, 6)
        if not math.isfinite(value):
            return Reading(channel, elapsed_s, None, Quality.BAD, "out of range")
        quality = Quality.UNCERTAIN if caveat else per_cent.quality
        reason = "; ".join(filter(None, (per_cent.reason, caveat)))
        return Reading(channel, elapsed_s, value, quality, reason)

    def _condition(self, quantity: Quantity, device: str, elapsed_s: float) -> tuple[float, str]:
        """The device's own fresh reading, or else the latest of any, or else the config's value."""
        measured = self._measured[quantity]
        fresh_from_s = elapsed_s - _FRESH_S[quantity]
        reading = measured.get(device)
        if reading is None or reading.elapsed_s < fresh_from_s:
            reading = max(measured.values(), key=lambda other: other.elapsed_s, default=None)
        value = reading.value if reading else self._configured[quantity]
        if value is None:
            raise UnknownSaturation(
                "per cent saturation needs a temperature: measure it, or set it in [tank]"
            )
        if not _TOLERATED[quantity][0] <= value <= _TOLERATED[quantity][1]:
            raise UnknownSaturation(f"the {quantity} is far outside the solubility law's range")
        if not USABLE[quantity][0] <= value <= USABLE[quantity][1]:
            return value, f"the {quantity} is outside the solubility law's range"
        if reading and reading.elapsed_s < fresh_from_s:
            return value, f"converted with an old {quantity}"
        if reading and reading.quality is Quality.UNCERTAIN:
            return value, f"converted with an uncertain {quantity}"
        return value, ""
