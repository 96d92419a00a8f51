"""A CTBN, in the shape of its JSON document."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from difflib import get_close_matches
from itertools import islice
from typing import TYPE_CHECKING, Any

from msgspec import Struct, field

from ctbn_stream.config.values import parse_duration
from ctbn_stream.errors import InputError
from ctbn_stream.model.additive import Additive

# The methods of `Model` import on use: their modules need this one, and scipy or numba.
if TYPE_CHECKING:
    import networkx

    from ctbn_stream.inference.estimates import Estimate
    from ctbn_stream.inference.forecast import Forecast
    from ctbn_stream.inference.joint import Joint
    from ctbn_stream.present.difference import Difference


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
    additive: Additive | None = None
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
    """A continuous-time Bayesian network: each variable jumps at rates that its parents set.

    >>> model = Model.from_json('''{"format": 1, "variables": {
    ...   "disk": {"states": ["ok", "full"], "parents": [],
    ...            "cims": [{"given": {}, "rates": [[-0.01, 0.01], [0.1, -0.1]]}]},
    ...   "db": {"states": ["ok", "slow"], "parents": ["disk"],
    ...          "cims": [{"given": {"disk": "ok"}, "rates": [[-0.1, 0.1], [2, -2]]},
    ...                   {"given": {"disk": "full"}, "rates": [[-3, 3], [2, -2]]}]}}}''')
    >>> model.arcs()
    [('disk', 'db')]
    >>> answer = model.forecast("5s", {"disk": "ok", "db": "ok"}, reach=[("db", "slow")])
    >>> round(answer.states["db"]["slow"], 3), round(answer.reach["db"]["slow"], 3)
    (0.069, 0.42)
    >>> next(model.simulate("1m", seed=1))
    {'time': 0.0, 'entity': 'e0', 'variable': 'disk', 'state': 'full'}
    >>> [estimate.rate for estimate in model.estimates("disk")]
    [0.01, 0.1]
    >>> model.amalgamate().rates.shape
    (4, 4)
    >>> model.diff(Model.from_json(model.to_json()))
    []
    """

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

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Model:
        """Raises InputError, with the place of the fault, unless the file is a valid model."""
        from ctbn_stream.model import document

        return document.load(path)

    @staticmethod
    def from_json(text: str | bytes) -> Model:
        """As `load`, for a document from `/model` or the models topic."""
        from ctbn_stream.model import document

        return document.loads(text)

    def save(self, path: str | os.PathLike[str]) -> None:
        from ctbn_stream.model import document

        document.save(self, path)

    def to_json(self) -> str:
        from ctbn_stream.model import document

        return document.dumps(self).decode()

    def arcs(self) -> list[tuple[str, str]]:
        """The graph, as (parent, child). `edges` adds the evidence, where a model was learned."""
        return [(p, child) for child, variable in self.variables.items() for p in variable.parents]

    def estimates(self, variable: str) -> list[Estimate]:
        """Its rates: expected, most likely, and with a credible interval."""
        from ctbn_stream.inference.estimates import estimates

        return estimates(self.variables[known(self, variable)])

    def forecast(
        self,
        horizon: float | str,
        given: Mapping[str, Any] | None = None,
        *,
        variables: Iterable[str] | None = None,
        reach: Iterable[tuple[str, Any]] = (),
        entity: str | None = None,
        samples: int | None = None,
        seed: int = 0,
    ) -> Forecast:
        """From the `given` states: each variable's distribution after `horizon`, and the chance
        of each (variable, state) in `reach` within it."""
        from ctbn_stream.inference.forecast import forecast

        return forecast(
            self,
            horizon,
            given,
            variables=variables,
            reach=reach,
            entity=entity,
            samples=samples,
            seed=seed,
        )

    def simulate(
        self, duration: float | str, *, entities: int = 1, seed: int = 0
    ) -> Iterator[dict[str, Any]]:
        """Events from time 0, in order. The first ones report every variable's initial state."""
        from ctbn_stream.inference.export import sampled_events

        return sampled_events(self, duration, entities, seed)

    def amalgamate(self, variables: Iterable[str] | None = None) -> Joint:
        """The sparse joint intensity matrix of these variables and their ancestors, or of all."""
        from ctbn_stream.inference.joint import amalgamate

        return amalgamate(self, [variables] if isinstance(variables, str) else variables)

    def diff(self, later: Model) -> list[Difference]:
        """What is different in `later`, beyond what chance explains."""
        from ctbn_stream.present.difference import differences

        return differences(self, later)

    def to_networkx(self) -> networkx.DiGraph:
        """Nodes have `states`. Learned edges have `evidence` and `probability`."""
        from ctbn_stream.inference.export import to_networkx

        return to_networkx(self)


def known(model: Model, name: str) -> str:
    """The name, if it is that of a variable."""
    if name not in model.variables:
        raise InputError(not_among(name, model.variables, "variable"))
    return name


def seconds(duration: float | str, what: str) -> float:
    """A duration that a user gave."""
    try:
        return parse_duration(duration)
    except ValueError as error:
        raise InputError(f"{what}: {error}") from None


def label(value: Any) -> Any:
    """An integer or a boolean as the label that events give it. Anything else is left alone.

    >>> label(1), label(True), label("on")
    ('1', 'true', 'on')
    """
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return str(value).lower() if isinstance(value, int) else value


def not_among(name: object, known: Collection[str], kind: str) -> str:
    """The message for a name that is not known, with the nearest that is."""
    if near := get_close_matches(str(name)[:200], known, 1):
        return f"there is no {kind} {name!r:.200}: did you mean {near[0]!r}?"
    listed = ", ".join(map(repr, islice(known, 8))) + ", …" * (len(known) > 8)
    return f"there is no {kind} {name!r:.200}" + f", only {listed}" * bool(known)
