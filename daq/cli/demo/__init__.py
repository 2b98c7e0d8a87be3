"""demo and simulate: the only commands that use the simulators."""

import typer

app = typer.Typer()
