"""Finds confounded edges: those due to load, differences between entities or a silent parent.

The paper's score takes all entities and all times to be alike. Where they are not, any variable
that is more often bad on the busy hosts, or in the busy hours, looks like a parent. So each chosen
parent is tested again with a base rate for each entity and each block of time. That can only
remove an edge, and only where the data shows such differences.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.counts.stays import Stays, count_stays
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


def explained_away(
    data: Dataset, child: int, parents: list[int], evidence: Mapping[int, float], penalty: float
) -> list[int]:
    """Returns the parents, among the keys of `evidence`, whose edge does not hold up.

    `evidence` is what each edge adds to the paper's score, or infinite where that is not known.
    """
    if not evidence:
        return []
    timeline = timeline_of(data)
    if few := [p for p in evidence if not timeline.changes_often(p, child)]:
        return few
    most = min(max(_MOST_CELLS // max(len(timeline.entities), 1), _FEWEST_BLOCKS), _MOST_BLOCKS)
    cuts = timeline.quantiles(child, min(timeline.transitions(child) // _PER_BLOCK, most))
    stays = count_stays(data.trajectory, [child, *parents], data.trajectory.start + cuts)
    items = Exposures.of(stays, data.axes, child)
    context = items.levels(*stays.states[:, 1:].T)
    fitted = fit_factors(items.seen, items.seconds, [context]).expected
    unlike = [
        factor
        for factor in (items.levels(stays.entity), items.levels(stays.block))
        if _overdispersion(items.seen, fitted, factor) > _UNLIKE
    ]

    failed = []
    for parent, score in evidence.items():
        member = 1 + parents.index(parent)
        usable = _reporting(data, stays, parent, member, cuts)[items.row]
        if not unlike and usable.all():
            continue
        others = items.levels(*np.delete(stays.states, [0, member], axis=1).T)
        plain, _ = _gain(items, [], others, context)
        adjusted, rates = _gain(
            items.take(usable), [f[usable] for f in unlike], others[usable], context[usable]
        )
        # The adjusted gain must still cover the score's penalty for the edge. An edge that keeps
        # half of its gain stays in any case, so that the paper's score decides a close call.
        charge = max(plain - score, penalty + rates)
        if adjusted < min(charge, plain / 2):
            failed.append(parent)
    return failed


def _overdispersion(count: Floats, expected: Floats, factor: Ints) -> float:
    """Returns a z-score of how much more the factor's levels differ than Poisson counts would.

    With O seen and E expected at a level, (O − E)² − O has mean 0 and variance 2E². Each level has
    the weight w = 1 / (E + 1):

        z = Σ w ((O − E)² − O) / √(2 Σ (w E)² + 1)
    """
    seen, due = np.bincount(factor, count), np.bincount(factor, expected)
    excess = (((seen - due) ** 2 - seen) / (due + 1)).sum()
    return float(excess / math.sqrt(2 * ((due / (due + 1)) ** 2).sum() + 1))


def _gain(items: Exposures, held: list[Ints], without: Ints, given: Ints) -> tuple[float, int]:
    """Returns the log-likelihood gain of the contexts `given` over `without`, and the added rates.

    Both fits include the factors in `held`.
    """
    reduced = fit_factors(items.seen, items.seconds, [without, *held]).expected
    full = fit_factors(items.seen, reduced, [given, *held]).expected
    sizes = [np.count_nonzero(np.bincount(factor, items.seen)) for factor in (given, without)]
    return log_ratio(items.seen, full, reduced), int(sizes[0] - sizes[1])


def _reporting(
    data: Dataset, stays: Stays, parent: int, member: int, cuts: Ints
) -> NDArray[np.bool_]:
    """Returns the rows in which the parent was known, and had not stopped reporting."""
    timeline = timeline_of(data)
    usable = stays.states[:, member] != UNKNOWN
    for entity, start, end in zip(*timeline.stuck_stays(parent), strict=True):
        own = data.names.find_entity(timeline.entities[entity]) or 0
        rows = slice(*stays.entity.searchsorted(np.array([own, own + 1], np.int32)))
        first, last = cuts.searchsorted([start, end], "right")
        usable[rows] &= (stays.block[rows] < first) | (stays.block[rows] > last)
    return usable
