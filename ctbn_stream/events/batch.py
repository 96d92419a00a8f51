"""Events as columns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

FIRST, LAST = -(2**62), 2**62
"""Before and after any time."""

UNKNOWN = 0
"""The id of every variable's unknown state."""

END = -1
"""In place of a variable: the entity is no longer watched."""


class Batch(NamedTuple):
    """Events in any order. The ids are those of one `Names`."""

    time: NDArray[np.int64]
    """Unix time in microseconds."""
    entity: NDArray[np.int32]
    variable: NDArray[np.int16]
    state: NDArray[np.int8]
    hold: NDArray[np.int8]
    """A variable that is in this state stays in it. It differs from `state` only for a number
    within a threshold's hysteresis, which cannot be settled until the events are in order."""

    @classmethod
    def of(
        cls,
        time: ArrayLike = (),
        entity: ArrayLike = (),
        variable: ArrayLike = (),
        state: ArrayLike = (),
        hold: ArrayLike | None = None,
    ) -> "Batch":
        """A batch with the column types that the kernels are compiled for."""
        return cls(
            np.require(time, np.int64, ("C", "W")),
            np.require(entity, np.int32, ("C", "W")),
            np.require(variable, np.int16, ("C", "W")),
            np.require(state, np.int8, ("C", "W")),
            np.require(state if hold is None else hold, np.int8, ("C", "W")),
        )

    @classmethod
    def join(cls, batches: Sequence["Batch"]) -> "Batch":
        if len(batches) == 1:
            return batches[0]
        return cls.of(*(np.concatenate(column) for column in zip(*batches, strict=True)))

    @property
    def size(self) -> int:
        return len(self.time)

    def take(self, rows: NDArray[np.intp] | NDArray[np.bool_] | slice) -> "Batch":
        return Batch.of(*(column[rows] for column in self))

    def in_time_order(self) -> "Batch":
        if (self.time[1:] >= self.time[:-1]).all():
            return self
        return self.take(np.argsort(self.time, kind="stable"))
