"""A file's rows sorted into tables, each under its own header, in one pass."""

from collections import deque
from collections.abc import Iterable

from daq.core.errors import InputError
from daq.recordings.files.cells.numbers import is_number
from daq.recordings.files.cells.stamps import is_value
from daq.recordings.files.common import (
    MAX_CELLS,
    MAX_PREAMBLE_LINES,
    TIME_FORMAT_ADVICE,
    Notes,
    NothingToRead,
    Row,
    Stage,
    listed,
    quoted,
)
from daq.recordings.files.headings.meaning import Role
from daq.recordings.files.options import CheckedOptions, check_chosen
from daq.recordings.files.tables.header import (
    HeaderRank,
    header_rank,
    headings_of,
    with_unit_columns,
)
from daq.recordings.files.tables.margins import Margins
from daq.recordings.files.tables.row_widths import check_widths
from daq.recordings.files.tables.table import FileTable
from daq.recordings.files.tables.time_columns import calendar_columns, with_time_columns

_CHUNK_ROWS = 2000
_CHUNK_CELLS = 50_000
_HEADER_ROWS = 7
_MAX_TABLES = 100
_SAMPLE_RUN = 100  # rows of data in a row, and as many again spread over each chunk
_MAX_SAMPLE = MAX_PREAMBLE_LINES + 20 * _SAMPLE_RUN


class TableFinder:
    """Every table in some rows, the text around them, and a sample on which to try options."""

    def __init__(
        self, rows: Iterable[Row], separator: str | None, options: CheckedOptions, notes: Notes
    ) -> None:
        self._separator = separator
        self._options = options
        self._notes = notes
        self._tables: dict[tuple[str, ...], FileTable] = {}
        self._table: FileTable | None = None
        self._text: deque[tuple[Row, HeaderRank]] = deque(maxlen=_HEADER_ROWS)
        self._expects_table = options.names_the_time_by_number
        self._cells = 0
        self._first: Row | None = None
        self._untimed: tuple[int, int, str] | None = None  # a header's line, a row's, and its time
        self._sample: dict[int, list[str]] = {}
        self.margins = Margins()

        wanted, chunk_rows = options.lines, _CHUNK_ROWS
        for row in rows:
            table = self._table
            if table is None or self._expects_table or not table.has_time(row[1]):
                table = self._table_after_text(row)
                chunk_rows = min(chunk_rows, _CHUNK_CELLS // max(len(row[1]), 1))
            if table and row[0] in wanted:
                table.waiting.append(row)
                if len(table.waiting) > chunk_rows:
                    self._take(table)
            elif row[0] >= wanted.stop:
                break
        self._finish()

    @property
    def sample(self) -> list[Row]:
        return sorted(self._sample.items())

    @property
    def tables(self) -> list[FileTable]:
        return [table for table in self._tables.values() if table.lines.size]

    def _table_after_text(self, row: Row) -> FileTable | None:
        """The table that this row opens or resumes, if it is a row of data."""
        line, cells = row
        if self._table is None and line > MAX_PREAMBLE_LINES:
            raise self._no_table(f"in its first {MAX_PREAMBLE_LINES} lines, which is the limit, ")
        if not any(map(str.strip, cells)):
            return None
        self._first = self._first or row
        if self._table is None or len(self._sample) < _MAX_SAMPLE:
            self._sample[line] = cells
        if self.margins.take_date(row):
            return None
        if self._expects_table and any(map(is_value, cells)):
            table = self._table_under_header(row) or self._table
            if table and table.has_time(cells):
                self._table, self._expects_table = table, False
                self._text.clear()
                return table
        rank = time, do, width = header_rank(cells, self._options)
        # Among data, a remark that mentions time or DO is not enough to start another table.
        if (time or do) if self._table is None else (width > 1 and (time == 2 or do == 2)):
            self._expects_table = True
        elif self._table and not self._expects_table and line in self._options.lines:
            self._table.first_skipped = self._table.first_skipped or row
            self._table.skipped_count += 1
        if self._text and self._table and not self._expects_table:
            self._text.clear()
        self._text.append((row, rank))
        self.margins.take(row)
        return None

    def _table_under_header(self, first: Row) -> FileTable | None:
        cells = first[1]
        rows = [row for row, _ in self._text]
        main = max(range(len(rows)), key=lambda i: (self._text[i][1], i), default=None)
        if main is None:
            line, headings = 0, [""] * len(cells)
        elif any(self._text[main][1][:2]):
            line = rows[main][0]
            headings = self.margins.with_units(headings_of(rows, main, cells), self._notes)
        else:
            return None
        if known := self._tables.get(tuple(headings)):
            return known if known.has_time(cells) else None
        meanings = with_unit_columns(headings, self._options.meanings(headings), cells)
        meanings = with_time_columns(headings, meanings, cells)
        calendar = calendar_columns(headings, cells)
        is_by_calendar = all(meanings[index].role is Role.TIME for index in calendar)
        time_format = self._options.time_format or " ".join(calendar.values()) * is_by_calendar
        table = FileTable(line, headings, meanings, time_format)
        if not table.has_time(cells):
            times = [cells[index] for index in table.columns(Role.TIME) if index < len(cells)]
            if table.may_have_do and any(times) and not self._untimed:
                self._untimed = line, first[0], " ".join(times)
            return None
        check_chosen(headings, meanings)
        if len(self._tables) == _MAX_TABLES:
            raise InputError(f"has more than the limit of {_MAX_TABLES} different headers")
        self._tables[tuple(headings)] = table
        return table

    def _take(self, table: FileTable) -> None:
        if self._separator and table.may_have_do:
            check_widths(table, self._separator, self._notes)
        if len(self._sample) < _MAX_SAMPLE:
            self._sample.update(table.waiting[: 0 if table.lines.size else _SAMPLE_RUN])
            self._sample.update(table.waiting[:: len(table.waiting) // _SAMPLE_RUN + 1])
        table.decimal = self._options.decimal or table.decimal
        self._cells += table.take_waiting("," if self._separator == ";" else None)
        if self._cells > MAX_CELLS:
            raise InputError(f"has more than the limit of {MAX_CELLS:,} values; give --lines")

    def _finish(self) -> None:
        for table in self._tables.values():
            self._take(table)
        if self._tables and not self.tables:
            raise NothingToRead("has no rows of data within --lines")
        if not self._tables:
            raise self._no_table()

    def _no_table(self, where: str = "") -> NothingToRead:
        if self._first is None:
            return NothingToRead(f"{where}is empty")
        if self._untimed:
            header_line, line, cell = self._untimed
            return NothingToRead(
                f"under the header on line {header_line}, the time {quoted(cell)} on line {line} "
                f"cannot be read; {TIME_FORMAT_ADVICE}",
                Stage.NO_DO,
            )
        (line, cells), (time, do, _) = max(
            self._text, key=lambda text: text[1], default=(self._first, HeaderRank(0, 0, 0))
        )
        if time == 2:
            return NothingToRead(
                f"{where}has no rows of data with a readable time under the header on line {line}",
                Stage.NO_HEADER,
            )
        if not (time or do):
            line, cells = self._first
        return NothingToRead(
            f"{where}has no header that names a time column (line {line} has {listed(cells)}); "
            f"name the columns by number, such as {self._by_number()}",
            Stage.NO_HEADER,
        )

    def _by_number(self) -> str:
        """Options that suit the last row that was seen, if that has a time and a decimal."""
        cells = list(enumerate(self._text[-1][0][1] if self._text else (), 1))
        times = [number for number, cell in cells if is_value(cell) and not is_number(cell)]
        values = [n for n, cell in cells if is_number(cell) and not cell.strip().isdecimal()]
        if not (times and values):
            return "--column 1=time:min --column 2=do:mg/L"
        return f"--column {','.join(map(str, times[:2]))}=time --column {values[0]}=do:mg/L"
