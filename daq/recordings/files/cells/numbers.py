"""Columns of numbers and of words, gathered a chunk of rows at a time."""

import math
import re
import unicodedata
from array import array
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from daq.core.errors import InputError
from daq.recordings.files.common import Floats, Integers, quoted
from drivers import units

BLANK = math.nan
UNREADABLE = math.inf  # a mark such as "n/a", or anything else that is not a number

_NUMBER = re.compile(
    r"([-+]?(?:\d[\d.,]*(?:[ '’]\d{3}(?![\d:])[\d.,]*)*|[.,]\d+)(?:[eE][-+]?\d+)?)"
    r" ?((?:[^\W\d_]|[%°])[^\s;,:]{0,9}(?: sat\.?)?)?"
)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}


def split_number(cell: str) -> tuple[str, str] | None:
    """The digits of a cell, and any unit written after them."""
    if len(cell) > 200:
        return None
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    match = _NUMBER.fullmatch(cell.strip(" \t\n\x1a'\"="))
    return (re.sub("[ '’]", "", match[1]), match[2] or "") if match else None


def is_number(cell: str) -> bool:
    """Stricter than `split_number`: not a date with dots, nor a time such as 12h30."""
    parts = split_number(cell)
    return parts is not None and parts[0].count(".") < 2 and not re.search(r"\d", parts[1])


def decimal_mark(cells: Iterable[str], *, never_grouped: bool = False) -> str | None:
    """The mark that these cells prove to be the decimal one. "1,234" alone proves nothing."""
    votes: Counter[str] = Counter()
    for cell in cells:
        if ("." in cell or "," in cell) and (parts := split_number(cell)):
            digits = parts[0]
            mark, other = ".," if digits.rfind(".") > digits.rfind(",") else ",."
            if digits.count(mark) == 1 and (never_grouped or not _GROUPED[other].fullmatch(digits)):
                votes[mark] += 1
    return votes.most_common(1)[0][0] if votes else None


class NumberColumn:
    def __init__(self, heading: str, unit: str, *, never_grouped: bool = False) -> None:
        """`never_grouped` is for what cannot reach a thousand, such as DO in mg/L."""
        self._heading = heading
        self._unit = unit
        self.never_grouped = never_grouped
        self._mark: str | None = None
        self._values = array("d")
        self.first_unreadable: tuple[int, str] | None = None  # its row, and its text

    def extend(self, cells: Sequence[str], file_mark: str | None) -> None:
        joined = "\n".join(cells)
        marks = {mark for mark in ".," if mark in joined}
        if self._mark is None and not self.never_grouped and marks - {file_mark}:
            self._mark = decimal_mark(dict.fromkeys(cells))
        mark = self._mark or file_mark
        plain = cells
        if "," in joined and (self.never_grouped or (mark == "," and "." not in joined)):
            plain = [cell.replace(",", ".") for cell in cells]
        if "_" not in joined and (mark != "," or self.never_grouped or "." not in joined):
            try:
                blanks = 0 if all(cells) else cells.count("")
                filled = [cell or "nan" for cell in plain] if blanks else plain
                chunk = np.fromiter(map(float, filled), float, len(cells))
            except ValueError:
                pass
            else:
                if np.count_nonzero(~np.isfinite(chunk)) == blanks:
                    self._values.frombytes(chunk.tobytes())
                    return
        for cell in cells:
            value = self._parse(cell, mark) if cell.strip() else BLANK
            if math.isinf(value):
                value = UNREADABLE
                self.first_unreadable = self.first_unreadable or (len(self._values), cell)
            self._values.append(value)

    @property
    def values(self) -> Floats:
        return np.frombuffer(self._values)

    def _parse(self, cell: str, mark: str | None) -> float:
        parts = split_number(cell)
        if parts is None:
            return UNREADABLE
        digits, unit = parts
        if not self.never_grouped:
            if mark is None and _GROUPED["."].fullmatch(digits):
                raise InputError(
                    f"{quoted(cell)} in column {quoted(self._heading)} may be thousands or "
                    "decimals; give --decimal point or --decimal comma"
                )
            if mark and _GROUPED[mark].fullmatch(digits):
                digits = digits.replace("," if mark == "." else ".", "")
        try:
            value = float(digits.replace(",", "."))
            return units.convert(value, unit, self._unit) if unit else value
        except ValueError:
            return UNREADABLE


class TextColumn:
    """A column of text, held as each row's place in a list of the different texts."""

    def __init__(self) -> None:
        self._known: dict[str, int] = {}
        self._codes = array("i")

    def extend(self, cells: Sequence[str]) -> None:
        known = self._known
        codes = {cell: known.setdefault(cell.strip(), len(known)) for cell in dict.fromkeys(cells)}
        self._codes.extend(map(codes.__getitem__, cells))

    @property
    def texts(self) -> list[str]:
        return list(self._known)

    @property
    def codes(self) -> Integers:
        return np.frombuffer(self._codes, np.intc)
