"""Making small files, and reading back what matters about them."""

import math
import random
import re
from datetime import datetime, timedelta

from daq.config.file import load_config
from daq.core.session import Mark
from daq.recordings.files.reader import read_file
from daq.recordings.inspection import describe
from daq.recordings.options import FileOptions
from daq.recordings.source import open_source

START = datetime(2025, 8, 21, 14, 30)


def read(folder, content, config=None, **options):
    path = folder / "log.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return open_source(str(path), config or load_config(None), FileOptions(**options))


def points(recording):
    """(elapsed seconds, value) by channel id."""
    found = {channel.id: [] for channel in recording.channels}
    for item in recording.items():
        if not isinstance(item, Mark):
            value = None if item.value is None else round(item.value, 9)
            found[item.channel.id].append((item.elapsed_s, value))
    return found


def notes(recording):
    return "\n".join(recording.notes)


def inspected(folder, content, **options):
    """What `inspect --json` prints."""
    path = folder / "log.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return describe(read_file(path, FileOptions(**options)))


def probes(recording):
    """The points of each channel of DO in mg/L."""
    return {name: found for name, found in points(recording).items() if name.endswith(".do")}


def curve(kla_per_h, step_s=20, count=40, noise_mg_l=0.01, seed=0):
    """(seconds, mg/L) of a reaeration from 1 to 9 mg/L, to a thousandth."""
    noise = random.Random(f"{seed} {kla_per_h}")
    return [
        (s, round(9 - 8 * math.exp(-kla_per_h * s / 3600) + noise.gauss(0, noise_mg_l), 3))
        for s in range(0, count * step_s, step_s)
    ]


def stamp(second, spelling="%Y-%m-%d %H:%M:%S"):
    return (START + timedelta(seconds=second)).strftime(spelling)


def table(*rows, separator=","):
    """Each row is a line of text, or its cells."""
    lines = (row if isinstance(row, str) else separator.join(map(str, row)) for row in rows)
    return "\n".join(lines) + "\n"


def advice(message):
    """The text of each --column that a message offers."""
    return re.findall(r'--column "([^"]+)"', message)
