"""The time of each row, from one or more columns of dates, clock times or numbers."""

import re
from datetime import UTC
from typing import NamedTuple, TypeAlias

import numpy as np

from daq.core.errors import InputError
from daq.recordings.files.cells.stamp_column import StampColumn
from daq.recordings.files.cells.stamps import Form
from daq.recordings.files.cells.zones import to_unix_s, zone_in
from daq.recordings.files.common import Floats, Notes, quoted
from daq.recordings.files.headings import vocabulary
from daq.recordings.files.headings.meaning import Meaning
from daq.recordings.files.headings.words import words_of
from daq.recordings.files.options import CheckedOptions
from daq.recordings.files.times.dates import days_since_1970
from drivers import units

TimeColumn: TypeAlias = tuple[str, Meaning, StampColumn | Floats]  # heading, meaning, cells

DAY_S = 86400.0
_EXCEL_1970 = 25569  # days since 1899-12-30
_LABVIEW_1970 = 24107  # days since 1904
_EPOCH_S = (6e8, 3e9)  # 1989 to 2065
_EXCEL_DAYS = (32000, 61000)  # likewise
_LONGEST_S = 7e9  # from 1970 either way, which every calendar function can take


class UnknownTimeUnit(InputError):
    pass


class Times(NamedTuple):
    """In seconds, and NaN for a row that has none. At least one of the two is given."""

    elapsed_s: Floats | None
    unix_s: Floats | None


class ClockReader:
    def __init__(self, options: CheckedOptions, stated_zone: str, notes: Notes) -> None:
        self._options = options
        self._stated_zone = stated_zone
        self._notes = notes

    def times(self, columns: list[TimeColumn]) -> Times | None:
        """From the columns of one clock. None if they hold no time at all."""
        found: dict[str, tuple[str, Floats]] = {}  # by kind: the first such column
        offsets_s: dict[str, Floats] = {}
        is_dated = any(isinstance(cells, StampColumn) and cells.dates for _, _, cells in columns)
        unknown: list[UnknownTimeUnit] = []
        serial_days = [
            day for _, _, cells in columns if isinstance(cells, np.ndarray) for day in _days(cells)
        ]
        for heading, meaning, cells in columns:
            if meaning.strange:
                self._notes.add(f"column {quoted(heading)} is taken to be the time")
            try:
                if isinstance(cells, StampColumn):
                    kind, seconds = (
                        self._from_dates(heading, cells, serial_days)
                        if cells.dates
                        else self._from_clock_times(heading, meaning, cells, is_dated)
                    )
                    offsets_s.setdefault(heading, cells.offsets_s())
                else:
                    kind, seconds = self._from_numbers(heading, meaning, cells, is_dated)
            except UnknownTimeUnit as error:
                unknown.append(error)
                continue
            seconds = np.where(abs(seconds) < _LONGEST_S, seconds, np.nan)
            # Of two of a kind the first counts, unless it is such as a start time or an interval.
            if np.isfinite(seconds).any() and (
                kind not in found or _advance(seconds) > _advance(found[kind][1]) + 0.2
            ):
                found[kind] = heading, seconds
        if unknown and not found.keys() - {"date", "part of a second"}:
            raise unknown[0]
        return self._combined(found, offsets_s)

    def _combined(
        self, found: dict[str, tuple[str, Floats]], offsets_s: dict[str, Floats]
    ) -> Times | None:
        """`found` has a heading and its seconds for each kind of column."""
        if "date" in found and "time of day" in found:
            (_, date_s), (heading, clock_s) = found["date"], found["time of day"]
            is_one_day = np.nanmin(date_s) == np.nanmax(date_s)
            found["local"] = (
                heading,
                date_s + (_unwrapped(clock_s) if is_one_day else clock_s),
            )
        if found.keys() == {"date"}:
            found["local"] = found["date"]
        elapsed_s = found["elapsed"][1] if "elapsed" in found else None
        part_s = np.nan_to_num(found["part of a second"][1]) if "part of a second" in found else 0
        if "epoch" in found:
            return Times(elapsed_s, found["epoch"][1])
        if "local" in found:
            heading, local_s = found["local"]
            local_s = self._past_midnight(local_s)
            headings = [heading, *(found["date"][:1] if "date" in found else ())]
            return Times(
                elapsed_s, self._in_utc(local_s + part_s, headings, offsets_s.get(heading))
            )
        if elapsed_s is None and "time of day" in found:
            elapsed_s = _unwrapped(found["time of day"][1]) + part_s
            elapsed_s -= np.nanmin(elapsed_s)
        return None if elapsed_s is None else Times(elapsed_s, None)

    def _past_midnight(self, local_s: Floats) -> Floats:
        """Some loggers stamp midnight as 0:00 of the day that is ending."""
        steps_s = np.diff(local_s, prepend=np.nan)
        falls = np.flatnonzero((steps_s < -DAY_S / 2) & (steps_s > -DAY_S))
        falls = falls[local_s[falls] % DAY_S < 60]
        if not falls.size or np.nansum(np.sign(steps_s)) < 0:  # or the newest row comes first
            return local_s
        mended_s = local_s.copy()
        for row in falls:
            rest_s = local_s[row:]
            is_midnight = np.logical_and.accumulate(rest_s // 60 == rest_s[0] // 60)
            after_s = rest_s[is_midnight.sum() :][:1]
            if not after_s.size or after_s[0] >= rest_s[0] + DAY_S:
                mended_s[row:][is_midnight] += DAY_S
                self._notes.add("midnight is dated as the day before, so one day is added")
        return mended_s

    def _from_dates(
        self, heading: str, stamps: StampColumn, serial_days: list[float]
    ) -> tuple[str, Floats]:
        seconds = stamps.seconds()
        given = self._options.date_order
        days = days_since_1970(stamps.dates, seconds.size, heading, given, serial_days, self._notes)
        midnight_s = stamps.by_row(days) * DAY_S
        return ("local", midnight_s + seconds) if np.nanmax(seconds) else ("date", midnight_s)

    def _from_clock_times(
        self, heading: str, meaning: Meaning, stamps: StampColumn, is_dated: bool
    ) -> tuple[str, Floats]:
        seconds = stamps.seconds()
        words = set(words_of(heading))
        unit = self._options.time_unit or meaning.unit
        is_elapsed = bool(words & vocabulary.ELAPSED)
        if stamps.count(Form.MINUTES) and not stamps.count(Form.CLOCK):
            seconds = self._past_the_hour(heading, seconds)
        if stamps.count(Form.TWO_PARTS):
            if unit in ("min", "s") or re.search(r"(?<![h:])\bm+:ss", heading, re.IGNORECASE):
                return "elapsed", self._past_the_hour(heading, stamps.seconds(60))
            is_clock = not is_elapsed and (is_dated or words & vocabulary.TIME_OF_DAY)
            if not (is_clock or unit == "h" or "h:mm" in heading.lower()):
                self._settle_two_parts(heading, seconds, is_elapsed)
        # A stopwatch starts near zero, or runs past a day.
        is_early = (seconds < 3600).any() and not (seconds > DAY_S / 2).any()
        if is_elapsed or (not is_dated and (is_early or (seconds >= DAY_S).any())):
            return "elapsed", seconds
        return "time of day", seconds

    def _past_the_hour(self, heading: str, seconds: Floats) -> Floats:
        """Excel saves a time with a fraction as mm:ss.0, which starts again at each hour."""
        known = np.isfinite(seconds)
        steps_s = np.diff(seconds[known], prepend=seconds[known][0])
        turns = (steps_s < -1800) & (steps_s + 3600 <= 2 * steps_s.max())
        if not turns.any() or seconds[known].max() >= 3600:
            return seconds
        self._notes.add(
            f"column {quoted(heading)} has no hours, so one is added each time it passes 59:59"
        )
        carried_s = seconds.copy()
        carried_s[known] += np.cumsum(turns) * 3600
        return carried_s

    def _settle_two_parts(self, heading: str, seconds: Floats, is_elapsed: bool) -> None:
        first_s = seconds[np.isfinite(seconds)][0]
        if is_elapsed or np.nanmax(seconds) >= DAY_S or first_s < DAY_S / 4:
            raise UnknownTimeUnit(
                f"column {quoted(heading)} may be minutes:seconds or hours:minutes; give "
                "--time-unit min for the first or --time-unit h for the second"
            )
        self._notes.add(
            f"column {quoted(heading)} is read as hours:minutes of the day; "
            "give --time-unit min if it is minutes:seconds"
        )

    def _from_numbers(
        self, heading: str, meaning: Meaning, numbers: Floats, is_dated: bool
    ) -> tuple[str, Floats]:
        values = np.where(abs(numbers) < 1e20, numbers, np.nan)
        known = values[np.isfinite(values)]
        if not known.size:
            return "elapsed", values
        unit = meaning.unit
        if unit != "part of a second":
            unit = self._options.time_unit or unit
        typical = float(np.median(known))
        for name, per_s in {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}.items():
            if unit in ("", "epoch", name) and _EPOCH_S[0] < typical / per_s < _EPOCH_S[1]:
                return "epoch", values / per_s
        if unit in ("", "d") and _EXCEL_DAYS[0] < typical < _EXCEL_DAYS[1]:
            # Seconds since midnight are of the same size, but take far longer steps.
            is_fine = known.size > 1 and 0 < np.ptp(known) / (known.size - 1) < 0.05
            if is_fine or {"date", "datum", "excel", "serial"} & set(words_of(heading)):
                self._notes.add(f"column {quoted(heading)} is read as spreadsheet dates")
                unit = "excel"
        if not unit and is_dated and known.min() >= 0 and known.max() < 1:
            unit = "day-fraction"
        match unit:
            case "":
                raise UnknownTimeUnit(
                    f"column {quoted(heading)} does not say what its numbers are; give "
                    "--time-unit with s, min, h, day-fraction, epoch or excel, or for a clock "
                    'time such as 103000, --time-format "%H%M%S"'
                )
            case "excel":
                kind = "local" if (known % 1).any() else "date"
                return kind, np.round((values - _EXCEL_1970) * DAY_S, 3)
            case "day-fraction":
                return "time of day", values * DAY_S
            case "epoch" | "part of a second":
                return unit, values
        return "elapsed", values * units.convert(1, unit, "s")

    def _in_utc(self, local_s: Floats, headings: list[str], offsets_s: Floats | None) -> Floats:
        if offsets_s is not None and np.isfinite(offsets_s[np.isfinite(local_s)]).all():
            return local_s - offsets_s
        stated = filter(None, map(zone_in, [*headings, self._stated_zone]))
        zone = self._options.zone or next(stated, None)
        if zone is None:
            lack = "the file states no time zone"
            if self._stated_zone:
                lack = f"the file's time zone, {quoted(self._stated_zone)}, gives no offset"
            self._notes.add(f"{lack}, so its times are taken as UTC; --zone names the zone")
        unix_s = to_unix_s(local_s, zone) if zone and zone != UTC else local_s
        if offsets_s is None:
            return unix_s
        return np.where(np.isnan(offsets_s), unix_s, local_s - offsets_s)


def _days(numbers: Floats) -> list[float]:
    """The day since 1970 that a column starts on, by each kind of serial number that it may be."""
    return [
        day
        for first in numbers[np.isfinite(numbers)][:1].tolist()
        for day in (first / DAY_S, first / DAY_S - _LABVIEW_1970, first - _EXCEL_1970)
    ]


def _advance(seconds: Floats) -> float:
    """1 for a column that moves the same way at every row, and 0 for one that goes nowhere."""
    return float(abs(np.nansum(np.sign(np.diff(seconds))))) / max(seconds.size - 1, 1)


def _unwrapped(clock_s: Floats) -> Floats:
    """Times of day, carried on past midnight, or past 12:59 on a clock with no AM or PM."""
    known = np.isfinite(clock_s)
    times_s = clock_s[known]
    steps_s = np.diff(times_s, prepend=times_s[0])
    direction = -1 if np.sign(steps_s).sum() < -1 else 1  # the newest row may come first
    steps_s *= direction
    if times_s.min() >= 3600 and times_s.max() < 13 * 3600:
        turns = np.cumsum(steps_s < -11 * 3600) / 2
    else:  # a row out of order at midnight turns back again
        turns = np.cumsum(steps_s < -DAY_S / 2) - np.cumsum(steps_s > 0.95 * DAY_S)
    unwrapped_s = clock_s.copy()
    unwrapped_s[known] += direction * turns * DAY_S
    return unwrapped_s
