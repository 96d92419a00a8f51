"""What the routes need of the daemon."""

from collections.abc import Mapping
from typing import Protocol

from ctbn_stream.daemon.status import Status


class StatusSource(Protocol):
    def status(self) -> Status:
        """Never waits."""

    def entity_state(self, name: str, /) -> Mapping[str, str | None] | None:
        """None for an entity that is not watched. Raises TimeoutError when too busy."""
