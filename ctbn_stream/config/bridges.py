"""The bridges from existing monitoring systems."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Bridges:
    """The bridges from existing monitoring systems."""
