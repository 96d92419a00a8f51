"""The counts of one span of event time."""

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
"""Room in half of `model.memory` for 64 panes in which no cell is zero, at 12 bytes a cell."""


@dataclass(frozen=True, eq=False)
class Pane:
    """A pane of the window, or a piece of one: a stretch of it, or some of the entities."""

    index: int
    """Its start over `window.pane`, so panes begin at round times."""
    start: int
    end: int
    counts: Counts
    tally: Tally
    labels: NDArray[np.int64]
    """The states that were reported, or that held and are not the initial state."""

    @classmethod
    def merge(cls, pieces: Sequence["Pane"]) -> "Pane":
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
    """Whether to keep every family of `order` parents, or pairs alone.

    It rests on the states and jumps seen, so the answer is the same under any batching.
    """
    others = labels[labels % STATES > initial_state]
    features = len(others) - (len(np.unique(others // STATES)) if initial_state == UNKNOWN else 0)
    return cells(features, jumps, order) * _BYTES_PER_CELL <= min(memory, 2**38)
