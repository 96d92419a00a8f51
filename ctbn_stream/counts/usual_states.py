"""Makes the first pass over a trajectory, which chooses the basis to count it in."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.compiled import kernel
from ctbn_stream.counts.basis import STATES, Basis
from ctbn_stream.counts.trajectory import WATCH, Trajectory
from ctbn_stream.events.batch import UNKNOWN

_STICKY = 1.5
"""A state replaces the base state when it holds this many times as long."""


class BasisChoice(NamedTuple):
    """The basis that `choose_basis` chose for a trajectory, and the states that occurred in it."""

    basis: Basis
    held: NDArray[np.bool_]
    """[variable, state]: whether an entity was ever in it, even for no time."""


def choose_basis(
    trajectory: Trajectory, order: int, usual: NDArray[np.int8] | None = None
) -> BasisChoice:
    """Chooses a basis in which each variable's base state is the one that held longest.

    The `usual` base states are preferred, because keeping to them makes later sums cheap.
    """
    variables = trajectory.states.shape[1]
    top = max(trajectory.states.max(initial=1), trajectory.changes.state.max(initial=1))
    if usual is not None:
        top = max(top, usual.max(initial=1))
    occupancy = np.zeros((variables, int(top) + 1))
    held = np.zeros(occupancy.shape, np.bool_)
    jumped = np.zeros((*held.shape, held.shape[1]), np.bool_)
    _walk(
        *trajectory.changes,
        trajectory.states,
        trajectory.watched,
        trajectory.initial_state,
        trajectory.start,
        trajectory.end,
        occupancy,
        held,
        jumped,
    )
    jumped[:, UNKNOWN] = jumped[:, :, UNKNOWN] = False
    if usual is not None:
        occupancy[np.arange(len(usual)), usual] *= _STICKY
        occupancy[np.arange(len(usual)), usual] += 1
    base = occupancy.argmax(axis=1)
    features = held.copy()
    features[np.arange(variables), base] = False
    owner, source, target = np.nonzero(jumped)
    jumps = (owner * STATES + source) * STATES + target
    basis = Basis(order, base.astype(np.int8), labels_of(features), jumps, trajectory.initial_state)
    return BasisChoice(basis, held)


def labels_of(marked: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Returns the sorted labels that are marked in a [variable, state] array."""
    variable, state = np.nonzero(marked)
    return variable * STATES + state


@kernel
def _walk(
    time: NDArray[np.int64],
    entity: NDArray[np.int32],
    variable: NDArray[np.int16],
    state: NDArray[np.int8],
    states: NDArray[np.int8],
    watched: NDArray[np.bool_],
    initial_state: int,
    start: int,
    end: int,
    occupancy: NDArray[np.float64],
    held: NDArray[np.bool_],
    jumped: NDArray[np.bool_],
) -> None:
    """Finds how long each state held, which ones held at all, and which jumps happened."""
    row, current = 0, np.empty(states.shape[1], np.int8)
    for e in range(len(watched)):
        if watched[e]:
            for v in range(len(current)):
                current[v] = states[e, v]
                occupancy[v, current[v]] += end - start
                held[v, current[v]] = True
        while row < len(time) and entity[row] == e:
            v, new, left = variable[row], state[row], end - time[row]
            if v != WATCH:
                occupancy[v, current[v]] -= left
                occupancy[v, new] += left
                held[v, new] = jumped[v, current[v], new] = True
                current[v] = new
            else:
                for u in range(len(current)):
                    if new:
                        current[u] = initial_state
                        held[u, initial_state] = True
                    occupancy[u, current[u]] += left if new else -left
            row += 1
