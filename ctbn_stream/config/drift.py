"""When a change is worth an alert."""

from dataclasses import dataclass

from ctbn_stream.config.values import setting


@dataclass(frozen=True)
class Drift:
    """When a change is worth an alert."""

    enabled: bool = setting(True, "Test for drift as each pane closes.")
