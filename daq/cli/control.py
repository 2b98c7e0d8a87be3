"""run, and the commands that reach a running daemon."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from daq.cli import options
from daq.cli.options import AsJson, ConfigFile, Duration
from daq.core.errors import InputError, OxydaqError

app = typer.Typer()
session = typer.Typer(help="Start or end a named session.", no_args_is_help=True)
app.add_typer(session, name="session")
alarm = typer.Typer(help="Acknowledge an alarm, or pause low-DO alarms.", no_args_is_help=True)
app.add_typer(alarm, name="alarm")


@app.command()
def run(config_file: ConfigFile, duration: Duration = None) -> None:
    """Start the daemon: read, store, estimate and publish."""
    import asyncio

    from daq.config.file import load_config
    from daq.service.runtime import log_to_stderr, run_service

    duration_s = options.duration_s(duration)
    config = load_config(config_file)
    log_to_stderr()
    asyncio.run(run_service(config, duration_s))


@app.command()
def status(config_file: ConfigFile, as_json: AsJson = False) -> None:
    """Show the latest estimate, readings and alarms."""
    from daq.config.file import load_config
    from daq.display.units import in_units
    from daq.service import client, view

    config = load_config(config_file)
    state = client.state_of(config)
    if as_json:
        options.print_json(state)
        return
    print("\n".join(view.summary(state)))
    for headings, rows in view.tables(in_units(state, config.report.units)):
        print()
        options.print_table(headings, rows)


@app.command()
def mark(
    text: Annotated[list[str], typer.Argument(metavar="TEXT", help="What you did, or any note.")],
    config_file: ConfigFile,
) -> None:
    """Record what you do at the tank, such as "air off".

    The estimator acts on "air off", "air on", "air change", "dose", "sulfite", "reference air",
    "off-gas", "position NAME" and "moving". Any other text is kept as a note, as is all that
    begins with "note:".
    """
    send(config_file, command="mark", text=" ".join(text))


@app.command()
def enter(
    device: Annotated[str, typer.Argument(metavar="DEVICE", help="Its name in the config.")],
    value: Annotated[list[str], typer.Argument(metavar="VALUE", help="The number on its scale.")],
    config_file: ConfigFile,
) -> None:
    """Enter a rotameter's reading, as its scale shows it.

    At a terminal, you are asked to confirm a reading that is far from the last one.
    """
    from daq.core.commands import Unconfirmed

    entry = {"command": "enter", "device": device, "value": " ".join(value)}
    try:
        send(config_file, **entry, ask=sys.stdin is not None and sys.stdin.isatty())
    except Unconfirmed as question:
        options.tell(f"{question} [y/N]")
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise OxydaqError("nothing was entered") from None
        send(config_file, **entry)


@alarm.command()
def acknowledge(
    name: Annotated[str, typer.Argument(metavar="NAME", help="As `oxydaq status` shows it.")],
    config_file: ConfigFile,
) -> None:
    """Record that someone has seen an alarm. It stays active until its cause is gone."""
    send(config_file, command="acknowledge", alarm=name)


@alarm.command()
def pause(
    duration: Annotated[str, typer.Argument(metavar="TIME", help='Up to "4 h"; "0 s" ends it.')],
    config_file: ConfigFile,
) -> None:
    """Raise no low-DO alarm for a time, as during a dose of sulfite."""
    duration_s = options.quantity("TIME", duration, "s")
    if not 0 <= duration_s <= 4 * 3600:
        raise InputError('TIME: should be between "0 s" and "4 h"')
    send(config_file, command="pause", duration_s=duration_s)


@session.command()
def start(
    name: Annotated[str, typer.Argument(metavar="NAME", help="Any text.")], config_file: ConfigFile
) -> None:
    """End the open session, and log to a new one of this name."""
    send(config_file, command="start", name=name)


@session.command()
def end(config_file: ConfigFile) -> None:
    """End the named session. Logging goes on in an unnamed one."""
    send(config_file, command="end")


def send(config_file: Path, **fields: object) -> None:
    import json

    from daq.config.file import load_config
    from daq.core.commands import parse_request
    from daq.display.terminal import printable
    from daq.service import client

    command = parse_request(json.dumps(fields | {"by": options.user_name()}))
    print(printable(client.send(load_config(config_file), command)))
