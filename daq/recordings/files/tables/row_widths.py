"""Rows whose cells may have slipped from under their headings."""

from collections import Counter
from itertools import pairwise
from operator import itemgetter

from daq.core.errors import InputError
from daq.recordings.files.cells.numbers import is_number
from daq.recordings.files.common import Notes, Row, counted, quoted
from daq.recordings.files.tables.table import FileTable

_ODD_SHARE = 0.1  # if more rows than this are short or long, that is the layout and no accident


def check_widths(table: FileTable, separator: str, notes: Notes) -> None:
    """Skips the odd line that was cut or run into the next, and refuses a layout in doubt."""
    width = len(table.headings)
    while width and not table.headings[width - 1] and not table.meanings[width - 1].is_chosen:
        width -= 1
    widths = Counter(map(len, map(itemgetter(1), table.waiting)))
    if not table.line or widths.keys() <= {width}:
        return
    is_spaced = len(separator) > 1
    usual = widths.most_common(1)[0][0]
    last_read = max(table.time_columns + [i for i, m in enumerate(table.meanings) if m.is_number])
    # A line may be cut within a number, so its last cell is in doubt too.
    is_odd = [
        len(cells) != usual
        and (is_spaced or len(cells) <= min(last_read + 1, usual) or _spills(cells, width))
        for _, cells in table.waiting
    ]
    odd = [row for row, flag in zip(table.waiting, is_odd, strict=True) if flag]
    if 0 < len(odd) <= _ODD_SHARE * len(table.waiting) and len(table.clocks) == 1:
        table.waiting[:] = [
            row for row, flag in zip(table.waiting, is_odd, strict=True) if not flag
        ]
        line, cells = odd[0]
        notes.add(
            f"skipped {counted(len(odd), 'line')} cut short or run into another, first line "
            f"{line}: {quoted(' '.join(cells))}"
        )
    _refuse_slipped(table.waiting, width, separator, notes)


def _refuse_slipped(rows: list[Row], width: int, separator: str, notes: Notes) -> None:
    if len(separator) > 1:
        odd = [row for row in rows if len(row[1]) != width]
        fault = "with only spaces between columns, it is not clear which value is which"
    else:
        long = [row for row in rows if _spills(row[1], width)]
        odd = [row for row in long if separator == "," and _has_split_number(row[1])]
        fault = "if the commas are also decimal marks, save the file with semicolons"
        if not odd and len(long) == len(rows) and _are_numbered(long):
            odd, fault = long, "give the first column, which numbers the rows, a heading"
        if long and not odd:
            notes.add("numbers to the right of the last heading are ignored")
    if odd:
        line, cells = odd[0]
        raise InputError(f"line {line} has {len(cells)} cells under {width} headings; {fault}")


def _spills(cells: list[str], width: int) -> bool:
    return len(cells) > width and is_number(cells[width])


def _has_split_number(cells: list[str]) -> bool:
    return not any("." in cell and is_number(cell) for cell in cells) and any(
        left.lstrip(" -+").isdecimal() and right.strip().isdecimal()
        for left, right in pairwise(cells)
    )


def _are_numbered(rows: list[Row]) -> bool:
    firsts = [cells[0] for _, cells in rows[:20]]
    return any(firsts == [str(start + n) for n in range(len(firsts))] for start in (0, 1))
