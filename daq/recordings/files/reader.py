"""A logger's file, read from end to end."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from io import BufferedReader
from operator import itemgetter
from pathlib import Path

import numpy as np

from daq.core.errors import InputError
from daq.core.session import Json, Mark, Timeline
from daq.recordings.files.advice import Adviser
from daq.recordings.files.common import (
    MAX_FILE_BYTES,
    Floats,
    Notes,
    NothingToRead,
    Row,
    counted,
    listed,
    printable,
    quoted,
    unguarded,
)
from daq.recordings.files.earlier import unpacked
from daq.recordings.files.headings.meaning import Doubt, Role
from daq.recordings.files.options import CheckedOptions
from daq.recordings.files.rows.text import TextFile
from daq.recordings.files.series.column import ColumnSeries, joined, note_turns, ordered
from daq.recordings.files.series.from_table import series_of
from daq.recordings.files.series.selection import UNKNOWN, ColumnSelection, LeftOut
from daq.recordings.files.tables.finder import TableFinder
from daq.recordings.files.tables.table import FileTable
from daq.recordings.files.times.axis import is_our_export, on_one_axis, times_of
from daq.recordings.files.times.clock import ClockReader, UnknownTimeUnit
from daq.recordings.options import FileOptions
from drivers.reading import Channel, Quantity

WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # a zip archive, and the container of xls
_NOT_READ = {
    b"\x1f\x8b": "is compressed; unpack it first",
    b"%PDF": "is a PDF; export the data as CSV",
    b"SQLite format": "is a database; give its config with -c, and a session id or last",
}


@dataclass(frozen=True)
class LoggerFile:
    series: dict[Channel, ColumnSeries]
    marks: list[Mark]
    timeline: Timeline
    earlier: Json | None
    left_out: list[LeftOut]
    notes: Notes
    layout: Json = field(default_factory=dict)  # where the table was found, for `inspect`

    @property
    def span_s(self) -> tuple[float, float]:
        times_s = [series.times_s for series in self.series.values() if series.times_s.size]
        ends_s = [float(times[end]) for times in times_s for end in (0, -1)]
        ends_s += [mark.elapsed_s for mark in self.marks]
        return min(ends_s), max(ends_s)


def read_file(path: Path, options: FileOptions) -> LoggerFile:
    CheckedOptions(options)  # a fault in an option is not the file's
    try:
        with path.open("rb") as file:
            return _read(file, options)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(file: BufferedReader, options: FileOptions) -> LoggerFile:
    if os.fstat(file.fileno()).st_size > MAX_FILE_BYTES:
        raise InputError(f"is larger than the limit of {MAX_FILE_BYTES / 1e9:g} GB; split it")
    start = file.peek(16)
    for signature, fault in _NOT_READ.items():
        if start.startswith(signature):
            raise InputError(fault)
    if start.startswith(WORKBOOKS):
        return _read_workbook(file, options)
    text = TextFile(file, options.encoding)
    found = _read_rows(text.rows(), text.separator, options)
    return replace(found, layout={"separator": text.separator} | found.layout)


def _read_workbook(file: BufferedReader, options: FileOptions) -> LoggerFile:
    from daq.recordings.files.rows.workbook import open_sheets

    with open_sheets(file) as sheets:
        titles = [t for t in sheets if t.casefold() == (options.sheet or t).casefold()]
        if not titles:
            raise InputError(f"has no sheet {quoted(options.sheet or '')}; it has {listed(sheets)}")
        faults = []
        for place, title in enumerate(titles, 1):
            try:
                found = _read_rows(sheets[title], None, options)
            except NothingToRead as error:
                faults.append((error.progress, f"sheet {quoted(title)}: {error}"))
                continue
            except InputError as error:
                raise InputError(f"sheet {quoted(title)}: {error}") from None
            if titles[place:]:
                others = listed(titles[place:])
                found.notes.add(f"read sheet {quoted(title)} and not {others}; --sheet chooses")
            return replace(found, layout={"sheet": title} | found.layout)
    raise InputError(max(faults, key=itemgetter(0), default=(0, "has no sheets"))[1])


def _read_rows(rows: Iterable[Row], separator: str | None, given: FileOptions) -> LoggerFile:
    options, notes = CheckedOptions(given), Notes()
    finder = TableFinder(rows, separator, options, notes)
    works = partial(_works, finder.sample, separator, given)
    try:
        file = _from_tables(finder, options, notes)
    except _NoDo as lack:
        also = _also_lacking(lack.table, finder, options)
        raise Adviser(lack.left_out, works).no_do(lack.names, also) from None
    for note in Adviser(file.left_out, works).notes():
        notes.add(note)
    return file


class _NoDo(Exception):
    def __init__(self, table: FileTable, left_out: list[LeftOut], names: list[str]) -> None:
        self.table, self.left_out, self.names = table, left_out, names


def _works(sample: list[Row], separator: str | None, given: FileOptions, column: str) -> bool:
    """Whether one more --column gets values. A doubt about the time is another matter."""
    tried = given._replace(columns=(*given.columns, column))
    for settled in (tried, tried._replace(time_unit="min", date_order=given.date_order or "dmy")):
        options, notes = CheckedOptions(settled), Notes()
        with suppress(InputError, _NoDo):
            file = _from_tables(TableFinder(sample, separator, options, notes), options, notes)
            chosen = [series for series in file.series.values() if series.meaning.is_chosen]
            return any(series.heading.partition(" [")[0] in column for series in chosen)
    return False


def _from_tables(finder: TableFinder, options: CheckedOptions, notes: Notes) -> LoggerFile:
    headings = [heading for table in finder.tables for heading in table.headings]
    tables = [table for table in finder.tables if table.may_have_do]
    if not tables:
        options.check_all_matched(headings)
        raise _no_do_in(finder.tables[-1])
    _note_skipped(finder.tables, tables, notes)
    reader = ClockReader(options, finder.margins.zone, notes)
    times = [times_of(table, finder.margins.dates, reader) for table in tables]
    times_s, timeline = on_one_axis(tables, times)
    parts: dict[tuple[str, int], list[ColumnSeries]] = {}
    marks = []
    for table, clocks_s in zip(tables, times_s, strict=True):
        seen: Counter[str] = Counter()
        for series in series_of(table, clocks_s, options, notes):
            seen[series.heading] += 1
            parts.setdefault((series.heading, seen[series.heading]), []).append(series)
        marks += _marks(table, clocks_s)
    names = [heading for heading, _ in parts]
    options.check_all_matched(headings + names)

    selection = ColumnSelection([joined(part) for part in parts.values()], notes)
    uses = {table.name(index): use for table in tables for index, use in table.uses.items()}
    left_out = [left for left in selection.left_out if left.column not in uses]
    left_out += dict.fromkeys(left for table in tables for left in _unread(table))
    first = tables[0]
    if not any(
        s.values.size and (s.meaning.is_do or s.meaning.channel) for s in selection.series.values()
    ):
        raise _NoDo(first, left_out, names + first.headings if uses else first.headings)
    if not timeline.anchors:
        _note_separate_runs(first, notes)
    layout = {
        "header_line": first.line or None,
        "time_columns": [first.headings[index] for index in first.time_columns],
        "helper_columns": [{"column": column, "use": use} for column, use in uses.items()],
    }
    kept = {channel: ordered(series, notes) for channel, series in selection.series.items()}
    for series in kept.values():
        if series.meaning.is_do and not series.meaning.channel:
            note_turns(series, notes)
    marks.sort(key=lambda mark: mark.elapsed_s)
    return LoggerFile(kept, marks, timeline, _earlier(first), left_out, notes, layout)


def _note_skipped(every: list[FileTable], read: list[FileTable], notes: Notes) -> None:
    for table in every:
        if table not in read and table.line > read[0].line:
            rows = counted(table.lines.size, "row")
            notes.add(
                f"skipped {rows} under the header on line {table.line}, which has no usable DO"
            )
        elif table in read and table.first_skipped:
            line, cells = table.first_skipped
            notes.add(
                f"skipped {counted(table.skipped_count, 'line')} with no time among the data, "
                f"first line {line}: {quoted(' '.join(cells))}"
            )


def _note_separate_runs(table: FileTable, notes: Notes) -> None:
    probes = [index for index in table.numbers if table.meanings[index].is_do]
    is_chosen = any(table.meanings[index].is_chosen for index in probes)
    if len({table.clock_by_column[index] for index in probes}) > 1 and not is_chosen:
        options = " or ".join(f"--column {index + 1}=do" for index in probes[:3])
        notes.add(
            "the DO columns have time columns of their own and no dates, so they may be separate "
            f"runs. They are read as probes of one tank; to take one alone, give {options}"
        )


def _unread(table: FileTable) -> Iterator[LeftOut]:
    """The columns that gave no series, and were of no other use."""
    for index, meaning in enumerate(table.meanings):
        is_read = index in table.uses or index in table.time_columns or meaning.role is Role.EARLIER
        is_blank = index in table.texts and not any(table.texts[index].texts)
        if is_read or meaning.role in (Role.MEASUREMENT, Role.VALUE):
            continue
        if table.headings[index] or not is_blank:
            doubt = UNKNOWN
            if meaning.is_chosen:
                doubt = Doubt("--column says to ignore it")
            elif meaning.role is Role.TIME:
                doubt = Doubt("another column gives the time")
            yield LeftOut(table.name(index), None, doubt, is_needless=True)


def _marks(table: FileTable, clocks_s: list[Floats]) -> list[Mark]:
    marks = []
    for index in table.columns(Role.COMMENT):
        if table.uses.setdefault(index, "marks") != "marks":
            continue
        cells, times_s = table.texts[index], clocks_s[table.clock_by_column[index]]
        texts = [printable(unguarded(text)) for text in cells.texts]
        is_mark = np.array([any(map(str.isalnum, text)) for text in texts])[cells.codes]
        if not is_our_export(table):  # a remark copied down the column was made once
            is_mark &= np.diff(cells.codes, prepend=-1) != 0
        rows = np.flatnonzero(is_mark & np.isfinite(times_s))
        marks += [Mark(float(times_s[row]), texts[cells.codes[row]]) for row in rows]
    return marks


def _earlier(table: FileTable) -> Json | None:
    texts = [text for i in table.columns(Role.EARLIER) for text in table.texts[i].texts if text]
    return unpacked(texts[0]) if texts else None


def _no_do_in(table: FileTable) -> _NoDo:
    doubted = [
        LeftOut(heading, Quantity.DO, meaning.doubt)
        for heading, meaning in zip(table.headings, table.meanings, strict=True)
        if meaning.is_do and meaning.doubt
    ]
    return _NoDo(table, doubted, table.headings)


def _also_lacking(table: FileTable, finder: TableFinder, options: CheckedOptions) -> str:
    """So that a file with no units at all takes one more try, and not two."""
    try:
        times_of(table, finder.margins.dates, ClockReader(options, "", Notes()))
    except UnknownTimeUnit as error:
        return f"\nAlso, {error}"
    except InputError:
        pass  # the want of DO is what matters
    return ""
