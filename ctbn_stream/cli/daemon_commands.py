"""The daemon commands."""

import typer

app = typer.Typer()
