"""fit, report and calc."""

import typer

app = typer.Typer()
