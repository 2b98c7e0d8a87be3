"""check, scan and profiles: getting the instruments to read."""

import typer

app = typer.Typer()
