"""Defines the coordinates in which counts are stored.

Each variable has a *base* state, its usual one. Its other states are *features*. For every set S of
features we keep the time during which all of S held (up to `order + 1` features), and for every
jump how often it happened while all of S held (up to `order` features). The T and M of any family
with up to `order` parents follow from these by inclusion and exclusion. So an event costs work
only for the variables that are off their usual state, and families over the same variables share
their T.

A set of j features f1 < f2 < … < fj is stored at `offsets[j] + C(f1, 1) + C(f2, 2) + … + C(fj, j)`.
That index is the set's *rank*, in the combinatorial number system.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import comb

import numpy as np
from numpy.typing import NDArray

STATES = 128
"""A label is `variable * STATES + state`, and a jump is `label * STATES + the next state`."""

BASE = -1
ABSENT = -2


@dataclass(frozen=True, eq=False)
class Basis:
    """The base states, features and jumps that lay out counts for up to `order` parents."""

    order: int
    base: NDArray[np.int8]
    """Each variable's base state. A variable found later was in `initial_state` throughout."""
    features: NDArray[np.int64]
    """The labels of the features, sorted."""
    jumps: NDArray[np.int64]
    """The jumps that happened, sorted. `STATES` gives their encoding."""
    initial_state: int

    @classmethod
    def spanning(cls, bases: Sequence["Basis"]) -> "Basis":
        """Returns a basis that all of `bases` convert to, with the last one's base states."""
        variables = max(len(basis.base) for basis in bases)
        last = bases[-1]
        labels = [b.features for b in bases] + [b.base_labels(variables) for b in bases]
        base = last.base_labels(variables)
        return cls(
            min(basis.order for basis in bases),
            (base % STATES).astype(np.int8),
            np.setdiff1d(np.concatenate(labels), base),
            np.unique(np.concatenate([basis.jumps for basis in bases])),
            last.initial_state,
        )

    def same_as(self, other: "Basis") -> bool:
        return self.order == other.order and all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in ("base", "features", "jumps")
        )

    def base_labels(self, variables: int) -> NDArray[np.int64]:
        """Returns the label of each variable's base state, for at least that many variables."""
        states = np.full(max(variables, len(self.base)), self.initial_state, np.int64)
        states[: len(self.base)] = self.base
        return np.arange(len(states)) * STATES + states

    def feature_of(self, variables: int) -> NDArray[np.int32]:
        """Returns each label's feature number, or BASE, or ABSENT for a state that never held."""
        base = self.base_labels(variables)
        lookup = np.full(len(base) * STATES, ABSENT, np.int32)
        lookup[base] = BASE
        lookup[self.features] = np.arange(len(self.features))
        return lookup

    @property
    def ranking(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Returns the binomials C(f, j), indexed [j, f], and the offset of each size of set."""
        return _ranking(len(self.features), self.order)

    @property
    def time_cells(self) -> int:
        return subsets(len(self.features), self.order + 1)

    @property
    def jump_cells(self) -> int:
        return len(self.jumps) * subsets(len(self.features), self.order)


def subsets(items: int, most: int) -> int:
    """Returns the number of sets of up to `most` items: C(items, 0) + … + C(items, most)."""
    return sum(comb(items, size) for size in range(most + 1))


def cells(features: int, jumps: int, order: int) -> int:
    """Returns the most numbers that the counts of all families of `order` parents can take."""
    return subsets(features, order + 1) + jumps * subsets(features, order)


@lru_cache(maxsize=256)
def _ranking(features: int, order: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    binomials = np.zeros((order + 2, features + 1), np.int64)
    binomials[0] = 1
    for size in range(1, order + 2):
        binomials[size, 1:] = np.cumsum(binomials[size - 1, :-1])
    return binomials, np.concatenate([[0], np.cumsum(binomials[:, features])])
