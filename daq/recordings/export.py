"""Readings and estimates as rows, and rows as CSV or xlsx, a little at a time."""

import csv
import io
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby, islice
from pathlib import Path
from typing import IO, Any, TypeAlias

from daq.core.errors import InputError, OxydaqError
from daq.core.session import Item, Json, Mark, Recording
from daq.recordings.files.common import guarded, printable
from daq.recordings.files.earlier import EARLIER_HEADING, packed
from daq.recordings.files.headings.parse import ELAPSED_HEADING, own_heading
from daq.recordings.options import NO_OPTIONS, FileOptions
from daq.recordings.replay import figures_of
from daq.recordings.source import notes_on, stored_recording, time_range_s
from daq.recordings.steps import estimates_at_steps, items_at_steps, parse_step_s
from daq.store.reader import Reader
from drivers.reading import Quality

Cell: TypeAlias = str | float | None
Rows: TypeAlias = Iterable[Sequence[Cell]]  # the first is the header

_ROWS_A_CHUNK = 500
_LONG_HEADER = ("time", "channel", "value", "unit", "quality")
_FIGURE_PARTS = ("low", "high", "status", "reason")


def session_rows(
    database: Path,
    which: str,
    options: FileOptions,
    *,
    long: bool,
    estimates: bool,
    every: str | None = None,
) -> tuple[Rows, tuple[str, ...]]:
    """The rows of an export, and what the user should know about them."""
    step_s = None if every is None else parse_step_s(every)
    if not estimates:
        recording = stored_recording(database, which, options)
        return (long_rows if long else wide_rows)(recording, step_s), notes_on(recording)
    if options.calibration != NO_OPTIONS.calibration:
        raise InputError("--calibration: stored estimates stay as they were; use replay")
    reader = Reader(database)
    session = reader.session(which).id
    dates = reader.dates(session)
    range_s = time_range_s(options, dates.corrected)

    def stored() -> Iterator[Json]:
        found = reader.estimates(session, *range_s)
        return estimates_at_steps(found, step_s) if step_s else found

    notes = tuple(dates.notes())
    if reader.corrections(session):
        notes += ("these are the estimates as they were made; replay follows the corrections",)
    if not next(stored(), None):
        notes += ("no estimates are stored there; replay makes them",)
    return (long_estimate_rows(stored()) if long else estimate_rows(stored)), notes


def _instants(recording: Recording, step_s: float | None) -> Iterator[tuple[float, Iterable[Item]]]:
    if step_s:
        return items_at_steps(recording, step_s)
    return groupby(recording.items(), key=lambda item: item.elapsed_s)


def wide_rows(recording: Recording, step_s: float | None = None) -> Iterator[list[Cell]]:
    """A row for each step, or each instant with all that a replay needs for the same estimates."""
    channels, instants = recording.channels, _instants(recording, step_s)
    header: list[Cell] = ["time", ELAPSED_HEADING, *map(own_heading, channels)]
    header += [*(f"{channel.id} quality" for channel in channels), "mark"]
    places = {channel.id: 2 + index for index, channel in enumerate(channels)}
    mark_place = len(header) - 1
    earlier = packed(recording.earlier) if recording.earlier and not step_s else None
    if earlier:
        header.append(EARLIER_HEADING)
    yield header

    for elapsed_s, items in instants:
        blank: list[Cell] = [recording.timeline.iso(elapsed_s), elapsed_s]
        blank += [None] * (len(header) - 2)
        row, filled = blank.copy(), set[int]()
        if earlier:
            row[-1], earlier = earlier, None
        for item in items:
            place = mark_place if isinstance(item, Mark) else places[item.channel.id]
            if place in filled:
                yield row
                row, filled = blank.copy(), set()
            filled.add(place)
            if isinstance(item, Mark):
                row[place] = item.text
                continue
            row[place] = item.value
            if item.quality is not Quality.GOOD:
                row[place + len(channels)] = ": ".join(filter(None, (item.quality, item.reason)))
        yield row


def long_rows(recording: Recording, step_s: float | None = None) -> Iterator[list[Cell]]:
    """A row for each reading. Where there are no dates, the time is such as "240.0 s"."""
    instants = _instants(recording, step_s)
    yield [*_LONG_HEADER]
    for elapsed_s, items in instants:
        time = recording.timeline.iso(elapsed_s) or f"{elapsed_s} s"
        for item in items:
            if not isinstance(item, Mark):
                yield [time, item.channel.id, item.value, item.channel.unit, item.quality.value]


def estimate_rows(estimates: Callable[[], Iterable[Json]]) -> Iterator[list[Cell]]:
    """Takes two passes, as a figure such as SOTE may first appear late in a session."""
    units = {"kla": "1/h", "c_inf": "mg/L", "our": "mg/L/h"}
    for estimate in estimates():
        units |= {name: figure["unit"] for name, figure in figures_of(estimate).items()}
    header: list[Cell] = ["time", ELAPSED_HEADING, "phase", "model", "run"]
    for name, unit in units.items():
        header += [f"{name} ({unit})" if unit else name, *(f"{name} {p}" for p in _FIGURE_PARTS)]
    yield [*header, "warnings"]
    for estimate in estimates():
        row = [estimate.get(key) for key in ("time", "elapsed_s", "phase", "model", "run")]
        for name in units:
            row += map(estimate.get(name, {}).get, ("value", *_FIGURE_PARTS))
        yield [*row, "; ".join(estimate["warnings"])]


def long_estimate_rows(estimates: Iterable[Json]) -> Iterator[list[Cell]]:
    """In the columns of `long_rows`, with each figure's status as its quality."""
    yield [*_LONG_HEADER]
    for estimate in estimates:
        for name, figure in figures_of(estimate).items():
            yield [estimate["time"], name, figure["value"], figure["unit"], figure["status"]]


def csv_chunks(rows: Rows) -> Iterator[str]:
    remaining = iter(rows)
    while chunk := list(islice(remaining, _ROWS_A_CHUNK)):
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [guarded(cell) if isinstance(cell, str) else cell for cell in row] for row in chunk
        )
        yield text.getvalue()


def write_file(rows: Rows, path: Path, title: str) -> None:
    """All or nothing: a file that is already there is replaced only by a whole one."""
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"{path}: the name must end in .csv or .xlsx")
    unfinished = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        file = unfinished.open("xb")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    try:
        with file:
            if path.suffix.lower() == ".xlsx":
                write_workbook(rows, file, title)
            else:
                file.writelines(chunk.encode() for chunk in csv_chunks(rows))
        unfinished.replace(path)
    except OSError as error:
        raise OxydaqError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        unfinished.unlink(missing_ok=True)


def write_workbook(rows: Rows, file: IO[bytes], title: str, sheet_rows: int | None = None) -> None:
    """A full sheet is carried on in another, which the reader joins to it again."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    from daq.recordings.files.rows.workbook import MAX_SHEET_ROWS, continuation

    book = openpyxl.Workbook(write_only=True)
    remaining = iter(rows)
    header = next(remaining)

    def typed(value: Cell) -> Any:
        if value is None or value == "":
            return None
        # Left to itself, openpyxl takes "=..." for a formula and drops a number's last digit.
        cell = WriteOnlyCell(sheet, printable(value) if isinstance(value, str) else repr(value))
        cell.data_type = "s" if isinstance(value, str) else "n"
        return cell

    def start_sheet() -> Any:
        number = len(book.worksheets) + 1
        started = book.create_sheet(continuation(title, number) if number > 1 else title)
        started.freeze_panes = "A2"
        for column, heading in enumerate(header, 1):
            width = 26 if column == 1 else len(str(heading)) + 4
            started.column_dimensions[get_column_letter(column)].width = width
        return started

    sheet = start_sheet()
    sheet.append(list(map(typed, header)))
    for count, row in enumerate(remaining):
        if count and count % ((sheet_rows or MAX_SHEET_ROWS) - 1) == 0:
            sheet = start_sheet()
            sheet.append(list(map(typed, header)))
        sheet.append(list(map(typed, row)))
    book.save(file)
