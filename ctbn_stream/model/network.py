"""A CTBN, in the shape of its JSON document."""

from typing import Any

from msgspec import Struct, field


class Cim(Struct, omit_defaults=True):
    """A conditional intensity matrix: a variable's rates, per second, in one context."""

    given: dict[str, str | None]
    rates: list[list[float]]
    time: list[float] | None = None
    """T[x|u] in seconds, where the rates were learned."""
    jumps: list[list[int]] | None = None
    """M[x,x'|u], where the rates were learned."""


class Prior(Struct):
    """The prior that a variable's rates were learned with. `tau` is in seconds, by state."""

    alpha: float
    tau: list[float]


class Variable(Struct, omit_defaults=True):
    states: list[str]
    parents: list[str]
    cims: list[Cim] = field(default_factory=list)
    """One for each combination of the parents' states."""
    unknown_cims: list[Cim] = field(default_factory=list)
    """One for each context seen in which a parent was unknown (None)."""
    additive: Any = None
    initial: list[float] | None = None
    score: float | None = None
    prior: Prior | None = None
    thresholds: list[float] | None = None
    """The cuts that turned numbers into `states`."""


class Edge(Struct, omit_defaults=True):
    parent: str
    child: str
    evidence: float
    probability: float
    required: bool = False


class Together(Struct):
    """Two variables that change in one instant far more often than chance. Direction unknown."""

    variables: tuple[str, str]
    count: int
    expected: float


class Caveat(Struct, omit_defaults=True):
    """A reason why the data cannot support a graph, and what would help."""

    kind: str
    message: str
    variables: list[str] = field(default_factory=list)


class Model(Struct, kw_only=True):
    format: int = 1
    events: int = 0
    start: float | None = None
    end: float | None = None
    """The span of event time that the model covers, in Unix seconds."""
    transitions: int = 0
    ties: int = 0
    """How many of the transitions shared their instant with another of the same entity."""
    variables: dict[str, Variable]
    edges: list[Edge] = field(default_factory=list)
    together: list[Together] = field(default_factory=list)
    warnings: list[Caveat] = field(default_factory=list)
