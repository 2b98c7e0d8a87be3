"""A series of timed values: joined from its parts, screened, and put in order."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from daq.core.errors import InputError
from daq.recordings.files.common import Floats, Integers, Mask, Notes, counted, quoted
from daq.recordings.files.headings import vocabulary
from daq.recordings.files.headings.meaning import NORMAL_AIR, Meaning, ReferredTo
from daq.tank.readings import USABLE
from drivers import units
from drivers.reading import Quality, Quantity

RowStatus = tuple[Quality, str]
GOOD: RowStatus = (Quality.GOOD, "")

# Past these lie marks such as -9999. Where a tank's own range is too narrow to show that a value
# is in another unit, or to convert per cent, it is widened here.
_POSSIBLE = USABLE | {
    Quantity.DO: (-5, 90),
    Quantity.DO_SATURATION: (-50, 900),
    Quantity.TEMPERATURE: (-5, 80),
    Quantity.SALINITY: (0, 80),
    Quantity.AIR_TEMPERATURE: (-60, 250),
    Quantity.AIR_PRESSURE: (-20, 2500),  # a gauge's too
    Quantity.OFFGAS_O2: (0, 100),
    Quantity.OFFGAS_CO2: (-1, 100),
}
_MISSING_MARKS = (-99, -99.9, -99.99, -999, -999.9, -9999, -32768, -99999, 9999, 99999, 999999)
_RUN_ROWS = 4
_APART = 2  # noise alone gives 0.85, and a trend under 1
_ROWS_TRIED = 2000
_MOST_IN_TURN = 8
_ZIGZAG = 4  # noise alone gives 1, and a curve less
_ZIGZAG_SHARE = 0.02  # of the value; a last digit that flickers is no second sensor


@dataclass(frozen=True)
class ColumnSeries:
    heading: str
    meaning: Meaning
    times_s: Floats
    values: Floats  # in the file's unit; not finite where a cell gave no number
    lines: Integers
    status_codes: Integers | None = None  # places in `statuses`
    statuses: tuple[RowStatus, ...] = ()
    first_unreadable: str = ""
    header_line: int = 0

    def at(self, rows: Integers | Mask) -> "ColumnSeries":
        codes = None if self.status_codes is None else self.status_codes[rows]
        return replace(
            self,
            times_s=self.times_s[rows],
            values=self.values[rows],
            lines=self.lines[rows],
            status_codes=codes,
        )

    @property
    def scale(self) -> tuple[float, float]:
        """The gain and offset that bring the values to their channel's unit."""
        quantity = self.meaning.quantity
        if quantity is None or self.meaning.channel:
            return 1.0, 0.0
        conditions = f" at {NORMAL_AIR}" if self.meaning.basis is ReferredTo.LINE else ""
        return units.linear(self.meaning.unit + conditions, quantity.unit)

    @property
    def is_marked_bad(self) -> Mask:
        if self.status_codes is None:
            return np.zeros(self.values.size, bool)
        return np.array([quality is Quality.BAD for quality, _ in self.statuses])[self.status_codes]

    @cached_property
    def typical(self) -> float:
        """In the channel's unit."""
        gain, offset = self.scale
        return float(np.median(self.values[np.isfinite(self.values)])) * gain + offset


def row_status(text: str) -> RowStatus:
    if own := re.fullmatch(r"(good|uncertain|bad)(?:: (.*))?", text):
        return Quality(own[1]), own[2] or ""
    words = set(re.findall(r"[a-z]+", text.lower().replace("not ok", "notok")))
    if words & {"no", "none", "ok", "good", "kein"}:
        return GOOD
    if words & vocabulary.BAD_STATUS:
        return Quality.BAD, f"the file says {quoted(text)}"
    if words & vocabulary.UNCERTAIN_STATUS:
        return Quality.UNCERTAIN, f"the file says {quoted(text)}"
    return GOOD


def joined(parts: list[ColumnSeries]) -> ColumnSeries:
    """One column, as it stands under several different headers."""
    if len(parts) == 1:
        return parts[0]
    statuses: list[RowStatus] = []
    codes = []
    for part in parts:
        own = np.zeros_like(part.lines) if part.status_codes is None else part.status_codes
        codes.append(own + len(statuses))
        statuses += part.statuses or [GOOD]
    whole = replace(
        parts[0],
        times_s=np.concatenate([part.times_s for part in parts]),
        values=np.concatenate([part.values for part in parts]),
        lines=np.concatenate([part.lines for part in parts]),
        status_codes=np.concatenate(codes),
        statuses=tuple(statuses),
    )
    return whole.at(np.argsort(whole.lines, kind="stable"))


def screened(series: ColumnSeries, notes: Notes) -> ColumnSeries:
    """With no value where the cell, its size or its status says that there is none."""
    values, where = series.values, f"column {quoted(series.heading)}"
    if series.first_unreadable and (count := int(np.isinf(values).sum())):
        cells = counted(count, "cell")
        notes.add(f"{where}: left out {cells} with no number, such as {series.first_unreadable}")
    wrong = {}
    if series.meaning.quantity and not series.meaning.channel:
        gain, offset = series.scale
        low, high = _POSSIBLE.get(series.meaning.quantity, (-1e9, 1e9))
        is_possible = (values >= (low - offset) / gain) & (values <= (high - offset) / gain)
        wrong["that cannot be real"] = ~is_possible | _is_missing_mark(values)
    wrong["that the file marks as bad"] = series.is_marked_bad
    for why, is_wrong in wrong.items():
        rows = np.flatnonzero(is_wrong & np.isfinite(values))
        if rows.size:
            first = f"{values[rows[0]]:g} on line {series.lines[rows[0]]}"
            notes.add(f"{where}: left out {counted(rows.size, 'value')} {why}, first {first}")
            values = np.where(is_wrong, np.nan, values)
    return replace(series, values=values)


def _is_missing_mark(values: Floats) -> Mask:
    """99999 is a reading like any other in a flow that lies on both sides of it."""
    is_mark = np.isin(values, _MISSING_MARKS)
    others = values[~is_mark & np.isfinite(values)]
    if is_mark.any() and others.size:
        is_mark &= (values < others.min()) | (values > others.max())
    return is_mark


def ordered(series: ColumnSeries, notes: Notes) -> ColumnSeries:
    """By time, with one value for each instant."""
    steps_s = np.diff(series.times_s)
    if (steps_s > 0).all():
        return series
    if (back := np.flatnonzero(steps_s < 0)).size:
        _refuse_second_pass(series, back)
        line = series.lines[back[0] + 1]
        notes.add(f"the rows are not in order of time, first at line {line}; they were sorted")
        series = series.at(np.argsort(series.times_s, kind="stable"))
    is_first = np.diff(series.times_s, prepend=-np.inf) > 0
    if is_first.all() or series.meaning.channel:
        return series
    starts = np.flatnonzero(is_first)
    _refuse_unnamed_series(series, starts)
    is_number = np.isfinite(series.values)
    values = np.where(is_number, series.values, np.nan)
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    counts = np.maximum(np.add.reduceat(is_number, starts, dtype=int), 1)
    means = np.add.reduceat(np.nan_to_num(values), starts) / counts
    fate = "their values were averaged" if (low < high).any() else "the copies were dropped"
    repeats, line = counted(int((~is_first).sum()), "row"), series.lines[~is_first][0]
    notes.add(f"the time is repeated in {repeats}, first on line {line}; {fate}")
    return replace(series.at(starts), values=np.where(low < high, means, low))


def note_turns(series: ColumnSeries, notes: Notes) -> None:
    """Sensors that are logged in turn make a zigzag, which goes when every nth row is taken."""
    values = series.values[np.isfinite(series.values)][:_ROWS_TRIED]
    for count in range(2, min(_MOST_IN_TURN, values.size // (2 * _RUN_ROWS)) + 1):
        steps = values[count:] - values[:-count]
        alone = np.median(abs(steps[count:] - steps[:-count]))
        together = np.median(abs(np.diff(values, 2)))
        if together > max(_ZIGZAG * alone, _ZIGZAG_SHARE * np.median(abs(values))):
            notes.add(
                f"column {quoted(series.heading)} jumps in a cycle of {count} rows, as if sensors "
                "were logged in turn. It is read as one probe; if it is several, add a column "
                "that names them"
            )
            return


def _refuse_second_pass(series: ColumnSeries, back: Integers) -> None:
    """Sorting would shuffle two runs into each other, and the result would look like one."""
    times_s = series.times_s
    bounds = [0, *(back + 1), times_s.size]
    if len(bounds) - 1 > times_s.size / _RUN_ROWS:
        return  # shuffled or reversed, and not a matter of runs
    for before, start, stop in zip(bounds, bounds[1:], bounds[2:], strict=False):
        earlier_s, later_s = times_s[before:start], times_s[start:stop]
        again = start + np.flatnonzero((later_s >= earlier_s[0]) & (later_s <= earlier_s[-1]))
        twins = before + np.searchsorted(earlier_s, times_s[again])
        differs = abs(series.values[twins] - series.values[again]) > 0
        if min(differs.sum(), np.unique(twins).size) >= _RUN_ROWS:
            line = series.lines[start]
            raise InputError(
                f"at line {line} the time goes back, and covers the same stretch with other "
                f"values. If a new run starts there, take one with --lines 1-{line - 1} or "
                f"--lines {line}-; if summer time ended, give --zone"
            )


def _refuse_unnamed_series(series: ColumnSeries, starts: Integers) -> None:
    """Rows that share their times, and differ far more than each does from one time to the next."""
    firsts = starts[np.diff(starts, append=series.values.size) > 1]
    pairs = np.array([series.values[firsts], series.values[firsts + 1]])
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    if pairs.shape[1] < max(_RUN_ROWS, starts.size / 2):
        return
    if np.median(abs(pairs[0] - pairs[1])) > _APART * abs(np.diff(pairs)).mean():
        first, second = series.lines[firsts[0] : firsts[0] + 2]
        raise InputError(
            f"column {quoted(series.heading)} seems to have several series at the same times, as "
            f"on lines {first} and {second}, and no column tells them apart; add one that does"
        )
