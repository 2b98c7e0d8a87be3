"""Kills a real daemon at random moments, and checks the database after each kill.

python -m benchmarks.kills [KILLS]

The checks use sqlite3 alone and never write, so each daemon meets the file as the kill left it.
"""

import random
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from datetime import datetime
from pathlib import Path
from statistics import median

from simulators.rig import Rig
from simulators.scenarios import SCENARIOS

POLL_INTERVAL_S = 0.1


def query(database: Path, statement: str) -> list[tuple]:
    """Nothing, if the daemon has not made its tables yet."""
    if not Path(f"{database}-wal").exists():
        return []
    with closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True)) as connection:
        if not connection.execute("SELECT 1 FROM sqlite_master").fetchone():
            return []
        return connection.execute(statement).fetchall()


def samples(database: Path) -> list[tuple]:
    return query(database, "SELECT * FROM samples ORDER BY key")


def start(config: Path, *options: str) -> subprocess.Popen:
    command = [sys.executable, "-m", "daq", "run", "-c", str(config), *options]
    with (config.parent / "daemon.log").open("a") as log:
        return subprocess.Popen(command, stdout=log, stderr=log)


def kill_once(
    config: Path, database: Path, chance: random.Random
) -> tuple[bool, int, float | None]:
    """Whether the file is sound, how many committed readings it lacks, and the last one's age."""
    before = samples(database)
    daemon = start(config)
    try:
        is_logging = chance.random() > 0.2  # the other kills fall anywhere in the start
        while is_logging and len(samples(database)) <= len(before) and daemon.poll() is None:
            time.sleep(0.1)
        time.sleep(chance.uniform(0, 2))
        committed = samples(database)
        if daemon.poll() is not None:
            sys.exit(f"the daemon ended by itself:\n{(config.parent / 'daemon.log').read_text()}")
    finally:
        killed_at = time.time()
        daemon.kill()
        daemon.wait()
    is_sound = query(database, "PRAGMA integrity_check") in ([("ok",)], [])
    lost = len({*before, *committed} - set(samples(database)))
    if not is_logging:
        return is_sound, lost, None
    [(last,)] = query(
        database, "SELECT max(time) FROM readings WHERE session = (SELECT max(id) FROM sessions)"
    )
    return is_sound, lost, killed_at - datetime.fromisoformat(last).timestamp()


def main(folder: Path, kills: int) -> bool:
    chance, database = random.Random(1), folder / "oxydaq.db"
    with Rig(folder, SCENARIOS["offgas"].polled_every(POLL_INTERVAL_S)) as rig:
        config = rig.write_config()
        sound, lost, ages = zip(
            *(kill_once(config, database, chance) for _ in range(kills)), strict=True
        )
        count = len(samples(database))
        status = start(config, "--duration", "2 s").wait()
    with closing(sqlite3.connect(database)) as connection:
        endings = dict(connection.execute("SELECT ended, count(*) FROM sessions GROUP BY ended"))
    set_aside = list(folder.glob("*.corrupt-*"))
    ages_s = [age for age in ages if age is not None]
    print(f"kills: {kills}, of which {len(ages_s)} while logging and the rest around the start")
    print(f"sound afterwards: {sum(sound)}; files set aside: {len(set_aside)}")
    print(f"committed readings lost: {sum(lost)} of {count}")
    print(f"last stored reading before a kill: {median(ages_s):.2f} s, at most {max(ages_s):.2f} s")
    print(f"sessions after one more start and a clean stop: {endings}")
    return all(sound) and not (any(lost) or set_aside or status or None in endings)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        sys.exit(not main(Path(name), int(sys.argv[1]) if sys.argv[1:] else 100))
