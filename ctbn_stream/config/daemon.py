"""The daemon's own upkeep."""

from dataclasses import dataclass
from typing import Literal

from ctbn_stream.config.values import PositiveDuration, setting


@dataclass(frozen=True)
class Checkpoints:
    """Checkpoints of the counts and offsets."""

    interval: PositiveDuration = setting(10.0, "Wall time between checkpoints.")


@dataclass(frozen=True)
class Log:
    """The log, on stderr."""

    level: Literal["debug", "info", "warning", "error"] = setting(
        "info", "debug, info, warning or error."
    )
    format: Literal["text", "json"] = setting("text", "text, or json for one object a line.")
