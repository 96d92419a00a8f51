"""Tests the recent window against the reference as each pane closes."""

from typing import Any, NamedTuple

from ctbn_stream.config import Config
from ctbn_stream.counts.window import Window
from ctbn_stream.drift.events import DriftEvent
from ctbn_stream.events.names import Names


class DriftStatus(NamedTuple):
    warmup_left: float
    """Seconds of event time until the first test. 0 once it is testing."""
    fresh: list[DriftEvent]
    """The events that are still news."""


class Detector:
    def __init__(self, config: Config) -> None:
        self.config = config

    def pane_closed(self, window: Window, names: Names) -> list[DriftEvent]:
        return []

    def status(self, window: Window | None) -> DriftStatus:
        return DriftStatus(self.config.window.recent + self.config.window.reference, [])

    def save(self) -> dict[str, Any]:
        return {}

    def restore(self, saved: dict[str, Any]) -> None:
        pass
