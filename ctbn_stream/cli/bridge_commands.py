"""The bridge commands."""

import typer

app = typer.Typer()
