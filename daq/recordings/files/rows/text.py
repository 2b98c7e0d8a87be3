"""Rows from delimited text, in whatever encoding and with whatever separator it was saved."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice

from daq.core.errors import InputError
from daq.recordings.files.cells.stamps import is_value
from daq.recordings.files.common import (
    MAX_COLUMNS,
    MAX_FILE_BYTES,
    MAX_LINE_CHARACTERS,
    Row,
    too_wide,
)

_SAMPLE_CHARACTERS = 400_000
_SAMPLE_LINES = 200
_ROWS_A_BATCH = 200
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WIDE_GAPS, _GAPS = "wide gaps", "spaces"
_GAP_PATTERNS = {
    _WIDE_GAPS: re.compile(r'"[^"]*"|\S+(?: \S+)*'),
    # A unit in brackets, or AM or PM, belongs to the word before it.
    _GAPS: re.compile(r'"[^"]*"|\S+(?: +(?:\([^)]{,40}\)|\[[^\]]{,40}\]|[AP]M\b))*'),
}
_SEPARATORS = ("\t", ";", "|", ",", _WIDE_GAPS, _GAPS)  # the least likely in a cell come first
_LETTER_OR_DIGIT = re.compile(r"[^\W_]")
_LETTER = re.compile(r"[^\W\d_]")


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("windows-text", _as_windows_text)


class TextFile:
    def __init__(self, file: io.BufferedReader, encoding: str | None) -> None:
        self.encoding = _encoding(file.peek(4096)[:4096], encoding)
        errors = "windows-text" if self.encoding == "utf-8" else "replace"
        try:
            self._lines = chain.from_iterable(
                _blocks(io.TextIOWrapper(file, self.encoding, errors))
            )
        except LookupError:
            raise InputError(f'--encoding: "{encoding}" is not known; try cp1252') from None
        self._sample: list[str] = []
        size = 0
        for line in self._lines:
            self._sample.append(line)
            if (size := size + len(line)) > _SAMPLE_CHARACTERS:
                break
        if not any(map(str.strip, self._sample)):
            raise InputError("is empty")
        self.separator = _separator(self._sample)

    def rows(self) -> Iterator[Row]:
        lines = chain(self._sample, self._lines)
        if self.separator in _GAP_PATTERNS:
            return _spaced(lines, self.separator)
        return chain.from_iterable(_delimited(lines, self.separator))


def _encoding(start: bytes, named: str | None) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if named:
        return named
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start.rstrip(b"\0") or start)) > len(start) / 50:
        raise InputError("is not text or a workbook; export it as CSV")
    return "utf-8"


def _blocks(file: io.TextIOWrapper) -> Iterator[list[str]]:
    """Whole lines, many at a time, since a check of each one would slow a long file."""
    number = size = 0
    try:
        while block := file.read(MAX_LINE_CHARACTERS):
            block += file.readline(MAX_LINE_CHARACTERS + 1)
            lines = io.StringIO(block, newline="\n").readlines()
            number += len(lines)
            size += len(block)
            if len(lines[-1]) > MAX_LINE_CHARACTERS:
                limit = f"{MAX_LINE_CHARACTERS:,} characters"
                raise InputError(f"line {number} is longer than the limit of {limit}")
            if size > MAX_FILE_BYTES:  # a pipe does not tell its size beforehand
                raise InputError(f"is larger than the limit of {MAX_FILE_BYTES / 1e9:g} GB")
            if "\ufeff" in block or "\0" in block:  # left where files were joined, or power was cut
                lines = [line.lstrip("\ufeff\0") for line in lines]
            yield lines
    except UnicodeError:
        raise InputError(f"is not {file.encoding} text; name its --encoding") from None
    finally:
        file.close()


def _delimited(lines: Iterable[str], separator: str) -> Iterator[Iterable[Row]]:
    """Rows, a batch at a time."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    while True:
        number = reader.line_num + 1
        batch: list[list[str]] = []
        try:
            batch.extend(islice(reader, _ROWS_A_BATCH))
        except csv.Error:  # a cell that has grown past the csv module's limit
            yield _numbered(batch, number, separator)
            raise _unclosed(number + sum(map(_line_count, batch))) from None
        if not batch:
            return
        is_plain = reader.line_num < number + len(batch) and max(map(len, batch)) <= MAX_COLUMNS
        yield enumerate(batch, number) if is_plain else _numbered(batch, number, separator)


def _numbered(batch: list[list[str]], number: int, separator: str) -> Iterator[Row]:
    """For a batch in which a cell may span lines, or a row be too wide."""
    swallowed_row = re.compile(rf"\n *\d[^\n]*{re.escape(separator)}")
    for cells in batch:
        if len(cells) > MAX_COLUMNS:
            raise too_wide(number)
        if any(map(swallowed_row.search, cells)):
            raise _unclosed(number)
        yield number, cells
        number += _line_count(cells)


def _line_count(cells: list[str]) -> int:
    return 1 + sum(cell.count("\n") for cell in cells)


def _unclosed(line: int) -> InputError:
    return InputError(f"line {line} opens a quotation mark that it does not close")


def _spaced(lines: Iterable[str], gap: str) -> Iterator[Row]:
    for number, cells in enumerate(map(_splitter(gap), lines), 1):
        if len(cells) > MAX_COLUMNS:
            raise too_wide(number)
        yield number, cells


def _splitter(separator: str) -> Callable[[str], list[str]]:
    if pattern := _GAP_PATTERNS.get(separator):
        # The mark before a commented header is no heading.
        return lambda line: [c.strip('"') for c in pattern.findall(re.sub(r"^# +", "#", line))]
    return lambda line: next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _separator(sample: list[str]) -> str:
    """The one that the file declares, or else one that gives a header and rows of values."""
    if declared := re.match(r'"?sep=([^\w"\n])', sample[0], re.IGNORECASE):
        return declared[1]
    filled = [line for line in sample if _LETTER_OR_DIGIT.search(line)]
    lines = filled[:: len(filled) // _SAMPLE_LINES + 1]
    worded = [line for line in filled if _LETTER.search(line)]
    worded = worded[:_SAMPLE_LINES] + worded[_SAMPLE_LINES :: len(worded) // _SAMPLE_LINES + 1]
    scores = {}
    for separator in _SEPARATORS:
        split = _splitter(separator)
        if not worded or any(len(split(line)) > 1 for line in worded):
            scores[separator] = sum(_has_two_values(split(line)) for line in lines)
    best = max(scores.values(), default=0)
    if best == 0:
        return max(",;\t|", key=lambda separator: sum(separator in line for line in lines))
    return next(separator for separator, score in scores.items() if score >= best / 2)


def _has_two_values(cells: list[str]) -> bool:
    values = filter(is_value, cells)
    return next(values, None) is not None and next(values, None) is not None
