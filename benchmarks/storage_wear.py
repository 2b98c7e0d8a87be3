"""Bytes that the store sends to the disk, and keeps, for a usual rig.

python -m benchmarks.storage_wear [CHECKOUT]

CHECKOUT is another version of oxydaq to measure beside this one, such as the first release. So the
logging runs in a process of its own, and uses only what every version's writer has.
"""

import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
from itertools import cycle, groupby, islice
from pathlib import Path

from daq.config.storage import StorageConfig
from daq.core.session import Json, iso_time
from daq.store.writer import Writer

OURS = str(Path(__file__).parent.parent)
HOURS = 2
START_UNIX_S = 1.8e9
_TURN_S = 0.023  # from one device's poll to the next


def save_sample(folder: Path) -> None:
    from benchmarks.storage import usual_rig  # another version may lack it

    (folder / "sample").write_bytes(pickle.dumps(list(usual_rig("offgas", 1800))))


def log_with(checkout: str, path: Path, interval_s: int) -> Json:
    """Has that version log the sample that is saved in the database's folder."""
    command = [sys.executable, "-P", __file__, str(path), str(interval_s)]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": checkout}))


def bytes_sent_to_disk() -> int:
    lines = Path("/proc/self/io").read_text().splitlines()
    return int(dict(line.split(": ") for line in lines)["write_bytes"])


def log(path: Path, interval_s: int) -> Json:
    """Flat out, with the commits and syncs that real time would bring."""
    sample = pickle.loads(path.with_name("sample").read_bytes())
    now_s, storage, options = 0.0, StorageConfig(path=path), {}
    if "commit_interval_s" in StorageConfig.model_fields:
        storage = storage.model_copy(update={"commit_interval_s": 300})  # so only on a flush
        options = {"clock": lambda: now_s}
    before, began_s = bytes_sent_to_disk(), time.process_time()
    with Writer(storage, **options) as writer:
        writer.open_session(
            [each.channel for each in sample[0][0]], {}, started_unix_s=START_UNIX_S
        )
        for second, (readings, made) in enumerate(islice(cycle(sample), HOURS * 3600)):
            for turn, (_, poll) in enumerate(groupby(readings, lambda each: each.channel.device)):
                now_s = round(second + _TURN_S * turn, 3)
                writer.add_readings([each._replace(elapsed_s=now_s) for each in poll])
            for each in made:
                times = {"elapsed_s": now_s, "time": iso_time(START_UNIX_S + now_s)}
                writer.add_estimate(each | times)
            if second % 5 == 0:  # as the MQTT feed does
                writer.set_state("feed", {"tail": [1, second * 1000, 0], "other": "x" * 250})
            if second % interval_s == 0:
                writer.flush(60)
    return {
        "MB written a day": (bytes_sent_to_disk() - before) * 24 / HOURS / 1e6,
        "bytes a reading": path.stat().st_size / writer.health().written,
        "ms of CPU for each second logged": (time.process_time() - began_s) / HOURS / 3.6,
    }


def main(folder: Path, checkout: str | None) -> None:
    # At the default of 0.9 s, one commit in ten finds nothing new, so 1 s writes the same.
    cases = [("default", OURS, 1), *((f"{s} s", OURS, s) for s in (60, 90, 120))]
    save_sample(folder)
    for number, (name, tree, interval_s) in enumerate([*cases, (checkout, checkout, 1)]):
        if tree:
            figures = log_with(tree, folder / f"{number}.db", interval_s)
            print(f"{name}:", ", ".join(f"{v:.1f} {k}" for k, v in figures.items()), flush=True)


if __name__ == "__main__":
    if len(sys.argv) == 3:
        print(json.dumps(log(Path(sys.argv[1]), int(sys.argv[2]))))
    else:
        with tempfile.TemporaryDirectory(dir="/var/tmp") as name:  # /tmp may be in memory
            main(Path(name), sys.argv[1] if sys.argv[1:] else None)
