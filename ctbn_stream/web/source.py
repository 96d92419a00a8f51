"""What the routes need of the daemon."""

from collections.abc import Mapping
from typing import Protocol

from ctbn_stream.daemon.status import Status
from ctbn_stream.learner import Snapshot


class StatusSource(Protocol):
    def status(self) -> Status:
        """Returns the daemon's state without waiting."""

    def entity_state(self, name: str, /) -> Mapping[str, str | None] | None:
        """Returns None for an entity that is not watched. Raises TimeoutError when too busy."""

    def snapshot(self) -> Snapshot:
        """Returns the window up to the latest event. Raises TimeoutError when too busy."""
