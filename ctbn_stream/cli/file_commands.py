"""The file commands."""

import typer

app = typer.Typer()
