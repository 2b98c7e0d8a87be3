"""The raw value of a calibration point: what a sensor reads once it has settled."""

from collections.abc import Sequence
from statistics import fmean, pstdev

from daq.core.errors import InputError
from drivers.reading import Quality, Quantity, Reading

WINDOW_S = 60.0
LONGEST_WINDOW_S = 1200.0  # for a channel that is read every few minutes
_SHORTEST_WINDOW_S = 30.0
_FEWEST_READINGS = 4
# The most drift in a minute, and the most scatter, in the quantity's own unit.
_LIMITS = {Quantity.DO: (0.15, 0.1), Quantity.OFFGAS_O2: (0.06, 0.08)}


def settled_value(readings: Sequence[Reading]) -> float:
    """From one channel's latest raw readings, in time order."""
    last = readings[-1]
    name, unit = last.channel.id, last.channel.unit
    if last.quality is not Quality.GOOD:
        raise InputError(f"{name}: its last reading is {last.quality}: {last.reason}")
    good = [
        (reading.elapsed_s, reading.value)
        for reading in readings
        if reading.quality is Quality.GOOD and reading.value is not None
    ]
    recent = sum(elapsed_s >= last.elapsed_s - WINDOW_S for elapsed_s, _ in good)
    times_s, values = zip(*good[-max(recent, _FEWEST_READINGS) :], strict=True)
    if len(values) < _FEWEST_READINGS or times_s[-1] - times_s[0] < _SHORTEST_WINDOW_S:
        raise InputError(f"{name}: has too few readings to show that it has settled; wait a minute")
    half = len(values) // 2
    apart_s = min(fmean(times_s[half:]) - fmean(times_s[:half]), WINDOW_S)
    drift = (fmean(values[half:]) - fmean(values[:half])) / apart_s * 60
    most_drift, most_scatter = _LIMITS[last.channel.quantity]
    if abs(drift) > most_drift:
        raise InputError(f"{name}: is still moving by {drift:+.2f} {unit} a minute; let it settle")
    if (scatter := pstdev(values)) > most_scatter:
        raise InputError(f"{name}: scatters by {scatter:.2f} {unit}; look for bubbles on it")
    return round(fmean(values[half:]), 5)
