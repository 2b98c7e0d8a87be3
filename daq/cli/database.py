"""sessions, backup and calibrate: the commands that work on the database."""

import typer

app = typer.Typer()
