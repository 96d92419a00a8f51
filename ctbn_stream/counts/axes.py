"""Lays out a family's tables: which states and jumps they have, and in which order.

A state's *place* is its index along its variable's axis of a table.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.counts.basis import STATES
from ctbn_stream.events.batch import UNKNOWN
from ctbn_stream.events.names import DEFAULT, Names


def natural(name: str) -> tuple[list[str | tuple[int, str]], str]:
    """Returns a sort key under which `disk2` comes before `disk10`."""
    parts = re.split(r"([0-9]+)", name)
    return [(len(p), p) if i % 2 else p for i, p in enumerate(parts)], name


@dataclass(frozen=True, eq=False)
class Axes:
    """The order of the variables, and of each one's states and jumps.

    Everything is in order of name, so no result depends on the order in which ids were given. The
    default state comes first, and the unknown state, if it occurred, last.
    """

    variables: list[int]
    """The ids of the variables that have a known state."""
    states: NDArray[np.int64]
    """[variable, place]: the state's id."""
    sizes: NDArray[np.int64]
    """By variable, the number of places, including that of the unknown state."""
    known: NDArray[np.int64]
    """By variable, the number of known states."""
    jumps: NDArray[np.int64]
    """[jump, 2]: the source and target places of each jump that happened."""
    first_jump: NDArray[np.int64]
    """A variable's jumps are `jumps[first_jump[v] : first_jump[v + 1]]`."""

    @classmethod
    def of(cls, names: Names, labels: NDArray[np.int64], jumps: NDArray[np.int64]) -> "Axes":
        """Builds the axes from the labels that held or were reported, and the jumps seen."""
        size = len(names.variables)
        listed: dict[int, set[int]] = {}
        for label in labels.tolist():
            listed.setdefault(label // STATES, set()).add(label % STATES)
        states = np.zeros((size, max(map(len, names.states), default=1)), np.int64)
        place = np.zeros_like(states)
        sizes, known = np.zeros(size, np.int64), np.zeros(size, np.int64)
        default = [] if names.default_state is None else [DEFAULT]
        for v, seen in listed.items():
            keys = {s: natural(names.states[v][s] or "") for s in seen - {UNKNOWN, *default}}
            ids = default + sorted(keys, key=keys.__getitem__)
            known[v] = len(ids)
            ids += [UNKNOWN] if UNKNOWN in seen else []
            sizes[v] = len(ids)
            states[v, : len(ids)] = ids
            place[v, ids] = range(len(ids))
        owner = jumps // STATES**2
        source, target = place[owner, jumps // STATES % STATES], place[owner, jumps % STATES]
        order = np.lexsort((target, source, owner))
        return cls(
            sorted((v for v in listed if known[v]), key=lambda v: natural(names.variables[v])),
            states,
            sizes,
            known,
            np.stack([source[order], target[order]], axis=1),
            np.searchsorted(owner, np.arange(size + 1)),
        )

    def jumps_of(self, variable: int) -> NDArray[np.int64]:
        return self.jumps[self.first_jump[variable] : self.first_jump[variable + 1]]

    @cached_property
    def jump_keys(self) -> NDArray[np.int64]:
        """Returns the jumps in the integer encoding of `Basis.jumps`."""
        owner = np.repeat(np.arange(len(self.sizes)), np.diff(self.first_jump))
        source, target = self.states[owner[:, None], self.jumps].T
        keys: NDArray[np.int64] = (owner * STATES + source) * STATES + target
        return keys

    def state_names(self, names: Names, variable: int) -> list[str | None]:
        return [names.states[variable][s] for s in self.states[variable, : self.sizes[variable]]]

    def only(self, variables: Sequence[int]) -> "Axes":
        """Returns the axes that match `Trajectory.only(variables)`."""
        rows, jumps = list(variables), [self.jumps_of(v) for v in variables]
        return replace(
            self,
            variables=list(range(len(rows))),
            states=self.states[rows],
            sizes=self.sizes[rows],
            known=self.known[rows],
            jumps=np.concatenate(jumps),
            first_jump=np.cumsum([0, *map(len, jumps)]),
        )
