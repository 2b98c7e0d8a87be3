"""The rows under one header, held as columns."""

from array import array
from itertools import combinations, zip_longest

import numpy as np

from daq.core.errors import InputError
from daq.recordings.files.cells.numbers import NumberColumn, TextColumn, decimal_mark, is_number
from daq.recordings.files.cells.stamp_column import StampColumn
from daq.recordings.files.cells.stamps import (
    format_in,
    in_format,
    is_compact_date,
    is_value,
    parse_stamp,
)
from daq.recordings.files.common import MAX_COLUMNS, Integers, Row, listed
from daq.recordings.files.headings.meaning import Meaning, Role
from daq.recordings.files.tables.time_columns import find_clocks

_TEXT_ROLES = set(Role) - {Role.NONE, Role.TIME, Role.MEASUREMENT, Role.VALUE}
_NEVER_THOUSANDS = ("mg/L", "%", "degC", "degF")
_CELLS_TRIED = 50  # of a column, to see what kind they are
_MOST_TIME_PARTS = 7  # year to second, and AM or PM


class FileTable:
    """The rows under one header, or under the same header wherever it is repeated."""

    def __init__(
        self, line: int, headings: list[str], meanings: list[Meaning], time_format: str | None
    ) -> None:
        self.line = line
        self.headings = headings
        self.meanings = meanings
        self.clocks, self.clock_by_column = find_clocks(headings, meanings)
        self.time_columns = sorted(index for clock in self.clocks for index in clock)
        self.numbers: dict[int, NumberColumn] = {}
        self.stamps: dict[int, StampColumn] = {}
        self.texts: dict[int, TextColumn] = {}  # also any unknown column that may name series
        self.uses: dict[int, str] = {}  # what was done with a column that is no time or value
        self.decimal: str | None = None
        self.waiting: list[Row] = []
        self.first_skipped: Row | None = None  # of the lines among the rows that have no time
        self.skipped_count = 0
        self._time_format = time_format
        self._time_parts: dict[int, list[int]] = {}  # columns that the format reads as one
        self._lines = array("i")

    @property
    def lines(self) -> Integers:
        return np.frombuffer(self._lines, np.intc)

    def columns(self, role: Role) -> list[int]:
        return [index for index, meaning in enumerate(self.meanings) if meaning.role is role]

    def name(self, index: int) -> str:
        return self.headings[index] or f"column {index + 1}"

    @property
    def may_have_do(self) -> bool:
        return any(
            meaning.role is Role.VALUE or meaning.channel or (meaning.is_do and not meaning.doubt)
            for meaning in self.meanings
        )

    def has_time(self, cells: list[str]) -> bool:
        for index in self.time_columns:
            cell = cells[index] if index < len(cells) else ""
            # The first test is the quick one, and takes in "2026-03-09T10:00:00Z" and "9:00 AM".
            if ("0" <= cell < ":" and cell[-1] in "0123456789ZM") or is_value(cell):
                return True
            if self._time_format and in_format(cell, self._time_format):
                return True
        return False

    def take_waiting(self, usual_decimal: str | None) -> int:
        """Moves the waiting rows into the columns, and says how many cells that was."""
        if not self.waiting:
            return 0
        lines, rows = zip(*self.waiting, strict=True)
        columns = list(zip_longest(*rows, fillvalue=""))
        columns += [("",) * len(rows)] * (len(self.headings) - len(columns))
        if not self._lines:
            self._make_columns(columns)
        self.decimal = self.decimal or self._find_decimal(columns)
        for index, numbers in self.numbers.items():
            numbers.extend(columns[index], self.decimal or usual_decimal)
        for index, stamps in self.stamps.items():
            parts = self._time_parts.get(index)
            stamps.extend(_joined(columns, parts) if parts else columns[index])
        for index, texts in list(self.texts.items()):
            texts.extend(columns[index])
            if self.meanings[index].role not in _TEXT_ROLES and len(texts.texts) > MAX_COLUMNS:
                del self.texts[index]  # too many to be the names of series
        self._lines.extend(lines)
        self.waiting.clear()
        return len(rows) * (len(self.numbers) + 2 * len(self.stamps) + len(self.texts))

    def _make_columns(self, columns: list[tuple[str, ...]]) -> None:
        unheaded = len(columns) - len(self.headings)
        self.headings = self.headings + [""] * unheaded
        self.meanings = self.meanings + [Meaning()] * unheaded
        self.clock_by_column += self.clock_by_column[-1:] * unheaded
        for clock in self.clocks:
            formatted = self._formatted(clock, columns) if self._time_format else []
            for index in clock:
                if index not in formatted:
                    self._make_time_column(index, _first_cells(columns[index]))
        for index, (heading, meaning) in enumerate(zip(self.headings, self.meanings, strict=True)):
            if meaning.is_number:
                is_small = meaning.unit in _NEVER_THOUSANDS
                self.numbers[index] = NumberColumn(heading, meaning.unit, never_grouped=is_small)
            elif meaning.role in _TEXT_ROLES or (
                not meaning.is_chosen and meaning.role is not Role.TIME
            ):
                self.texts[index] = TextColumn()

    def _formatted(self, clock: list[int], columns: list[tuple[str, ...]]) -> list[int]:
        """The column of a clock that --time-format fits, or the neighbours that it fits as one."""
        assert self._time_format
        top = [column[:_CELLS_TRIED] for column in columns]
        for start, stop in combinations(range(min(len(clock), _MOST_TIME_PARTS) + 1), 2):
            parts = clock[start:stop]
            if any(in_format(cell, self._time_format) for cell in _joined(top, parts)):
                self.stamps[parts[0]] = StampColumn(self._time_format)
                self._time_parts[parts[0]] = parts
                return parts
        if self.may_have_do and (cells := listed(top[index][0] for index in clock)):
            raise InputError(f"--time-format does not fit {cells} on line {self.waiting[0][0]}")
        return []

    def _make_time_column(self, index: int, cells: list[str]) -> None:
        heading, unit = self.headings[index], self.meanings[index].unit
        if (pattern := format_in(heading)) and all(cell.strip().isdecimal() for cell in cells[:3]):
            self.stamps[index] = StampColumn(pattern)
            return
        numbers = sum(is_number(cell) and bool(unit or not is_compact_date(cell)) for cell in cells)
        stamps = sum(parse_stamp(cell)[0] > 0 for cell in cells if not is_number(cell))
        stamps += sum(is_compact_date(cell) and not unit for cell in cells)
        if numbers > stamps:
            self.numbers[index] = NumberColumn(heading, unit)
        else:
            self.stamps[index] = StampColumn()

    def _find_decimal(self, columns: list[tuple[str, ...]]) -> str | None:
        small = [columns[index] for index, column in self.numbers.items() if column.never_grouped]
        return decimal_mark(
            (cell for column in small for cell in column[:_CELLS_TRIED]), never_grouped=True
        ) or decimal_mark(cell for column in columns for cell in column[:_CELLS_TRIED])


def _first_cells(column: tuple[str, ...]) -> list[str]:
    return [cell for cell in column if cell.strip()][:_CELLS_TRIED]


def _joined(columns: list[tuple[str, ...]], parts: list[int]) -> list[str]:
    return [" ".join(cells) for cells in zip(*(columns[index] for index in parts), strict=True)]
