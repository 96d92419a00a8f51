"""Finds confounded edges: those due to load, differences between entities or a silent parent.

The paper's score takes all entities and all times to be alike. Where they are not, any variable
that is more often bad on the busy hosts, or in the busy hours, looks like a parent. So each chosen
parent is tested again with a base rate for each entity and each block of time. That can only
remove an edge, and only where the data shows such differences.

That test reads the whole log for each child. More data only adds to a real edge's gain, so in a
long log, edges that pass a stricter test on its latest part are spared it.
"""

import math
from collections.abc import Mapping
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.counts.stays import count_stays
from ctbn_stream.counts.window import Dataset
from ctbn_stream.events.batch import UNKNOWN
from ctbn_stream.learning.loglinear import Exposures, Floats, Ints, fit_factors, log_ratio
from ctbn_stream.learning.timeline import timeline_of

_PER_BLOCK = 24
"""Each block of time holds this many of the child's transitions. Shorter blocks follow load more
closely, but leave less to compare within each."""
_MOST_BLOCKS = 2048
_MOST_CELLS = 2**17
"""This limit on entities times blocks bounds the work. It always allows `_FEWEST_BLOCKS` blocks."""
_FEWEST_BLOCKS = 64
_UNLIKE = 4.0
"""The z-score of overdispersion at which entities, or blocks, are taken to differ."""
_LATEST = 250_000
"""The transitions in the latest part of a log that has at least four times as many."""

_latest_parts: WeakKeyDictionary[Dataset, Dataset] = WeakKeyDictionary()


def explained_away(
    data: Dataset, child: int, parents: list[int], evidence: Mapping[int, float], penalty: float
) -> list[int]:
    """Returns the parents, among the keys of `evidence`, whose edge does not hold up.

    `evidence` is what each edge adds to the paper's score, or infinite where that is not known.
    """
    if not evidence or _hold_lately(data, child, parents, list(evidence), penalty):
        return []
    if few := [p for p in evidence if not timeline_of(data).changes_often(p, child)]:
        return few
    family = _SplitFamily(data, child, parents)
    seen, seconds = family.items.seen, family.items.seconds
    fitted = fit_factors(seen, seconds, [family.context]).expected
    unlike = [f for f in family.factors if _overdispersion(seen, fitted, f) > _UNLIKE]

    failed = []
    for parent, score in evidence.items():
        usable = family.reporting(parent)
        if not unlike and usable.all():
            continue
        plain, _ = family.gain(parent, [], np.ones_like(usable))
        adjusted, rates = family.gain(parent, unlike, usable)
        # The adjusted gain must still cover the score's penalty for the edge. An edge that keeps
        # half of its gain stays in any case, so that the paper's score decides a close call.
        charge = max(plain - score, penalty + rates)
        if adjusted < min(charge, plain / 2):
            failed.append(parent)
    return failed


def _hold_lately(
    data: Dataset, child: int, parents: list[int], tested: list[int], penalty: float
) -> bool:
    """Whether the latest part of a long log is enough to show that all the `tested` edges hold."""
    total = data.total
    if (share := _LATEST / max(total.tally.transitions, 1)) > 1 / 4:
        return False
    if data not in _latest_parts:
        since = total.end - round(share * (total.end - total.start))
        latest = data.log.trajectory(len(data.names.variables), since)
        _latest_parts[data] = data.with_trajectory(latest)
    timeline = timeline_of(_latest_parts[data])
    # An entity's base rate needs a block's worth of transitions. So does each state of a parent,
    # or a stay in it could not be told from a parent that has stopped reporting.
    if timeline.transitions(child) < _PER_BLOCK * len(timeline.entities) or not all(
        timeline.changes_often(p, child) and timeline.entries(p).min() >= _PER_BLOCK for p in tested
    ):
        return False
    family = _SplitFamily(_latest_parts[data], child, parents, share)
    gains = (family.gain(p, family.factors, family.reporting(p)) for p in tested)
    # Each added rate is charged twice what BIC would charge it on all the data.
    return all(gain > penalty + rates * math.log(total.tally.transitions) for gain, rates in gains)


class _SplitFamily:
    """One family's counts, split by entity and by block of time."""

    def __init__(self, data: Dataset, child: int, parents: list[int], share: float = 1) -> None:
        """`share` is how much of the log `data` holds, and it gets that share of the blocks."""
        self._data, self._parents, timeline = data, parents, timeline_of(data)
        most = min(_MOST_CELLS // max(len(timeline.entities), 1), _MOST_BLOCKS)
        most = max(round(share * most), _FEWEST_BLOCKS)
        self._cuts = timeline.quantiles(child, min(timeline.transitions(child) // _PER_BLOCK, most))
        stays = count_stays(data.trajectory, [child, *parents], data.trajectory.start + self._cuts)
        self._stays, self.items = stays, Exposures.of(stays, data.axes, child)
        self.context = self.items.levels(*stays.states[:, 1:].T)
        self.factors = [self.items.levels(stays.entity), self.items.levels(stays.block)]

    def gain(self, parent: int, held: list[Ints], usable: NDArray[np.bool_]) -> tuple[float, int]:
        """Returns the log-likelihood that a parent adds on the `usable` items, and the added rates.

        The fits with and without it both include the factors in `held`.
        """
        others = np.delete(self._stays.states, [0, 1 + self._parents.index(parent)], axis=1)
        items, given = self.items.take(usable), self.context[usable]
        without, held = self.items.levels(*others.T)[usable], [f[usable] for f in held]
        reduced = fit_factors(items.seen, items.seconds, [without, *held]).expected
        full = fit_factors(items.seen, reduced, [given, *held]).expected
        sizes = [np.count_nonzero(np.bincount(factor, items.seen)) for factor in (given, without)]
        return log_ratio(items.seen, full, reduced), int(sizes[0] - sizes[1])

    def reporting(self, parent: int) -> NDArray[np.bool_]:
        """Returns the items in which the parent was known, and had not stopped reporting."""
        stays, timeline = self._stays, timeline_of(self._data)
        usable = stays.states[:, 1 + self._parents.index(parent)] != UNKNOWN
        for entity, start, end in zip(*timeline.stuck_stays(parent), strict=True):
            own = self._data.names.find_entity(timeline.entities[entity]) or 0
            rows = slice(*stays.entity.searchsorted(np.array([own, own + 1], np.int32)))
            first, last = self._cuts.searchsorted([start, end], "right")
            usable[rows] &= (stays.block[rows] < first) | (stays.block[rows] > last)
        return usable[self.items.row]


def _overdispersion(count: Floats, expected: Floats, factor: Ints) -> float:
    """Returns a z-score of how much more the factor's levels differ than Poisson counts would.

    With O seen and E expected at a level, (O − E)² − O has mean 0 and variance 2E². Each level has
    the weight w = 1 / (E + 1):

        z = Σ w ((O − E)² − O) / √(2 Σ (w E)² + 1)
    """
    seen, due = np.bincount(factor, count), np.bincount(factor, expected)
    excess = (((seen - due) ** 2 - seen) / (due + 1)).sum()
    return float(excess / math.sqrt(2 * ((due / (due + 1)) ** 2).sum() + 1))
