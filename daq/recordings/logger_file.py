"""A delimited file with units in its header."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

from daq.errors import InputError
from daq.recordings.options import FileOptions
from daq.session import Item, Recording, Timeline
from drivers.reading import Channel, Quantity, Reading
from drivers.units import convert


def read_plain(path: Path, options: FileOptions) -> Recording:
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
        header, *rows = csv.reader(lines, delimiter="\t" if "\t" in lines[0] else ",")
        units = [(re.findall(r"\((.*)\)", heading) or [""])[0] for heading in header]
        times = [convert(float(row[0]), units[0] or "d", "s") for row in rows]
        times = [round(time - (0 if units[0] else times[0]), 3) for time in times]
        columns = {}
        for index, heading in enumerate(header):
            if heading.lower().startswith("do"):
                kind = Quantity.DO_SATURATION if "%" in heading else Quantity.DO
                channel = Channel.of(f"do{len(columns) + 1}", kind)
                columns[channel] = [convert(float(r[index]), units[index], kind.unit) for r in rows]
    except (OSError, ValueError, IndexError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from None

    def items() -> Iterator[Item]:
        for row, time in enumerate(times):
            yield from (Reading(channel, time, values[row]) for channel, values in columns.items())

    return Recording(path.name, tuple(columns), Timeline(), (times[0], times[-1]), items)
