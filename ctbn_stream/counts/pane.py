"""Holds the counts of one pane: a slice of event time by which the window slides."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.counts.basis import STATES, cells
from ctbn_stream.counts.families import Counts
from ctbn_stream.counts.tracker import Tally
from ctbn_stream.events.batch import UNKNOWN

_BYTES_PER_CELL = 1536
"""This leaves room in half of `model.memory` for 64 panes with no zero cell, at 12 bytes a cell."""


@dataclass(frozen=True, eq=False)
class Pane:
    """A pane of the window, or a piece of one: a stretch of it, or some of the entities."""

    index: int
    """The start divided by `window.pane` and rounded down, so panes begin at round times."""
    start: int
    end: int
    counts: Counts
    tally: Tally
    labels: NDArray[np.int64]
    """The states that were reported, or that held and are not the initial state."""

    @classmethod
    def merge(cls, pieces: Sequence["Pane"]) -> "Pane":
        """Returns the sum of panes or pieces, under the index of the last one."""
        if len(pieces) == 1:
            return pieces[0]
        return cls(
            pieces[-1].index,
            min(piece.start for piece in pieces),
            max(piece.end for piece in pieces),
            Counts.sum([piece.counts for piece in pieces]),
            reduce(Tally.plus, (piece.tally for piece in pieces)),
            np.unique(np.concatenate([piece.labels for piece in pieces])),
        )


def all_families_fit(
    labels: NDArray[np.int64], jumps: int, initial_state: int, order: int, memory: int
) -> bool:
    """Returns whether there is memory for every family of `order` parents, and not just pairs.

    The answer depends only on the states and jumps seen, so it is the same under any batching.
    """
    others = labels[labels % STATES > initial_state]
    features = len(others) - (len(np.unique(others // STATES)) if initial_state == UNKNOWN else 0)
    return cells(features, jumps, order) * _BYTES_PER_CELL <= min(memory, 2**38)
