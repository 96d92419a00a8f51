"""What the routes need of the daemon."""

from collections.abc import Mapping
from typing import Protocol

from ctbn_stream.daemon.status import Status
from ctbn_stream.learner import Snapshot


class StatusSource(Protocol):
    """The methods of a daemon that the routes call, from their own threads."""

    def status(self) -> Status:
        """Returns the daemon's state without waiting."""

    def entity_state(self, name: str, /) -> Mapping[str, str | None] | None:
        """Returns its state, or None if it is not watched. Raises TimeoutError when too busy."""

    def snapshot(self) -> Snapshot:
        """Returns the window up to the latest event. Raises TimeoutError when too busy."""
