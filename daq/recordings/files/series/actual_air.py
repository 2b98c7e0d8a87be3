"""An actual air flow, brought to normal volumes by the line's logged pressure and temperature."""

from dataclasses import replace

import numpy as np

from daq.core.errors import InputError
from daq.recordings.files.common import Floats, Notes, printable, quoted
from daq.recordings.files.headings.meaning import ReferredTo
from daq.recordings.files.series.column import ColumnSeries
from drivers.reading import Quantity
from drivers.units import ATMOSPHERE_KPA, ZERO_CELSIUS_K

_LEAST_SHARE = 0.85  # of the barometer's pressure; a blower's intake filter costs far less


def with_normal_air_flow(kept: list[ColumnSeries], notes: Notes) -> list[ColumnSeries]:
    return [
        _normal(series, kept, notes) if series.meaning.basis is ReferredTo.LINE else series
        for series in kept
    ]


def _normal(flow: ColumnSeries, kept: list[ColumnSeries], notes: Notes) -> ColumnSeries:
    by_quantity = {series.meaning.quantity: series for series in kept}
    for needed in (Quantity.AIR_PRESSURE, Quantity.AIR_TEMPERATURE):
        if needed not in by_quantity:
            raise InputError(
                f'--column: {quoted(flow.heading)} is "at line", but no one column gives the '
                f'line\'s {needed.removeprefix("air_")}; name it, as in --column "NAME={needed}"'
            )
    pressure, temperature = (
        by_quantity[Quantity.AIR_PRESSURE],
        by_quantity[Quantity.AIR_TEMPERATURE],
    )
    barometer = by_quantity.get(Quantity.PRESSURE)
    ambient_kpa = _at(barometer, flow.times_s) if barometer else ATMOSPHERE_KPA
    kpa, basis = _at(pressure, flow.times_s), "taken as absolute"
    if pressure.meaning.basis is ReferredTo.GAUGE:
        kpa = kpa + ambient_kpa
        basis = f"a gauge's, plus {quoted(barometer.heading) if barometer else '1 atm'}"
    elif np.quantile(kpa / ambient_kpa, 0.1) < _LEAST_SHARE:
        option = printable(f"{pressure.heading}=air_pressure:{pressure.meaning.unit} gauge")
        raise InputError(
            f"column {quoted(pressure.heading)} is too low for an absolute pressure; for a "
            f'gauge\'s, give --column "{option}"'
        )
    kelvin = _at(temperature, flow.times_s) + ZERO_CELSIUS_K
    notes.add(
        f"column {quoted(flow.heading)} is brought to Nm3/h of dry air by "
        f"{quoted(temperature.heading)} and {quoted(pressure.heading)} ({basis})"
    )
    nm3_h = flow.values * flow.scale[0] * kpa / ATMOSPHERE_KPA * ZERO_CELSIUS_K / kelvin
    meaning = flow.meaning._replace(unit=Quantity.AIR_FLOW.unit, basis=None)
    return replace(flow, values=nm3_h, meaning=meaning)


def _at(series: ColumnSeries, times_s: Floats) -> Floats:
    """In the channel's unit, interpolated to these times."""
    rows = np.flatnonzero(np.isfinite(series.values))
    rows = rows[np.argsort(series.times_s[rows])]
    gain, offset = series.scale
    return np.interp(times_s, series.times_s[rows], series.values[rows]) * gain + offset
