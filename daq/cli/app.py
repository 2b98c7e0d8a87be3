"""The oxydaq command."""

import io
import os
import sys
from typing import Annotated, cast

import typer

from daq.cli import (
    calculations,
    commission,
    control,
    corrections,
    database,
    demo,
    recordings,
    reports,
)
from daq.cli.options import tell
from daq.core.errors import OxydaqError

# Typer exports only this one kind of usage error, and not the class that they all share.
_UsageError = cast(type[typer.BadParameter], typer.BadParameter.__base__)

app = typer.Typer(
    help="Log an aeration test tank, and estimate its oxygen transfer coefficient (KLa), "
    "saturation DO (C*∞) and oxygen uptake rate (OUR) as the readings arrive.",
    epilog="Start with `oxydaq demo`. Every command has its own --help.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for group in (demo, control, corrections, commission, database, recordings, reports, calculations):
    app.add_typer(group.app)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print("oxydaq", version("oxydaq"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def _tell_usage(error: typer.BadParameter) -> None:
    message = error.format_message()
    if message.startswith("Usage:"):  # no command was given, so this is the help
        error.show()
        return
    tell("oxydaq: " + " ".join(message.replace("Value error, ", "").split()))
    tell(f"See `{error.ctx.command_path if error.ctx else 'oxydaq'} --help`.")


def main() -> None:
    # The fits are small: BLAS threads would only spin, and take memory and a core from polling.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal that is not UTF-8 has no ∞
    try:
        sys.exit(app(prog_name="oxydaq", standalone_mode=False))
    except _UsageError as error:
        _tell_usage(error)
        sys.exit(error.exit_code)
    except OxydaqError as error:
        tell(f"oxydaq: {error}")
        sys.exit(error.exit_code)
