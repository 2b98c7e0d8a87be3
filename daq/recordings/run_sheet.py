"""A run sheet's file: CSV or a workbook, with a row for each run."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

from pydantic import ValidationError

from daq.config.report import RunRow
from daq.core.errors import InputError
from daq.core.session import Json
from daq.recordings.files.cells.numbers import NumberColumn, decimal_mark, split_number
from daq.recordings.files.common import Row, listed, quoted
from daq.recordings.files.reader import WORKBOOKS
from daq.recordings.files.rows.text import TextFile
from drivers import units
from drivers.table import mistakes_in, nearest

MAX_LINES = 5000

# By key of a RunRow: its unit, and the names that its column may have.
_COLUMNS = {
    "file": ("", r"(data |log )?file( ?name)?"),
    "run": ("", r"run( no\.?| number| #)?"),
    "air_flow": ("Nm3/h", r"air ?(flow( ?rate)?|rate)"),
    "power": ("kW", r"(blower |wire |shaft )?power"),
    "diffuser_loss": ("kPa", r"(diffuser|pressure|diffuser pressure) loss|dwp"),
    "pressure": ("kPa", r"(barometric |atmospheric )?pressure|barometer"),
    "temperature": ("degC", r"(water )?temp(erature|\.)?"),
    "tds": ("mg/L", r"tds|(total )?dissolved solids"),
}
_HEADING = re.compile(r"([^(\[,]*)[(\[,]?(.*?)[)\]]?")  # a name, and perhaps a unit
_THOUSANDS_OR_DECIMALS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")


class RunSheet(NamedTuple):
    rows: dict[str, RunRow]  # by where each stands, as a message names it
    notes: list[str]


class _Column(NamedTuple):
    place: int
    heading: str
    unit: str  # as written; empty if each cell has its own


def read_run_sheet(path: Path) -> RunSheet:
    try:
        rows, separator = _rows(path)
        by_line, unused = _read(rows, separator)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    notes = [f"{path}: the columns {listed(unused)} are not used"] if unused else []
    return RunSheet({f"{path}: line {line}": row for line, row in by_line.items()}, notes)


def _rows(path: Path) -> tuple[list[Row], str]:
    """From the header on, and the separator. Of a workbook, the first sheet that has a header."""
    with path.open("rb") as file:
        if not file.peek(8).startswith(WORKBOOKS):
            text = TextFile(file, None)
            found, separator = _from_header(text.rows()), text.separator
        else:
            from daq.recordings.files.rows.workbook import open_sheets

            with open_sheets(file) as sheets:
                found, separator = next(filter(None, map(_from_header, sheets.values())), []), ""
    if not found:
        raise InputError(
            'has no header with a column "file" or "run", and one such as "air flow (Nm3/h)"'
        )
    return found, separator


def _from_header(rows: Iterable[Row]) -> list[Row]:
    kept: list[Row] = []
    for line, cells in islice(rows, MAX_LINES):
        cells = [" ".join(cell.split()) for cell in cells]
        if sum(map(bool, cells)) < 2:  # a title or a remark
            continue
        keys = set() if kept else {_meaning(cell)[0] for cell in cells} - {""}
        if kept or (keys & {"file", "run"} and keys - {"file", "run"}):
            kept.append((line, cells))
    return kept


def _meaning(heading: str) -> tuple[str, str]:
    """A heading's key and unit. The key is empty if it has no meaning here."""
    parts = _HEADING.fullmatch(normalize("NFKC", heading).replace("_", " ").lstrip("# "))
    assert parts
    for key, (wanted, names) in _COLUMNS.items():
        if found := re.fullmatch(rf"(?:{names})(?: (?:in |/ ?)?(?P<unit>.*))?", parts[1], re.I):
            unit = (found["unit"] or "").strip()
            if not unit or (wanted and not parts[2] and _is_unit(unit, wanted)):
                return key, unit or parts[2].strip()
    return "", ""


def _is_unit(text: str, wanted: str) -> bool:
    """Of that kind. A flow with no reference conditions is one too, so that it gets its error."""
    for unit in (wanted, "m3/h"):
        try:
            units.linear(text, unit)
        except units.UnitError:
            continue
        return True
    return False


def _read(rows: Sequence[Row], separator: str) -> tuple[dict[int, RunRow], list[str]]:
    (_, headings), *body = rows
    columns, unused = _columns(headings)
    body = [(line, cells) for line, cells in body if cells != headings]
    if body and not any(re.match(r"\W*\d", cell) for cell in body[0][1]):
        under = dict(enumerate(cell.strip("()[]") for cell in body.pop(0)[1]))  # a row of units
        columns = {k: c._replace(unit=c.unit or under.get(c.place, "")) for k, c in columns.items()}
    if not body:
        raise InputError("has no rows under its header")
    places = [column.place for key, column in columns.items() if _COLUMNS[key][0]]
    mark = decimal_mark(cells[i] for _, cells in body for i in places if i < len(cells))
    found = {}
    for line, cells in body:
        try:
            if any(cells[len(headings) :]):
                raise InputError("has more cells than the header; is there a comma in a number?")
            found[line] = _row(columns, cells, mark, separator)
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    return found, unused


def _columns(headings: Sequence[str]) -> tuple[dict[str, _Column], list[str]]:
    columns: dict[str, _Column] = {}
    unused = []
    for place, heading in enumerate(headings):
        key, unit = _meaning(heading)
        if key in columns:
            raise InputError(f"has both {quoted(columns[key].heading)} and {quoted(heading)}")
        if key:
            columns[key] = _Column(place, heading, unit)
        elif heading:
            unused.append(heading)
    # A misspelt heading would leave the config's value in force.
    absent = [key.replace("_", " ") for key in _COLUMNS if _COLUMNS[key][0] and key not in columns]
    for heading in unused:
        name = re.split(r"[(\[,]", heading)[0].strip()
        if (near := nearest(name, absent)) and abs(len(near) - len(name)) < 3:
            raise InputError(f'the column {quoted(heading)} is not known; the nearest is "{near}"')
    return columns, unused


def _row(columns: dict[str, _Column], cells: list[str], mark: str | None, separator: str) -> RunRow:
    given: Json = {}
    for key, column in columns.items():
        cell = cells[column.place] if column.place < len(cells) else ""
        if cell.strip("-–—"):
            given[key] = _quantity(cell, column, mark, separator) if _COLUMNS[key][0] else cell
    if label := given.pop("run", None):
        if number := re.fullmatch(r"(?:run)?[ #']*(\d{1,6})(?:[.,]0*)?", label, re.I):
            given["run"] = int(number[1])
        elif "file" not in given:
            raise InputError(f"the run {quoted(label)} is not a whole number")
    try:
        return RunRow.model_validate(given)
    except ValidationError as error:
        raise InputError(mistakes_in(error, given)[0]) from None


def _quantity(cell: str, column: _Column, mark: str | None, separator: str) -> str:
    """As a config would give it."""
    where = f"{quoted(cell)} in the column {quoted(column.heading)}"
    digits, unit = split_number(cell) or ("", "")
    if digits and not (unit := unit or column.unit):
        raise InputError(f"{where} has no unit; put one in the heading, in brackets")
    either = _THOUSANDS_OR_DECIMALS.fullmatch(digits)
    if either and not mark and (either[1] == "," or separator == ";"):
        raise InputError(f"{where} may be thousands or decimals; write it another way")
    number = NumberColumn(column.heading, unit)
    number.extend([digits], mark)
    if not math.isfinite(value := float(number.values[0])):
        raise InputError(f"{where} is not a number")
    return f"{value} {unit}"
