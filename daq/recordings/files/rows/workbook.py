"""Rows from a workbook, with each cell spelled as text that has only one reading.

openpyxl reads xlsx: it streams rows, and tells which cells are formatted as per cent. calamine,
which does neither, reads xls, xlsb and ods.
"""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from itertools import chain
from typing import IO, Any

from python_calamine import CalamineWorkbook, PasswordError, SheetVisibleEnum

from daq.core.errors import InputError
from daq.recordings.files.common import MAX_COLUMNS, Row, too_wide

MAX_SHEET_ROWS = 1_048_576
MAX_UNPACKED_BYTES = 4_000_000_000
MAX_SHARED_BYTES = 100_000_000  # of what is held in memory whole, such as text and styles
MAX_PACKING_RATIO = 100  # real sheets pack about ten to one
_CONTINUED = re.compile(r"(.*) \(continued \d+\)")


def continuation(title: str, number: int) -> str:
    """The title of a sheet that carries on where a full one ends."""
    return f"{title} (continued {number})"


@contextmanager
def open_sheets(file: IO[bytes]) -> Iterator[dict[str, Iterator[Row]]]:
    """Each sheet's rows by its title, hidden sheets last."""
    with _damage_refused():
        is_xlsx = file.read(2) == b"PK" and _is_xlsx(file)
    file.seek(0)
    with (_xlsx_sheets if is_xlsx else _other_sheets)(file) as sheets:
        yield sheets


@contextmanager
def _other_sheets(file: IO[bytes]) -> Iterator[dict[str, Iterator[Row]]]:
    with _damage_refused():
        book = CalamineWorkbook.from_filelike(file)
    sheets = sorted(book.sheets_metadata, key=lambda s: s.visible != SheetVisibleEnum.Visible)
    with book:
        yield {sheet.name: _other_rows(book, sheet.name) for sheet in sheets}


@contextmanager
def _xlsx_sheets(file: IO[bytes]) -> Iterator[dict[str, Iterator[Row]]]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about features that we do not read
        with _damage_refused():
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        parts: dict[str, list[Any]] = {}
        for sheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
            continued = _CONTINUED.fullmatch(sheet.title)
            parts.setdefault(continued[1] if continued else sheet.title, []).append(sheet)
        try:
            yield {
                title: chain.from_iterable(map(_xlsx_rows, part)) for title, part in parts.items()
            }
        finally:
            book.close()


@contextmanager
def _damage_refused() -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, GeneratorExit):
        raise
    except PasswordError:
        raise InputError("is protected by a password; save a copy without one") from None
    except BaseException:  # noqa: BLE001 (a damaged part causes anything, even a panic in Rust)
        raise InputError("is damaged, or is not a workbook; save it again") from None


def _is_xlsx(file: IO[bytes]) -> bool:
    """Also refuses an archive that is no workbook, or that would fill the memory."""
    with zipfile.ZipFile(file) as archive:
        parts = archive.infolist()
        is_xlsx = any(part.filename.endswith("workbook.xml") for part in parts)
        if not (is_xlsx or {"xl/workbook.bin", "META-INF/manifest.xml"} & set(archive.namelist())):
            raise InputError("is an archive but not a workbook; unpack it first")
        unpacked = sum(part.file_size for part in parts)
        streamed = sum(
            part.file_size for part in parts if is_xlsx and "worksheets/" in part.filename
        )
        packed = file.seek(0, 2)
        if (
            unpacked > min(MAX_UNPACKED_BYTES, max(MAX_PACKING_RATIO * packed, 10_000_000))
            or unpacked - streamed > MAX_SHARED_BYTES
        ):
            raise InputError(
                f"would unpack to {unpacked / 1e6:.0f} MB, past the limit for a workbook of its "
                "size; save the sheet as CSV"
            )
        for part in parts:
            with archive.open(part) as content:
                if b"<!ENTITY" in content.read(65536).replace(b"\0", b""):
                    raise InputError("declares XML entities, which no spreadsheet does")
    return is_xlsx


def _other_rows(book: CalamineWorkbook, title: str) -> Iterator[Row]:
    with _damage_refused():
        sheet = book.get_sheet_by_name(title)
        if sheet.end and sheet.end[1] >= MAX_COLUMNS:
            raise InputError(f"has more than the limit of {MAX_COLUMNS} columns")
        for number, values in enumerate(sheet.to_python(skip_empty_area=False), 1):
            yield number, list(map(_spelled, values))


def _xlsx_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state them wrongly, which would hide rows
    with _damage_refused():
        for number, cells in enumerate(sheet.iter_rows(), 1):
            if len(cells) > MAX_COLUMNS:
                raise too_wide(number)
            if number > MAX_SHEET_ROWS:
                raise InputError(f"has more than the {MAX_SHEET_ROWS:,} rows that fit in a sheet")
            yield number, list(map(_shown, cells))


def _shown(cell: Any) -> str:
    is_number = type(cell.value) in (int, float)
    if is_number and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
        return f"{_plain(round(cell.value * 100, 12))} %"
    return _spelled(cell.value)


def _spelled(value: Any) -> str:
    if value is None:
        return ""
    if type(value) in (int, float):
        return _plain(value)
    if isinstance(value, datetime) and value.year <= 1900:  # a duration of a day or more
        value -= datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        minutes, milliseconds = divmod(round(abs(value.total_seconds()) * 1000), 60_000)
        sign = "-" if value.days < 0 else ""
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
    return value.isoformat() if isinstance(value, datetime | time) else str(value)


def _plain(number: float) -> str:
    """1.234 as "1.2340", which cannot be taken for thousands."""
    text = repr(number).removesuffix(".0")
    return text + "0" if text[-4:-3] == "." and "e" not in text else text
