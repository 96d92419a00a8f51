"""Finds spells: the runs of samples or steps in which a variable is not in its usual state."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.signals.samples import CENTRE, Samples
from ctbn_stream.signals.series import by_variable
from ctbn_stream.signals.states import ABOVE, BELOW


class Moments(NamedTuple):
    """Some times of some entities, sorted by entity and time."""

    entity: NDArray[np.int32]
    time: NDArray[np.int64]

    @classmethod
    def of(cls, samples: Samples) -> "Moments":
        order = np.lexsort((samples.time, samples.entity))
        return cls(samples.entity[order], samples.time[order])


def runs_in(marked: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Returns a row for each run of marks, with its first place and the place after its last.

    >>> runs_in(np.array([1, 1, 0, 1], bool)).tolist()
    [[0, 2], [3, 4]]
    """
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def worse_half(parts: Sequence[Samples], bad: dict[int, int]) -> dict[int, Moments]:
    """Returns when each variable was as far out as half of its samples in its `bad` state."""
    outside = Samples.join(
        [own.take(np.flatnonzero((own.state == ABOVE) | (own.state == BELOW))) for own in parts]
    )
    found = {}
    for v, rows in by_variable(outside):
        own = outside.take(rows[(outside.state[rows] == bad[v]) & ~np.isnan(outside.value[rows])])
        if own.size:
            distance = np.abs(own.value - own.band[:, CENTRE])
            found[v] = Moments.of(own.take(distance >= np.median(distance)))
    return found


def beyond_one_reach(
    parts: Sequence[Samples], variable: int, bad: int, split: int
) -> Moments | None:
    """Returns when a variable was further from its centre than its band reaches, as a rule.

    That is the wider of its median reaches before and after the time `split`, so the answer does
    not depend on how the band's width moved. It is None unless there are samples on both sides.
    """
    own = Samples.join([p.take((p.variable == variable) & ~np.isnan(p.value)) for p in parts])
    middle, sign = int(own.time.searchsorted(split)), 1 if bad == ABOVE else -1
    if not 0 < middle < own.size:
        return None
    reaches = sign * (own.band[:, CENTRE + sign] - own.band[:, CENTRE])
    reach = max(np.median(reaches[:middle]), np.median(reaches[middle:]))
    return Moments.of(own.take(sign * (own.value - own.band[:, CENTRE]) > reach))
