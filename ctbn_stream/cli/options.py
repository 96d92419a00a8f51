"""The options that every command takes."""

from pathlib import Path
from typing import Annotated

import typer

from ctbn_stream.cli.logs import start_logging
from ctbn_stream.config import Config
from ctbn_stream.config.load import load_config

ConfigFile = Annotated[
    Path | None, typer.Option("--config", "-c", metavar="FILE", help="Settings, as YAML.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="One setting, over the file. Repeatable."),
]


def configure(path: Path | None, assignments: list[str] | None) -> Config:
    """Loads the settings, and starts the log that they ask for."""
    config = load_config(path, assignments or ())
    start_logging(config.log)
    return config
