"""Finds spells: the runs of samples or steps in which a variable is not in its usual state."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.signals.samples import CENTRE, Samples
from ctbn_stream.signals.series import by_variable
from ctbn_stream.signals.states import ABOVE, BELOW


class Spans(NamedTuple):
    """The times for which some samples of one variable held, sorted by entity and time."""

    entity: NDArray[np.int32]
    start: NDArray[np.int64]
    end: NDArray[np.int64]

    @classmethod
    def of(cls, samples: Samples, chosen: NDArray[np.bool_]) -> "Spans":
        """Returns each chosen sample's span, up to the next of these samples of its entity."""
        order = np.lexsort((samples.time, samples.entity))
        entity, start = samples.entity[order], samples.time[order]
        end = np.where(np.diff(entity, append=-1) == 0, np.roll(start, -1), start)
        return cls._make(column[chosen[order]] for column in (entity, start, end))


def runs_in(marked: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Returns a row for each run of marks, with its first place and the place after its last.

    >>> runs_in(np.array([1, 1, 0, 1], bool)).tolist()
    [[0, 2], [3, 4]]
    """
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def worse_half(parts: Sequence[Samples], bad: dict[int, int]) -> dict[int, Spans]:
    """Returns when each variable was as far out as half of its samples in its `bad` state.

    The span of a spell's last sample goes on until the next spell, so the caller must end it.
    """
    outside = Samples.join(
        [own.take(np.flatnonzero((own.state == ABOVE) | (own.state == BELOW))) for own in parts]
    )
    found = {}
    for v, rows in by_variable(outside):
        own = outside.take(rows[(outside.state[rows] == bad[v]) & ~np.isnan(outside.value[rows])])
        if own.size:
            distance = np.abs(own.value - own.band[:, CENTRE])
            found[v] = Spans.of(own, distance >= np.median(distance))
    return found


def beyond_one_reach(parts: Sequence[Samples], variable: int, bad: int, split: int) -> Spans | None:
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
    return Spans.of(own, sign * (own.value - own.band[:, CENTRE]) > reach)
