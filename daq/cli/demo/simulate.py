"""The simulated instruments with no daemon: live on their ports, or as a recording."""

import asyncio
import shlex
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

from daq.cli.demo.workdir import as_input_error, leave_config
from daq.core.errors import InputError
from daq.service.runtime import stop_on_signals
from simulators.config import tank_tables, write_whole
from simulators.recording import csv_lines
from simulators.rig import Rig
from simulators.scenarios import Scenario

MAX_RECORDING_S = 24 * 3600


def run_instruments(scenario: Scenario, folder: Path, duration_s: float | None) -> None:
    asyncio.run(_serve(scenario, folder, duration_s))


async def _serve(scenario: Scenario, folder: Path, duration_s: float | None) -> None:
    stop = stop_on_signals(duration_s)
    with ExitStack() as stack:
        with as_input_error(folder):
            rig = stack.enter_context(Rig(folder, scenario))
        config = leave_config(scenario, folder, rig.tables())
        lines = [scenario.about, _truth(scenario)]
        lines += [f"  {i.name:7} {i.profile:18} {rig.port(i.bus)}" for i in scenario.instruments]
        lines.append(f"Until Ctrl-C, read them with: oxydaq run -c {shlex.quote(str(config))}")
        print("\n".join(lines), flush=True)
        await stop.wait()


def write_recording(scenario: Scenario, folder: Path, duration_s: float) -> None:
    if not 1 <= duration_s <= MAX_RECORDING_S:
        raise InputError("--record: must be between 1 s and 24 h")
    path = folder / "recording.csv"
    if path.exists() and not _is_recording_of(scenario, path):
        raise InputError(f"{path}: was not written by this scenario; move it, or use another --dir")
    config = leave_config(scenario, folder, tank_tables(scenario))
    with as_input_error(folder):
        write_whole(path, "".join(csv_lines(scenario, duration_s)))
    replay = shlex.join(["oxydaq", "replay", str(path), "-c", str(config)])
    print(scenario.about, _truth(scenario), f"Recorded. Try: {replay}", sep="\n")


def _is_recording_of(scenario: Scenario, path: Path) -> bool:
    """The noise is seeded, so every recording of a scenario starts with the same lines."""
    with as_input_error(path), path.open(encoding="utf-8", errors="replace") as file:
        return list(islice(file, 3)) == list(csv_lines(scenario, 1))


def _truth(scenario: Scenario) -> str:
    tank = scenario.tank
    when = " at the start" if tank.control else ""
    return (
        f"The truth{when}: KLa {tank.kla_per_h:g} 1/h, C*∞ {tank.c_inf_mg_l:.2f} mg/L, "
        f"OUR {tank.our_mg_l_h:g} mg/L/h."
    )
