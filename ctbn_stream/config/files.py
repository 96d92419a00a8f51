"""How files are read."""

from dataclasses import dataclass
from typing import Literal

from ctbn_stream.config.values import setting


@dataclass(frozen=True)
class Files:
    """How files are read."""

    layout: Literal["auto", "changes", "intervals", "samples"] = setting(
        "auto", "auto, changes, intervals or samples."
    )
