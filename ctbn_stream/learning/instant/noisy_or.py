"""Scores a child's parents as a noisy-OR (Pearl 1988) on the grid of steps.

The child is bad in a step if a parent passes its trouble on, or if the child's own spell starts or
goes on:

    P(bad) = 1 − (1 − own[c]) × Π (1 − during[j]) × Π (1 − severe[j]) × Π (1 − beside[j])

The first product is over the parents that are bad in that step, and the second over those whose
number is among its worse ones. The third is over those whose spell starts in the next step or
ended in the last, since each series is polled at its own phase.
`c` is what the child was one step before: fine, bad with a bad parent, or bad alone.

A parent that is often bad while the child is fine scores poorly. That is what gives a direction.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.compiled import kernel
from ctbn_stream.learning.instant.grid import NO_RUNS, Grid

MOST_CANDIDATES = 15
"""Four sets of this many candidates, and the child's state, fit in one 64-bit key."""
_ALL = 2**MOST_CANDIDATES - 1
_SEVERE, _BESIDE, _BEFORE, _WAS_BAD = (n * MOST_CANDIDATES for n in (1, 2, 3, 4))
_TOLERANCE = 0.01
"""The fit stops when a round gains less log-likelihood than this."""
_MOST_ROUNDS = 200


class NoisyOr:
    """One child and its candidates. A set of parents is a bit mask over `candidates`."""

    def __init__(self, grid: Grid, child: int, candidates: Sequence[int]) -> None:
        self.candidates = list(candidates)
        runs = [grid.known[child], *(grid.spells[v] for v in (child, *candidates))]
        runs += [NO_RUNS] * (MOST_CANDIDATES - len(candidates))
        runs += [grid.severe.get(v, NO_RUNS) for v in candidates]
        edges = [np.column_stack(own).ravel() for own in runs]
        first = np.cumsum([0, *map(len, edges)])
        self._keys, self._steps = _patterns(np.concatenate(edges), first)
        self._scores: dict[int, float] = {}

    def log_likelihoods(self, masks: Sequence[int]) -> list[float]:
        """Returns the highest log-likelihood of the child's steps under each set of parents."""
        if new := [mask for mask in masks if mask not in self._scores]:
            found = _fit_all(self._keys, self._steps, np.array(new, np.int64))
            self._scores.update(zip(new, found.tolist(), strict=True))
        return [self._scores[mask] for mask in masks]


@kernel
def _patterns(
    edges: NDArray[np.int64], first: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Returns the patterns that occur, and the steps of each with the child fine and bad.

    `edges[first[i]:first[i + 1]]` are the steps at which series i switches. Series 0 is whether the
    child is known, 1 is the child, and then come the candidates' spells, and their severe steps.
    """
    series = len(first) - 1
    place = first[:-1].copy()
    keys, steps = np.full(8 * len(edges) + 1, -1), np.zeros((8 * len(edges) + 1, 2))
    before = now = 0
    t, last = edges.min() - 1 if len(edges) else 0, edges.max() if len(edges) else -1
    while t <= last:
        after, following = now, last + 2
        for i in range(series):
            if place[i] < first[i + 1] and edges[place[i]] == t + 1:
                after ^= 1 << i
                place[i] += 1
            if place[i] < first[i + 1]:
                following = min(following, edges[place[i]])
        length = following - 1 - t if before == now == after else 1
        if before & now & 1:
            beside = ((before | after) & ~now) >> 2 & _ALL
            key = now >> 2 | beside << _BESIDE
            if before & 2:
                key |= (before >> 2 & _ALL) << _BEFORE | 1 << _WAS_BAD
            steps[_slot(keys, key), now >> 1 & 1] += length
        t, before, now = t + length, now, after
    used = np.flatnonzero(keys >= 0)
    return keys[used], steps[used]


@kernel
def _slot(keys: NDArray[np.int64], key: int) -> int:
    """Returns the key's place in a hash table, in which -1 is free, and adds it if it is new."""
    slot = (key * 0x1E3779B97F4A7C15 >> 20 & 0x7FFFFFFF ^ key >> 40) % len(keys)
    while keys[slot] != key and keys[slot] >= 0:
        slot = (slot + 1) % len(keys)
    keys[slot] = key
    return slot


@kernel
def _fit_all(
    keys: NDArray[np.int64], steps: NDArray[np.float64], masks: NDArray[np.int64]
) -> NDArray[np.float64]:
    scores = np.zeros(len(masks))
    for m, mask in enumerate(masks):
        # A term is a bit: three for each parent, and three for the child's own.
        terms, counts = np.full(2 * len(keys) + 1, -1), np.zeros((2 * len(keys) + 1, 2))
        for row, key in enumerate(keys):
            own = 0 if not key >> _WAS_BAD else 1 if key >> _BEFORE & mask else 2
            slot = _slot(
                terms, key & (mask | mask << _SEVERE | mask << _BESIDE) | 1 << _BEFORE + own
            )
            counts[slot, 0] += steps[row, 0]
            counts[slot, 1] += steps[row, 1]
        used = np.flatnonzero(terms >= 0)
        scores[m] = _fit(terms[used], counts[used])
    return scores


@kernel
def _fit(terms: NDArray[np.int64], counts: NDArray[np.float64]) -> float:
    """Returns the highest log-likelihood, found by expectation maximization."""
    size = _BEFORE + 3
    fine, total = np.zeros(size), np.zeros(size)
    members, first = np.empty(len(terms) * size, np.int64), np.zeros(len(terms) + 1, np.int64)
    for row in range(len(terms)):
        first[row + 1] = first[row]
        for j in range(size):
            if terms[row] >> j & 1:
                fine[j] += counts[row, 0]
                total[j] += counts[row, 0] + counts[row, 1]
                members[first[row + 1]] = j
                first[row + 1] += 1
    present = np.flatnonzero(total)
    chance, credit = np.zeros(size), np.zeros(size)
    for term in present:
        chance[term] = 1 - fine[term] / total[term]
    score = -np.inf
    for _ in range(_MOST_ROUNDS):
        previous, score = score, 0.0
        for row in range(len(terms)):
            if counts[row, 1]:
                spared = 1.0
                for k in range(first[row], first[row + 1]):
                    spared *= 1 - chance[members[k]]
                score += counts[row, 1] * np.log1p(-spared)
                for k in range(first[row], first[row + 1]):
                    credit[members[k]] += counts[row, 1] / (1 - spared)
        for term in present:
            if fine[term]:
                score += fine[term] * np.log1p(-chance[term])
            chance[term], credit[term] = min(chance[term] * credit[term] / total[term], 1.0), 0.0
        if score - previous < _TOLERANCE:
            break
    return score
