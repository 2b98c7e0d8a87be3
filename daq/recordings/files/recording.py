"""A file's series as a recording: readings in time order, made a stretch at a time."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import groupby, repeat
from operator import attrgetter

import numpy as np

from daq.config.tank import TankConfig
from daq.corrections.dissolved import DissolvedOxygen
from daq.recordings.files.reader import LoggerFile
from daq.recordings.files.series import GOOD, Series
from daq.session import Item, Mark, Recording
from drivers.reading import Channel, Quality, Quantity, Reading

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
    notes = list(file.notes)
    quantities = {channel.quantity for channel in channels}
    if is_derived and Quantity.PRESSURE not in quantities and tank.pressure_kpa is None:
        has_temperature = Quantity.TEMPERATURE in quantities or tank.temperature_c is not None
        notes.append(
            "per cent saturation becomes mg/L at 1 atm; set pressure in [tank] if it was otherwise"
            if has_temperature
            else "DO is in per cent of saturation; for mg/L, set temperature in a config's [tank]"
        )

    def items() -> Iterator[Item]:
        given = _items(file, first_s, last_s)
        return _with_mg_l(given, DissolvedOxygen(tank)) if is_derived else given

    span_s = first_s, last_s
    return Recording(
        name, channels, file.timeline, span_s, items, earlier=file.earlier, notes=tuple(notes)
    )


def _items(file: LoggerFile, from_s: float, last_s: float) -> Iterator[Item]:
    every_s = [series.times_s for series in file.series.values()]
    marks_s = np.array([mark.elapsed_s for mark in file.marks])
    after_s = math.nextafter(last_s, math.inf)
    while from_s < after_s:
        stops = [(times_s, times_s.searchsorted(from_s) + _ROWS_A_STRETCH) for times_s in every_s]
        to_s = min([after_s, *(times_s[stop] for times_s, stop in stops if stop < times_s.size)])
        to_s = max(to_s, math.nextafter(from_s, math.inf))
        stretch: list[Item] = []
        for channel, series in file.series.items():
            stretch += _readings(
                channel, series, slice(*series.times_s.searchsorted([from_s, to_s]))
            )
        stretch += file.marks[slice(*marks_s.searchsorted([from_s, to_s]))]
        yield from sorted(stretch, key=_elapsed_s)
        from_s = to_s


def _readings(channel: Channel, series: Series, rows: slice) -> list[Reading]:
    gain, offset = series.scale
    times_s, values = series.times_s[rows].tolist(), series.values[rows] * gain + offset
    readings = list(map(partial(Reading, channel), times_s, values.tolist()))
    codes = None if series.status_codes is None else series.status_codes[rows]
    if np.isfinite(values).all() and all(status == GOOD for status in series.statuses):
        return readings
    statuses = repeat(GOOD) if codes is None else (series.statuses[code] for code in codes)
    for row, (value, (quality, reason)) in enumerate(zip(values, statuses, strict=False)):
        if not math.isfinite(value):
            reason = reason if quality is Quality.BAD else "the file gives no usable number"
            readings[row] = Reading(channel, times_s[row], None, Quality.BAD, reason)
        elif quality is not Quality.GOOD or reason:
            readings[row] = readings[row]._replace(quality=quality, reason=reason)
    return readings


def _with_mg_l(items: Iterator[Item], dissolved: DissolvedOxygen) -> Iterator[Item]:
    for _, instant in groupby(items, key=_elapsed_s):
        row = list(instant)
        yield from dissolved.complete([item for item in row if isinstance(item, Reading)])
        yield from (item for item in row if isinstance(item, Mark))
