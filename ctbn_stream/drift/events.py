"""A drift event, in the shape of its JSON document."""

from typing import Literal

from msgspec import Struct, field

Kind = Literal[
    "edge_added", "edge_removed", "edge_changed", "rate_shift", "call_added", "call_removed"
]


class Rates(Struct, kw_only=True, omit_defaults=True):
    """How often the child made the event's transition, on one side of the change."""

    rate: float
    """The transitions per second while the parent was in `parent_state`, or overall for a rate
    shift."""
    otherwise: float | None = None
    """The transitions per second while the parent was in any other state."""
    ratio: float | None = None
    """The parent's effect as a rate ratio, with load and the other parents held equal. 1 means
    no effect."""
    transitions: int
    """The number of transitions that the rates rest on. With `DriftEvent.within`, it is the
    number of the parent's onsets."""
    spells: int | None = None
    """For polled data, the number of the parent's spells. The child went bad in `transitions` of
    them."""


class DriftEvent(Struct, kw_only=True, omit_defaults=True):
    """A report that an edge or a call came, went or changed, or that a variable's rate shifted."""

    id: str
    """An identifier that is the same whenever the same events are replayed."""
    time: float
    """When it was found, in event time, as Unix seconds."""
    kind: Kind
    parent: str | None = None
    child: str
    summary: str
    since: float
    """When the change most likely began."""
    confidence: float
    """The chance that a whole window of noise shows nothing this strong anywhere in the graph."""
    parent_state: str | None = None
    from_state: str | None = None
    to_state: str | None = None
    """The child's transition that changed most clearly. An absent end stands for any state."""
    before: Rates | None = None
    after: Rates | None = None
    given: list[str] = field(default_factory=list)
    """The variables that were held equal."""
    also: list[str] = field(default_factory=list)
    """For a rate shift: the other variables whose rates moved the same way at the same time."""
    within: float | None = None
    """For alarms in storms: the seconds within which the child follows the parent's onsets."""
    caller: str | None = None
    callee: str | None = None
    """For a call, its two components. Trouble flows from the callee, so that is also `parent`, and
    the caller is `child`."""
