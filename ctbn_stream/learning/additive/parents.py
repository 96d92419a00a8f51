"""The evidence for each possible parent of one child."""

import math
from typing import NamedTuple

import numpy as np

from ctbn_stream.config.model import Learning
from ctbn_stream.counts.window import Dataset
from ctbn_stream.learning.additive.mixture import Fit, Floats, Mixture
from ctbn_stream.learning.additive.terms import OWN, Exits, exits_of
from ctbn_stream.learning.additive.timeline import Timeline, timeline_of
from ctbn_stream.learning.constraints import candidates

_POOL = 32
"""Candidates that are weighed together. It doubles while more than half of them hold up."""
_JUMPS = 500_000
_FEWEST_JUMPS = 2_000
"""The search samples `_JUMPS` over all variables, but at least this many for each state."""
_TERM_COST = 0.0
_DECIDED = 20.0
"""No automatic penalty is higher than this."""


class Proposal(NamedTuple):
    """What the data says of one child. Which edges are kept depends on the other children too."""

    support: dict[int, float]
    """By parent: the score lost without it, before any penalty."""
    required: list[int]
    bursty: bool
    """Whether the time since a change explains much that the states alone do not."""


def propose(data: Dataset, settings: Learning, child: int) -> Proposal:
    required, free = candidates(settings, data.names.variables, data.axes.variables, child)
    ranked, size = _by_pair_counts(data, child, free), _POOL
    while True:
        pool = set(ranked[:size])
        parents = [*required, *(parent for parent in free if parent in pool)]
        proposal = _weigh(data, child, parents, required)
        if size >= len(free) or sum(s > _DECIDED for s in proposal.support.values()) <= size / 2:
            return proposal
        size *= 2


def jumps_to_sample(data: Dataset) -> int:
    return max(_JUMPS // len(data.axes.variables), _FEWEST_JUMPS)


def choice_costs(timeline: Timeline, exits: Exits, child: int, parents: list[int]) -> Floats:
    """More states offer more terms, and so more chance likenesses."""
    states = np.append(timeline.known[parents], 2)[exits.terms.parent]
    jumps = len(exits.targets) * timeline.known[child]
    return _TERM_COST + np.log(np.maximum(states * jumps / 4, 1))


def _by_pair_counts(data: Dataset, child: int, free: list[int]) -> list[int]:
    """The candidates, by how well each does as the only parent in a table."""
    if len(free) <= _POOL:
        return free
    sources, gains = data.axes.jumps_of(child)[:, 0], []
    step = max(1, 2**21 // (int(data.axes.sizes.max()) * max(len(sources), 1)))
    for first in range(0, len(free), step):
        pairs = np.array([(child, parent) for parent in free[first : first + step]])
        time, jumps = data.total.counts.tables(data.axes, pairs)
        time = time[:, :, sources] + 1e-12
        expected = time * (jumps.sum(axis=1) / time.sum(axis=1))[:, None]
        gain = jumps * np.log(np.maximum(jumps, 1) / np.maximum(expected, 1e-300))
        gains.append(gain.sum(axis=(1, 2)) - (jumps > 0).sum(axis=(1, 2)) / 2)
    return [free[i] for i in np.argsort(-np.concatenate(gains).round(6), kind="stable")]


def _weigh(data: Dataset, child: int, parents: list[int], required: list[int]) -> Proposal:
    timeline = timeline_of(data)
    fits: dict[Mixture, Fit] = {}
    bursty = False
    for exits in exits_of(timeline, child, parents, jumps_to_sample(data), timed=True):
        mixture = Mixture(exits, choice_costs(timeline, exits, child, parents))
        own = exits.terms.parent == OWN
        fit = mixture.select(mixture.base_alone(), own)
        fits[mixture] = mixture.select(fit, np.ones_like(own))
        if exits.source == timeline.usual[child]:
            bursty = _is_bursty(mixture, fits[mixture])

    def without(parent: int) -> dict[Mixture, Fit]:
        return {
            mixture: mixture.without(fit, gone)
            for mixture, fit in fits.items()
            if fit.weights[gone := mixture.terms.parent == parent].any()
        }

    def loss(smaller: dict[Mixture, Fit]) -> float:
        return sum(fits[mixture].score - fit.score for mixture, fit in smaller.items())

    # Take the weakest away, one at a time: of two that stand in for each other, one must remain.
    used = {p for m, fit in fits.items() for p in m.terms.parent[fit.weights > 0].tolist()}
    losses = {p: loss(without(p)) for p in sorted(used) if p >= len(required)}
    support, bar, changed = {}, -math.inf, False
    while losses:
        weakest = min(losses, key=losses.__getitem__)
        if losses[weakest] < _DECIDED or changed:
            smaller = without(weakest)
            losses[weakest] = loss(smaller)
            if losses[weakest] > min(losses.values()):
                continue
            if losses[weakest] < _DECIDED:
                fits.update(smaller)
                changed = True
        support[parents[weakest]] = bar = max(bar, losses.pop(weakest))
    support.update({parent: loss(without(i)) for i, parent in enumerate(required)})
    return Proposal(support, required, bursty)


def _is_bursty(mixture: Mixture, fit: Fit) -> bool:
    terms = mixture.terms
    if not fit.weights[terms.timed].any():
        return False
    same_parents = np.isin(terms.parent, terms.parent[fit.weights > 0])
    plain = mixture.select(mixture.without(fit, terms.timed), same_parents & ~terms.timed)
    return fit.score - plain.score > 5 + 0.1 * len(fit.rates)
