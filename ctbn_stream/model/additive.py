"""Additive rates: each parent's state adds to a base rate, so a variable can have many parents.

    Q(parents, entity) = base, scaled for the entity + Σ the effects whose parent is in their state

No effect is negative. A parent that slows its child down has an effect in its other states.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import Struct, field
from numpy.typing import ArrayLike, NDArray


class Effect(Struct, omit_defaults=True):
    """What is added to the rates, per second, while `parent` is in `state`."""

    parent: str
    state: str
    rates: list[list[float]]
    time: list[float] | None = None
    """In a learned model, the seconds for which the effect applied, by the child's state."""
    jumps: list[list[float]] | None = None
    """In a learned model, the expected number of jumps that the effect caused."""


class Additive(Struct, omit_defaults=True):
    """A variable's additive rates: a base matrix, and the effects that parents add to it.

    Matrices run over the variable's states, from row to column. Diagonals are not read.

    >>> form = Additive([[0, 1], [4, 0]], [Effect("disk", "full", [[0, 2], [0, 0]])], {"a": [3, 1]})
    >>> form.rates({"disk": "full"}).tolist()
    [[-3.0, 3.0], [4.0, -4.0]]
    >>> form.rates({"disk": None}, entity="a").tolist()
    [[-3.0, 3.0], [4.0, -4.0]]
    """

    base: list[list[float]]
    """The rates of an entity that is not in `entities`, while no effect applies."""
    effects: list[Effect] = field(default_factory=list)
    entities: dict[str, list[float]] = field(default_factory=dict)
    """For entities that differ from the rest: a factor on each row of `base`."""
    time: list[float] | None = None
    jumps: list[list[float]] | None = None
    """`time` and `jumps` are to `base` what those of an `Effect` are to its rates."""

    def base_rates(self, entity: str | None = None) -> NDArray[np.float64]:
        """Returns an entity's intensity matrix while no effect applies."""
        base = intensities(self.base)
        if entity is not None and entity in self.entities:
            base *= np.array(self.entities[entity])[:, None]
        return base

    def added_by(self, parent: str, states: Sequence[str | None]) -> NDArray[np.float64]:
        """Returns the rates that a parent adds, by [its state, from, to]. Unknown adds none."""
        added = np.zeros((len(states), len(self.base), len(self.base)))
        for effect in self.effects:
            if effect.parent == parent and effect.state in states:
                added[states.index(effect.state)] += intensities(effect.rates)
        return added

    def rates(
        self, given: Mapping[str, str | None], entity: str | None = None
    ) -> NDArray[np.float64]:
        """Returns the intensity matrix while the parents are in the `given` states."""
        rates = self.base_rates(entity)
        for effect in self.effects:
            if given.get(effect.parent) == effect.state:
                rates += intensities(effect.rates)
        return rates

    def check(self, states: int, parents: Mapping[str, Sequence[str]]) -> None:
        """Raises a ValueError unless the rates fit this many `states`, and these `parents`."""
        _check_part("base", self.base, self.time, self.jumps, states)
        for effect in self.effects:
            if effect.parent not in parents:
                raise ValueError(f"{effect.parent!r} has an effect, but is not among the parents")
            if effect.state not in parents[effect.parent]:
                raise ValueError(
                    f"an effect names {effect.state!r}, which is no state of {effect.parent!r}"
                )
            what = f"the effect of {effect.parent!r} in {effect.state!r}"
            _check_part(what, effect.rates, effect.time, effect.jumps, states)
        for entity, factors in self.entities.items():
            if len(factors) != states or not all(0 <= f < math.inf for f in factors):
                raise ValueError(
                    f"entity {entity!r} needs {states} factors, one for each state, none negative"
                )


def intensities(rates: ArrayLike) -> NDArray[np.float64]:
    """Returns a copy of the rates whose diagonal makes each row sum to zero."""
    matrix = np.array(rates, np.float64)
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, 0 - matrix.sum(axis=1))
    return matrix


def _check_part(
    what: str,
    rates: list[list[float]],
    time: list[float] | None,
    jumps: list[list[float]] | None,
    states: int,
) -> None:
    for name, matrix in (("rates", rates), ("jumps", jumps)):
        if matrix is None:
            continue
        if len(matrix) != states or any(len(row) != states for row in matrix):
            raise ValueError(f"{what} needs {states} rows of {states} {name}, one for each state")
        between = np.array(matrix, np.float64)[~np.eye(states, dtype=np.bool_)]
        if not (np.isfinite(between) & (between >= 0)).all():
            raise ValueError(f"{what} has {name} that are negative or not finite")
    if time is not None and (len(time) != states or not all(0 <= t < math.inf for t in time)):
        raise ValueError(f"{what} needs {states} times, one for each state, none negative")
