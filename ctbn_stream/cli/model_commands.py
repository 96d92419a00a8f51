"""The model commands."""

import typer

app = typer.Typer()
