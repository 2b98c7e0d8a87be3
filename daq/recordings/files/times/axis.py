"""The clocks of a file's tables, brought to one axis of elapsed seconds."""

import numpy as np

from daq.core.errors import InputError
from daq.core.session import Timeline
from daq.recordings.files.cells.stamp_column import StampColumn
from daq.recordings.files.common import TIME_FORMAT_ADVICE, Floats, quoted
from daq.recordings.files.headings.meaning import Meaning, Role
from daq.recordings.files.headings.parse import ELAPSED_HEADING
from daq.recordings.files.tables.table import FileTable
from daq.recordings.files.times.clock import ClockReader, TimeColumn, Times

_ROUNDING_S = 0.0025


def is_our_export(table: FileTable) -> bool:
    return ELAPSED_HEADING in table.headings and any(m.channel for m in table.meanings)


def times_of(table: FileTable, date_lines: dict[int, str], reader: ClockReader) -> list[Times]:
    """Of each clock. `date_lines` date the rows below them, if the rows have no dates."""
    dates = []
    if not any(stamps.dates for stamps in table.stamps.values()):
        dates = _dates_from_lines(table, date_lines)
    times = []
    for clock in table.clocks:
        columns: list[TimeColumn] = [
            (table.name(i), table.meanings[i], table.stamps.get(i) or table.numbers[i].values)
            for i in clock
            if i in table.stamps or i in table.numbers
        ]
        has_clock_times = any(index in table.stamps for index in clock)
        if (found := reader.times(columns + (dates if has_clock_times else []))) is None:
            raise InputError(
                f"column {quoted(columns[0][0])} has no time that can be read"
                + unreadable_time(table, clock)
            )
        times.append(found)
    return times


def unreadable_time(table: FileTable, clock: list[int]) -> str:
    """The end of a message that quotes a clock's first cell that could not be read, if any."""
    for index in clock:
        column = table.stamps.get(index) or table.numbers.get(index)
        if column and column.first_unreadable:
            row, cell = column.first_unreadable
            return f", such as {quoted(cell)} on line {table.lines[row]}; {TIME_FORMAT_ADVICE}"
    return ""


def _dates_from_lines(table: FileTable, date_lines: dict[int, str]) -> list[TimeColumn]:
    lines = [line for line in date_lines if line > table.line]
    if not lines or lines[0] > table.lines[0]:
        return []
    dates = StampColumn()
    dates.extend([date_lines[lines[place - 1]] for place in np.searchsorted(lines, table.lines)])
    return [(f"line {lines[0]}", Meaning(Role.TIME), dates)]


def on_one_axis(
    tables: list[FileTable], times: list[list[Times]]
) -> tuple[list[list[Floats]], Timeline]:
    """Elapsed seconds for every clock of every table, and how they map to UTC."""
    every = [clock for clocks in times for clock in clocks]
    dated = [clock.unix_s for clock in every if clock.unix_s is not None]
    undated = [clock.elapsed_s for clock in every if clock.elapsed_s is not None]
    if len(dated) == len(every):
        unix_s = np.concatenate(dated)
        if not np.isfinite(unix_s).any():
            raise InputError("has no row with both a date and a time")
        anchors = []
        if len(undated) == len(every):
            anchors = _anchors(np.concatenate(undated), unix_s, is_our_export(tables[0]))
        start_s = float(np.nanmin(unix_s))
        axes = undated if anchors else [clock - start_s for clock in dated]
        timeline = Timeline(anchors or [(0.0, start_s)])
    elif len(undated) == len(every):
        axes, timeline = undated, Timeline()
    else:
        raise InputError(
            'its time columns cannot be put on one axis; choose with --column "NAME=time"'
        )
    rounded = (axis.round(3) for axis in axes)
    return [[next(rounded) for _ in clocks] for clocks in times], timeline


def _anchors(elapsed_s: Floats, unix_s: Floats, is_ours: bool) -> list[tuple[float, float]]:
    """Ties an elapsed column to the dates beside it, or gives none if the dates are the better."""
    rows = np.flatnonzero(np.isfinite(elapsed_s + unix_s))
    if is_ours:  # a change of offset is a step of the wall clock
        rows = rows[np.argsort(elapsed_s[rows], kind="stable")]
        rows = rows[abs(np.diff(unix_s[rows] - elapsed_s[rows], prepend=np.inf)) > _ROUNDING_S]
    elif rows.size == np.isfinite(unix_s).sum():
        tolerance_s = 2 if (unix_s[rows] % 60).any() else 60
        agrees = np.ptp(unix_s[rows] - elapsed_s[rows]) <= tolerance_s
        is_as_fine = np.unique(elapsed_s).size >= np.unique(unix_s).size
        is_only_the_start = np.ptp(unix_s[rows]) == 0
        rows = rows[: 1 if (agrees and is_as_fine) or is_only_the_start else 0]
    else:
        return []
    return list(zip(elapsed_s[rows].round(3).tolist(), unix_s[rows].tolist(), strict=True))
