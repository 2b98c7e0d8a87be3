"""Numbers in registers, and the fewest requests that fetch them."""

import struct
from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple, TypeAlias

from drivers.modbus.frames import MAX_REGISTERS, RegisterTable

NumberType: TypeAlias = Literal["int16", "uint16", "int32", "uint32", "float32", "float64"]
# The bytes as they come on the wire; A is the most significant.
Order: TypeAlias = Literal["ABCD", "CDAB", "BADC", "DCBA"]
Decoder: TypeAlias = Callable[[bytes, int], float]

_FORMATS = {
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "float32": "f",
    "float64": "d",
}


class Span(NamedTuple):
    table: RegisterTable
    address: int
    length: int

    @property
    def end(self) -> int:
        return self.address + self.length

    def holds(self, other: "Span") -> bool:
        return self.table == other.table and self.address <= other.address and other.end <= self.end


def width(type_: NumberType) -> int:
    """In registers."""
    return struct.calcsize(">" + _FORMATS[type_]) // 2


def decoder(type_: NumberType, order: Order) -> Decoder:
    """A function of a reply's data and an offset in bytes."""
    layout = struct.Struct((">" if order in ("ABCD", "BADC") else "<") + _FORMATS[type_])
    if order in ("ABCD", "DCBA"):
        return lambda data, offset: layout.unpack_from(data, offset)[0]
    swapped = [index ^ 1 for index in range(layout.size)]
    return lambda data, offset: layout.unpack(bytes([data[offset + i] for i in swapped]))[0]


def plan(wanted: Iterable[Span], blocks: Sequence[Span], *, merge: bool = True) -> list[Span]:
    """The reads that cover `wanted`: a block where one holds a span, and never across a gap."""
    whole: set[Span] = set()
    loose: list[Span] = []
    for span in sorted(set(wanted)):
        last = loose[-1] if loose else None
        if block := next((block for block in blocks if block.holds(span)), None):
            whole.add(block)
        elif (
            merge
            and last
            and last.table == span.table
            and span.address <= last.end
            and span.end - last.address <= MAX_REGISTERS
        ):
            loose[-1] = last._replace(length=max(last.end, span.end) - last.address)
        else:
            loose.append(span)
    return sorted([*whole, *loose])
