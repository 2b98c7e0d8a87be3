"""What the store costs: bytes a reading, and time to write and to read.

python -m benchmarks.storage
"""

import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path

from daq.config.storage import StorageConfig
from daq.config.tank import Settings
from daq.core.session import Json, Timeline
from daq.estimator.estimator import Estimator
from daq.store.history import estimate_history, reading_history
from daq.store.packing import headline
from daq.store.reader import Reader
from daq.store.writer import Writer
from drivers.reading import Channel, Quantity, Reading
from simulators.config import tank_tables
from simulators.scenarios import SCENARIOS
from simulators.tank import Tank

PROBES = 4
CHANNELS = (
    *(Channel.of(f"do{n}", q) for n in range(PROBES) for q in (Quantity.DO, Quantity.TEMPERATURE)),
    Channel.of("air", Quantity.AIR_FLOW),
    Channel.of("offgas", Quantity.OFFGAS_O2),
)
Second = tuple[list[Reading], list[Json]]


def usual_rig(scenario_name: str, seconds: int) -> Iterator[Second]:
    """Values fill all 64 bits, which is the worst case for size."""
    scenario = SCENARIOS[scenario_name]
    tank = Tank(replace(scenario.tank, probes=scenario.tank.probes[:1] * PROBES))
    estimator = Estimator(Settings.from_snapshot(tank_tables(scenario)), Timeline([(0, 1.8e9)]))
    for second in range(seconds):
        tank.advance_to(second)
        values = [v for n in range(PROBES) for v in (tank.read_do_mg_l(n), 20.01 + second / 1e5)]
        values += tank.read_air_nm3_h(), tank.read_offgas_o2_pct()
        readings = [Reading(c, float(second), v) for c, v in zip(CHANNELS, values, strict=True)]
        yield readings, [estimate.as_json() for estimate in estimator.feed(readings)]


def log(path: Path, seconds: Iterator[Second], commit_every: int) -> int:
    with Writer(StorageConfig(path=path)) as writer:
        writer.open_session(CHANNELS, {}, started_unix_s=1.8e9)
        for second, (readings, estimates) in enumerate(seconds):
            writer.add_readings(readings)
            for estimate in estimates:
                writer.add_estimate(estimate)
            if second % commit_every == 0:
                writer.flush(60)
    assert not writer.health().lost
    return writer.health().written


def repeated(sample: list[Second], seconds: int) -> Iterator[Second]:
    for second, (readings, made) in enumerate(islice(cycle(sample), seconds)):
        moved = [estimate | {"elapsed_s": float(second)} for estimate in made]
        yield [Reading(r.channel, float(second), r.value) for r in readings], moved


def plain_table_s(path: Path, sample: list[Second], seconds: int) -> float:
    """The peer: sqlite3 alone, a row for each reading."""
    started = time.process_time()
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("CREATE TABLE r (ms, channel, value, PRIMARY KEY (ms, channel))")
        for readings, _ in repeated(sample, seconds):
            rows = [(round(r.elapsed_s * 1000), r.channel.id, r.value) for r in readings]
            connection.executemany("INSERT INTO r VALUES (?, ?, ?)", rows)
        connection.commit()
    return time.process_time() - started


def main(folder: Path) -> None:
    for name in SCENARIOS:
        sample = list(usual_rig(name, 1800))
        seconds = repeated(sample, 4 * 3600)
        count = log(path := folder / f"{name}.db", seconds, commit_every=100)
        print(f"{name}: {path.stat().st_size / count:.1f} bytes a reading, over 4 h")

    bare = [(readings, []) for readings, _ in sample]
    started = time.process_time()
    count = log(folder / "rate.db", repeated(bare, 50_000), commit_every=160)
    ours_s = time.process_time() - started
    ratio = ours_s / plain_table_s(folder / "plain.db", bare, 50_000)
    print(f"writing: {ours_s / count * 1e6:.1f} µs of CPU a reading, {ratio:.1f} × plain sqlite3")

    # Headlines are all that a chart reads, and a week of them is much quicker to make.
    brief = [(readings, [headline(each) for each in made]) for readings, made in sample]
    log(path := folder / "week.db", repeated(brief, 7 * 86400), commit_every=1000)
    print("with a week stored, in seconds of CPU:")
    reader = Reader(path)
    for what, work in {
        "history of readings": lambda: reading_history(reader, "last"),
        "history of estimates": lambda: estimate_history(reader, "last"),
        "reading one day": lambda: sum(1 for _ in reader.recording(1, end_s=86400).items()),
        "starting and stopping": lambda: Writer(StorageConfig(path=path)).close(),
    }.items():
        started = time.process_time()
        work()
        print(f"  {what}: {time.process_time() - started:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name:  # /tmp may be in memory
        main(Path(name))
