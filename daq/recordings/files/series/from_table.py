"""A table's columns of numbers as series, each on its own clock and with its own status."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from daq.core.errors import InputError
from daq.recordings.files.common import Floats, Notes, counted, quoted
from daq.recordings.files.headings.meaning import Role
from daq.recordings.files.headings.words import words_of
from daq.recordings.files.options import CheckedOptions
from daq.recordings.files.series.column import ColumnSeries, row_status
from daq.recordings.files.series.long_tables import LongTable
from daq.recordings.files.tables.table import FileTable
from daq.recordings.files.times.axis import unreadable_time


def series_of(
    table: FileTable, times_s: list[Floats], options: CheckedOptions, notes: Notes
) -> Iterator[ColumnSeries]:
    """`times_s` are those of the table's clocks."""
    whole = {
        index: _column(table, index, times_s[table.clock_by_column[index]])
        for index, meaning in enumerate(table.meanings)
        if meaning.role in (Role.MEASUREMENT, Role.VALUE)
    }
    long_table = LongTable(table, whole, options, notes)
    for index, column in whole.items():
        for series in long_table.split(index) if index in table.numbers else [column]:
            yield _timed(_filled(series), table, index, notes)


def _column(table: FileTable, index: int, times_s: Floats) -> ColumnSeries:
    heading, meaning = table.name(index), table.meanings[index]
    if index not in table.numbers:
        return ColumnSeries(heading, meaning, np.empty(0), np.empty(0), table.lines[:0])
    numbers = table.numbers[index]
    series = ColumnSeries(
        heading, meaning, times_s, numbers.values, table.lines, header_line=table.line
    )
    if numbers.first_unreadable:
        row, text = numbers.first_unreadable
        series = replace(series, first_unreadable=f"{quoted(text)} on line {table.lines[row]}")
    if (status := _status_column(table, index)) is not None:
        table.uses[status] = "status"
        texts = table.texts[status]
        series = replace(
            series, status_codes=texts.codes, statuses=tuple(map(row_status, texts.texts))
        )
    return series


def _filled(series: ColumnSeries) -> ColumnSeries:
    """An empty cell is no reading, unless its status says that it is a bad one."""
    is_filled = ~np.isnan(series.values) | series.is_marked_bad
    return series if is_filled.all() else series.at(is_filled)


def _timed(series: ColumnSeries, table: FileTable, index: int, notes: Notes) -> ColumnSeries:
    lacking = np.isnan(series.times_s)
    if not lacking.any():
        return series
    rows = counted(int(lacking.sum()), "row")
    clock = table.clocks[table.clock_by_column[index]]
    which = unreadable_time(table, clock) or f", first on line {series.lines[lacking][0]}"
    if lacking.sum() > max(2, lacking.size / 5) and series.meaning.is_do:
        raise InputError(f"the time cannot be read in {rows}{which}")
    notes.add(f"skipped {rows} whose time cannot be read{which}")
    return series.at(~lacking)


def _status_column(table: FileTable, index: int) -> int | None:
    """The status that names this column, or follows it, or is the only one in the row."""
    columns = table.columns(Role.STATUS)
    channel = table.meanings[index].channel
    if channel:
        own = (c for c in columns if table.headings[c].lstrip("'") == f"{channel.id} quality")
        return next(own, None)
    words = set(words_of(table.headings[index]))
    for column in columns:
        label = set(table.meanings[column].label)
        is_next = column > index and not any(m.quantity for m in table.meanings[index + 1 : column])
        if label <= words and (is_next or len(columns) == 1 or (label and column > index)):
            return column
    return None
