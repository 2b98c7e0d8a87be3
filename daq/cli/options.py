"""Options and output that several commands share."""

import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from daq.core.errors import InputError
from daq.display.terminal import printable

ConfigFile = Annotated[
    Path, typer.Option("-c", "--config", metavar="FILE", help="The config file.")
]
OptionalConfigFile = Annotated[
    Path | None, typer.Option("-c", "--config", metavar="FILE", help="The config file.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print only JSON.")]
Altitude = Annotated[
    str | None,
    typer.Option(metavar="VALUE", help='Estimate the pressure from this, such as "1600 m".'),
]
Duration = Annotated[
    str | None, typer.Option(metavar="TIME", help='Stop after this long, such as "20 min".')
]


def quantity(option: str, text: str, unit: str) -> float:
    """An option's value, such as "20 min", as a number in `unit`."""
    from drivers.units import UnitError, parse

    try:
        return parse(text, unit)
    except UnitError as error:
        raise InputError(f"{option}: {error}") from None


def duration_s(text: str | None) -> float | None:
    if text is None:
        return None
    seconds = quantity("--duration", text, "s")
    if seconds <= 0:
        raise InputError("--duration: must be above zero")
    return seconds


def user_name() -> str:
    """Who is recorded as having given a command: the login, as it was before any sudo."""
    import getpass

    with suppress(KeyError, OSError):  # a container's user may have no name
        return (os.environ.get("SUDO_USER") or getpass.getuser())[:100]
    return ""


def print_json(data: object) -> None:
    import json

    print(json.dumps(data, allow_nan=False), flush=True)


def print_table(headings: list[str], rows: list[list[str]], title: str | None = None) -> None:
    """Cells are shown as they are: users' text is never read as markup or escape codes."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, show_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    width = None if sys.stdout.isatty() else 200
    Console(markup=False, highlight=False, emoji=False, width=width).print(table)


def tell(message: str) -> None:
    """A note for the user, kept off stdout. A file's name or a mark cannot steer the terminal."""
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def tell_notes(notes: Iterable[str]) -> None:
    for note in notes:
        tell(f"note: {note}")
