"""The estimator on public recordings. docs/maintainers/test-data.md says where each comes from."""

import csv
import math
from datetime import datetime
from pathlib import Path

import numpy as np

from daq.config.file import load_config
from daq.estimator.estimator import Estimator
from daq.recordings.source import open_source
from drivers.reading import Reading
from testbed.scoring import DO, estimates_of, score, scored_truths
from testbed.trials import AIR

PLANT_DAYS = ("one-set-point", "two-set-points", "timed-air")
NM3_H_PER_SCFM = 1.57
SETTLING_S = 3600.0


def replayed(path: Path, config_path: Path, until_s: float = math.inf) -> list:
    config = load_config(config_path)
    recording = open_source(str(path), config)
    estimator = Estimator(config.settings, recording.timeline)
    items = (item for item in recording.items() if item.elapsed_s <= until_s)
    return [*estimator.feed(items), estimator.finish()]


def score_plant_day(folder: Path, name: str, until_s: float = math.inf) -> dict:
    """A day of the IWA benchmark plant."""
    estimates = replayed(folder / f"{name}.csv", folder / "tank.toml", until_s)
    table = np.genfromtxt(folder / f"{name}-truth.csv", delimiter=",", names=True)
    truths = scored_truths(table["kla_per_h"], table["our_mg_l_h"], table["do_mg_l"])
    return {
        figure: score(estimates, table["elapsed_s"], truth, figure, SETTLING_S)
        for figure, truth in truths.items()
    }


def cornell_runs(folder: Path) -> dict[str, tuple[float, list]]:
    """By file: the published KLa, which is NaN for one run, and the estimates."""
    with (folder / "reference_fits.csv").open() as file:
        return {
            row["file"]: (
                float(row["published_logdeficit_kla_per_h"] or "nan"),
                replayed(folder / row["file"], folder / "tank.toml"),
            )
            for row in csv.DictReader(file)
        }


def boulder_zone(folder: Path, until_s: float = math.inf) -> list:
    """Zone 7 of the Boulder plant, whose historian wrote a file for each tag."""
    tags = (("DO", DO, 1.0), ("FLOW", AIR, NM3_H_PER_SCFM))
    rows = sorted(
        (
            datetime.strptime(row["TimeStamp"], "%m/%d/%Y %H:%M:%S"),
            channel,
            gain * float(row["Value"]),
        )
        for tag, channel, gain in tags
        for row in csv.DictReader((folder / f"BASIN3_7_{tag}.csv").read_text().splitlines())
    )
    readings = (Reading(each, (at - rows[0][0]).total_seconds(), value) for at, each, value in rows)
    settings = load_config(folder / "zone7.toml").settings
    return estimates_of(settings, (each for each in readings if each.elapsed_s <= until_s))
