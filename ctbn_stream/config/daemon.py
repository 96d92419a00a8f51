"""The settings of checkpoints and of the log."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ctbn_stream.config.values import PositiveDuration, setting


@dataclass(frozen=True)
class Checkpoints:
    """Checkpoints of the counts and offsets."""

    interval: PositiveDuration = setting(
        10.0, "Wall time between checkpoints. Large ones are spaced further apart."
    )


@dataclass(frozen=True)
class Logging:
    """The log, on stderr."""

    level: Literal["debug", "info", "warning", "error"] = setting(
        "info", "debug, info, warning or error."
    )
    format: Literal["text", "json"] = setting("text", "text, or json for one object a line.")


def state_path(state_dir: str | None) -> Path:
    """Returns the folder that the setting `state_dir` stands for."""
    if state_dir:
        return Path(state_dir).expanduser()
    return Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state").expanduser() / "ctbn-stream"
