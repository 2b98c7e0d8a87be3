"""The oxydaq command."""

import io
import os
import sys

import typer

from daq.cli import commission, control, database, demo, recordings, reports
from daq.cli.options import tell
from daq.errors import OxydaqError

app = typer.Typer(
    help="Log an aeration test tank, and estimate KLa, C*∞ and OUR as the readings arrive.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for group in (demo, control, commission, database, recordings, reports):
    app.add_typer(group.app)


def main() -> None:
    # The fits are small: BLAS threads would only spin, and take memory and a core from polling.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal that is not UTF-8 has no ∞
    try:
        app(prog_name="oxydaq")
    except OxydaqError as error:
        tell(f"oxydaq: {error}")
        sys.exit(error.exit_code)
