"""demo and simulate: the only commands that use the simulators."""

from pathlib import Path
from typing import Annotated

import typer

from daq.cli import options
from daq.cli.options import Duration

app = typer.Typer()

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="clean-water, sludge, offgas or plant.")
]


@app.command()
def demo(
    scenario: ScenarioName = "clean-water",
    folder: Annotated[
        Path | None,
        typer.Option("--dir", metavar="DIR", help="Keep the config and the database here."),
    ] = None,
    duration: Duration = None,
) -> None:
    """Try oxydaq on a simulated tank, with its live page and MQTT."""
    from daq.cli.demo.run import run_demo
    from daq.cli.demo.workdir import claimed, find_scenario

    chosen, duration_s = find_scenario(scenario), options.duration_s(duration)
    with claimed(folder) as workplace:
        run_demo(chosen, workplace, duration_s, is_kept=folder is not None)


@app.command()
def simulate(
    scenario: ScenarioName,
    folder: Annotated[
        Path, typer.Option("--dir", metavar="DIR", help="Where the ports and config.toml go.")
    ],
    duration: Duration = None,
    record: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Instead, write a recording of this length to DIR/recording.csv."
        ),
    ] = None,
) -> None:
    """Run simulated instruments, and write a config for them."""
    from daq.cli.demo.simulate import run_instruments, write_recording
    from daq.cli.demo.workdir import claimed, find_scenario
    from daq.core.errors import InputError

    chosen, duration_s = find_scenario(scenario), options.duration_s(duration)
    record_s = None if record is None else options.quantity("--record", record, "s")
    if record and duration:
        raise InputError("--duration: does not go with --record, which gives the length")
    with claimed(folder):
        if record_s is None:
            run_instruments(chosen, folder, duration_s)
        else:
            write_recording(chosen, folder, record_s)
