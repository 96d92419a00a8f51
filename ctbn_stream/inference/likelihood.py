"""Computes the log-likelihood of events under a model (Eq. 1 of the paper).

    ln L = Σ M[x,x'|u] · ln q[x,x'|u] − Σ T[x|u] · q[x|u]

The sums run over each variable's contexts u, states x and jumps from x to x'.
"""

from math import fsum

import numpy as np
from msgspec import Struct, field

from ctbn_stream.config.events import Threshold
from ctbn_stream.counts.trajectory import Trajectory
from ctbn_stream.events.levels import KnownCuts
from ctbn_stream.events.names import Names
from ctbn_stream.inference.stays import stays
from ctbn_stream.model.network import Network


class Likelihood(Struct):
    """A log-likelihood in natural logs and seconds, given the first state of each variable."""

    total: float = 0.0
    transitions: int = 0
    """How many transitions were scored."""
    unexpected: int = 0
    """How many of those the model has no rate for. Each was scored as very rare."""
    variables: dict[str, float] = field(default_factory=dict)
    entities: dict[str, float] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)
    """The variables that the events have and the model has not."""


def cuts_of(model: Network) -> KnownCuts:
    """Returns the cuts with which to read numbers in a model's states.

    Cuts alone cannot say which state is which where the user named them. Those need the user's
    `events.thresholds` again, or events that hold the names. Variables with a band are left out,
    to be read as numbers.
    """
    fixed = {name: variable for name, variable in model.variables.items() if not variable.quantiles}
    cuts: dict[str, Threshold | None] = dict.fromkeys(fixed)
    for name, variable in fixed.items():
        if variable.thresholds:
            own = Threshold(tuple(variable.thresholds), hysteresis=variable.hysteresis or 0)
            cuts[name] = own if set(variable.states) <= set(own.states) else None
    return cuts


def log_likelihood(model: Network, trajectory: Trajectory, names: Names) -> Likelihood:
    """Returns the log-likelihood of a trajectory, in total and by variable and entity.

    It is always finite. Nothing is scored while a variable is in a state new to the model."""
    result = Likelihood(ignored=sorted(set(names.variables) - model.variables.keys()))
    by_entity = np.zeros(len(names.entities))
    seen = np.zeros(len(names.entities), np.bool_)
    for name, rows in stays(model, trajectory, names):
        logs = np.log(np.where(rows.rates > 0, rows.rates, rows.floor))
        scores = (rows.jumps * logs).sum(axis=1) - rows.time * rows.rates.sum(axis=1)
        result.variables[name] = fsum(scores.tolist())
        result.transitions += int(rows.jumps.sum())
        result.unexpected += int(rows.jumps[rows.rates == 0].sum())
        by_entity += np.bincount(rows.entity, scores, len(by_entity))
        seen[rows.entity] = True
    result.total = fsum(result.variables.values())
    entities = [(names.entities[e] or "", float(by_entity[e])) for e in np.flatnonzero(seen)]
    result.entities = dict(sorted(entities))
    return result
