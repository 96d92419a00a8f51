"""A drift event, in the shape of its JSON document."""

from typing import Literal

from msgspec import Struct

Kind = Literal["edge_added", "edge_removed", "edge_changed", "rate_shift"]


class DriftEvent(Struct, kw_only=True, omit_defaults=True):
    id: str
    """The same whenever the same events are replayed."""
    time: float
    """When it was found, in event time, as Unix seconds."""
    kind: Kind
    parent: str | None = None
    child: str
    summary: str
    since: float
    """When the change most likely began."""
    confidence: float
    """From 0 to 1."""
