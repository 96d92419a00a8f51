"""What the page shows of one variable: its edges in words, and its rates."""

from itertools import groupby
from typing import NamedTuple

from msgspec.structs import replace

from ctbn_stream.inference.estimates import Estimate, estimates
from ctbn_stream.model.network import Cim, Edge, Network, Variable
from ctbn_stream.present.influence import influences

_MOST_ROWS = 60
_MOST_RATES = 5000
"""The most rates to consider. A table can have millions, and the page asks every few seconds."""


class TransitionRates(NamedTuple):
    """The rates of one transition, with a row for each context."""

    source: str
    target: str
    rows: list[Estimate]

    @property
    def scale(self) -> float:
        """The rate that fills a bar. A context that was never seen has only the prior's guess."""
        return max((row.rate for row in self.rows if row.time != 0), default=0) or 1


class VariableView(NamedTuple):
    """One variable's edges in words, and its most frequent rates."""

    additive: bool
    causes: list[tuple[Edge, list[str]]]
    effects: list[str]
    together: list[str]
    jumps: list[TransitionRates]
    complete: bool
    """Whether `jumps` has every rate."""


def variable_view(model: Network, name: str) -> VariableView:
    variable = model.variables[name]
    edges = sorted((e for e in model.edges if e.child == name), key=lambda e: -e.evidence)
    busiest = _busiest_contexts(variable)
    rows = [row for row in estimates(busiest) if row.jumps or None not in row.given.values()]
    kept = sorted(sorted(range(len(rows)), key=lambda i: -(rows[i].jumps or 0))[:_MOST_ROWS])
    groups = groupby((rows[i] for i in kept), key=lambda row: (row.source, row.target))
    return VariableView(
        additive=variable.additive is not None,
        causes=[(e, [str(i) for i in influences(model, e.parent, name)]) for e in edges],
        effects=sorted(child for parent, child in model.arcs() if parent == name),
        together=[
            other
            for pair in model.together
            if name in pair.variables
            for other in pair.variables
            if other != name
        ],
        jumps=[TransitionRates(*jump, list(group)) for jump, group in groups],
        complete=busiest is variable and len(kept) == len(rows),
    )


def _busiest_contexts(variable: Variable) -> Variable:
    room = max(_MOST_RATES // len(variable.states) ** 2, 1)
    cims = variable.cims + variable.unknown_cims
    if len(cims) <= room:
        return variable
    return replace(variable, cims=sorted(cims, key=_time_in)[-room:], unknown_cims=[])


def _time_in(cim: Cim) -> float:
    return sum(cim.time or ())
