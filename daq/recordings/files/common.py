"""What every step of reading a file shares: its limits, and how it speaks to the user."""

import re
from collections.abc import Iterable
from enum import IntEnum
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from daq.core.errors import InputError

MAX_FILE_BYTES = 2_000_000_000
MAX_LINE_CHARACTERS = 100_000
MAX_COLUMNS = 1000
MAX_CELLS = 150_000_000  # in the columns that are kept
MAX_PREAMBLE_LINES = 5000

TIME_FORMAT_ADVICE = 'give its form, as in --time-format "%d.%m.%Y %H:%M:%S"'

_FORMULA = re.compile(r"""(^|;)([ "]*[-=+@'])""")  # a quote too, so that ours can be told from it

Row: TypeAlias = tuple[int, list[str]]  # its line number, and its cells
Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.integer]
Mask: TypeAlias = NDArray[np.bool_]


class Stage(IntEnum):
    """How far the reading got. Of several sheets that fail, the furthest one is reported."""

    NO_ROWS = 0
    NO_HEADER = 1
    NO_DO = 2


class NothingToRead(InputError):
    """There is no table of DO here, though another sheet may have one."""

    def __init__(self, message: str, progress: Stage = Stage.NO_ROWS) -> None:
        super().__init__(message)
        self.progress = progress


def too_wide(line: int) -> InputError:
    return InputError(f"line {line} has more than the limit of {MAX_COLUMNS} columns")


class Notes(dict[str, None]):
    """What was assumed or mended, each said once."""

    def add(self, note: str) -> None:
        self[note] = None


def printable(text: str) -> str:
    """One line, with nothing in it that a terminal would act on."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def guarded(text: str) -> str:
    """Text that a spreadsheet will not run, even one that splits the line at semicolons."""
    return _FORMULA.sub(r"\1'\2", text if text.isprintable() else printable(text))


def unguarded(text: str) -> str:
    return re.sub(r"(^|;)'", r"\1", text)


def quoted(text: str) -> str:
    text = printable(text[:200])
    return f'"{text[:77]}..."' if len(text) > 80 else f'"{text}"'


def listed(texts: Iterable[str], most: int = 8) -> str:
    shown = list(dict.fromkeys(filter(None, texts)))
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(map(quoted, shown[:most])) + rest


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
