"""A file's series as a recording: readings in time order, made a stretch at a time."""

import heapq
import math
from bisect import bisect_left
from collections.abc import Iterator
from itertools import chain, repeat
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.config.channels import AT_SEA_LEVEL
from daq.config.tank import TankConfig
from daq.core.session import Item, Recording
from daq.corrections.dissolved import DissolvedOxygen
from daq.recordings.files.common import quoted
from daq.recordings.files.headings.vocabulary import LOCAL
from daq.recordings.files.headings.words import words_of
from daq.recordings.files.reader import LoggerFile
from daq.recordings.files.series.column import GOOD, ColumnSeries
from drivers.reading import Channel, Quality, Quantity, Reading
from drivers.units import ATMOSPHERE_KPA

_SAME_PRESSURE = 0.01  # as a share; no probe is calibrated better than this
_ROWS_A_STRETCH = 2000
_elapsed_s = attrgetter("elapsed_s")


def as_recording(
    name: str, file: LoggerFile, tank: TankConfig, start_s: float | None, end_s: float | None
) -> Recording:
    first_s, last_s = file.span_s
    first_s = first_s if start_s is None else max(first_s, start_s)
    last_s = last_s if end_s is None else min(last_s, end_s)
    channels = DissolvedOxygen(tank).channels(file.series)
    is_derived = len(channels) > len(file.series)
    notes = dict.fromkeys([*file.notes, *(_per_cent_notes(file, tank) if is_derived else ())])

    def items() -> Iterator[Item]:
        given = _items(file, first_s, last_s)
        return DissolvedOxygen(tank).completed(given) if is_derived else given

    span_s = first_s, last_s
    return Recording(
        name, channels, file.timeline, span_s, items, earlier=file.earlier, notes=tuple(notes)
    )


def _per_cent_notes(file: LoggerFile, tank: TankConfig) -> Iterator[str]:
    """What is assumed in turning per cent into mg/L."""
    found = {channel.quantity: series for channel, series in file.series.items()}
    if Quantity.TEMPERATURE not in found and tank.temperature_c is None:
        yield "DO is in per cent of saturation; for mg/L, set temperature in a config's [tank]"
        return
    barometer = found.get(Quantity.PRESSURE)
    kpa = barometer.typical if barometer and not barometer.meaning.channel else tank.pressure_kpa
    for channel, series in file.series.items():
        meaning, name = series.meaning, series.heading
        if channel.quantity is not Quantity.DO_SATURATION:
            continue
        if channel.name == AT_SEA_LEVEL:
            if not (meaning.is_chosen or meaning.channel):
                yield (
                    f"column {quoted(name)} is taken as per cent of the saturation at 1 atm; if "
                    f'it is of that at the site, give --column "{name}=do:% local"'
                )
        elif kpa is None and barometer is None:
            yield (
                "per cent saturation becomes mg/L at 1 atm; "
                "set pressure in [tank] if it was otherwise"
            )
        elif kpa and abs(kpa / ATMOSPHERE_KPA - 1) > _SAME_PRESSURE and _is_unsaid(series):
            yield (
                f"column {quoted(name)} is taken as per cent of the saturation at {kpa:.1f} kPa; "
                f'if the meter refers it to sea level, give --column "{name}=do:% at 1 atm"'
            )


def _is_unsaid(series: ColumnSeries) -> bool:
    is_stated = series.meaning.is_chosen or series.meaning.channel
    return not is_stated and LOCAL.isdisjoint(words_of(series.heading))


def _items(file: LoggerFile, from_s: float, last_s: float) -> Iterator[Item]:
    return chain.from_iterable(_stretch(file, *span) for span in _spans(file, from_s, last_s))


def _spans(file: LoggerFile, from_s: float, last_s: float) -> Iterator[tuple[float, float]]:
    every_s = [series.times_s for series in file.series.values()]
    after_s = math.nextafter(last_s, math.inf)
    while from_s < after_s:
        stops = [(times_s, times_s.searchsorted(from_s) + _ROWS_A_STRETCH) for times_s in every_s]
        to_s = min([after_s, *(times_s[stop] for times_s, stop in stops if stop < times_s.size)])
        to_s = max(to_s, math.nextafter(from_s, math.inf))
        yield from_s, to_s
        from_s = to_s


def _stretch(file: LoggerFile, from_s: float, to_s: float) -> Iterator[Item]:
    """Sorted as arrays, since sorting the readings themselves takes longer than making them."""
    parts = [_fields(channel, series, from_s, to_s) for channel, series in file.series.items()]
    fields = [np.concatenate(field) for field in zip(*parts, strict=True)]
    order = np.argsort(fields[1], kind="stable")
    rows = zip(*(field[order].tolist() for field in fields), strict=True)
    readings = map(tuple.__new__, repeat(Reading), rows)  # twice as fast as Reading(...)
    first, stop = (bisect_left(file.marks, at_s, key=_elapsed_s) for at_s in (from_s, to_s))
    if first == stop:
        return readings
    return heapq.merge(readings, file.marks[first:stop], key=_elapsed_s)


def _fields(
    channel: Channel, series: ColumnSeries, from_s: float, to_s: float
) -> list[NDArray[Any]]:
    """An array for each field of the readings."""
    rows = slice(*series.times_s.searchsorted([from_s, to_s]))
    gain, offset = series.scale
    values = series.values[rows] * gain + offset
    channels = np.empty(values.size, object)
    channels.fill(channel)
    statuses = np.array(series.statuses or [GOOD], object)
    codes = np.zeros(values.size, int) if series.status_codes is None else series.status_codes[rows]
    qualities, reasons = statuses[codes, 0], statuses[codes, 1]
    if (is_lacking := ~np.isfinite(values)).any():
        reasons[is_lacking & (qualities != Quality.BAD)] = "the file gives no usable number"
        qualities[is_lacking] = np.array(Quality.BAD, object)
        values = values.astype(object)
        values[is_lacking] = None
    return [channels, series.times_s[rows], values, qualities, reasons]
