"""run, and the commands that reach a running daemon."""

import typer

app = typer.Typer()
