"""Pairs that change in one instant far more often than chance.

An effect that is faster than the sampling leaves no order to learn from, so these are no edges.
"""

import math
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.counts.window import Dataset
from ctbn_stream.learning.additive.timeline import JUMP, timeline_of
from ctbn_stream.model.network import Together

Times = NDArray[np.int64]

_FEWEST = 3
_ODDS_RATIO = 3.0
""""Far more often": a change of one makes the odds of a change of the other this much higher."""
_SURPRISE = 6.0
"""In log-likelihood, beyond what the best of all pairs shows by chance."""
_NEIGHBOURS = 8
"""The steps of the grid, on each side of a change, that show how busy the other variable was."""
_MOST_PAIRS = 2000
_MOST_CHANGES = 40_000_000
_MOST_PRODUCTS = 10**10
"""Bounds on the work: the pairs and changes that are tested, and the search for them."""


_found: WeakKeyDictionary[Dataset, dict[tuple[int, int], Together]] = WeakKeyDictionary()


def moving_together(data: Dataset) -> dict[tuple[int, int], Together]:
    """By their variables' ids, the most surprising first."""
    if data not in _found:
        _found[data] = _find(data)
    return _found[data]


def partners_of(data: Dataset, variable: int) -> set[int]:
    return {v for pair in moving_together(data) if variable in pair for v in pair} - {variable}


def _find(data: Dataset) -> dict[tuple[int, int], Together]:
    if data.total.tally.ties < 2 * _FEWEST:
        return {}
    timeline, variables = timeline_of(data), data.axes.variables
    times = [_distinct(s.time[s.kind == JUMP]) for s in map(timeline.steps, variables)]
    bar = _SURPRISE + math.log(max(math.comb(len(variables), 2), 1))
    found = []
    for a, b in _suspects(times, int(timeline.bounds[-1])):
        count, expected = _coincidences(times[a], times[b], timeline.bounds)
        surprise = _surprise(count, expected, len(times[a]), len(times[b]))
        if surprise > bar:
            pair = (data.names.variables[variables[a]], data.names.variables[variables[b]])
            found.append((-round(surprise, 6), a, b, Together(pair, count, expected)))
    found.sort(key=lambda row: row[:3])
    return {(variables[a], variables[b]): together for _, a, b, together in found}


def _distinct(times: Times) -> Times:
    return times[np.diff(times, prepend=-1) > 0]


def _grid(gaps: Times) -> float:
    """The step of the sampling, or something longer, from the gaps between changes.

    The shortest gap would be the step itself, but one stray event would ruin it.
    """
    gaps = gaps[gaps > 0]
    return float(np.partition(gaps, len(gaps) // 100)[len(gaps) // 100]) if len(gaps) else math.inf


def _suspects(times: list[Times], span: int) -> list[tuple[int, int]]:
    """The pairs that tie more often than they would if all changes were spread evenly."""
    everything = np.sort(np.concatenate(times))
    gaps = np.diff(everything)
    tied = _distinct(everything[1:][gaps == 0])
    if len(tied) < _FEWEST:
        return []
    stride = len(tied) * len(times) ** 2 // _MOST_PRODUCTS + 1
    tied, counts = tied[::stride], np.zeros((len(times), len(times)))
    for part in np.array_split(tied, len(tied) * len(times) // 2**22 + 1):
        changed = np.array([_within(part, one, 0) > 0 for one in times], np.float32)
        counts += changed @ changed.T
    sizes = np.array([len(one) for one in times])
    expected = np.outer(sizes, sizes) * (gaps[gaps > 0].min() / span / stride)
    excess = np.triu((counts - expected) / np.sqrt(expected + 1), 1)
    a, b = np.nonzero((excess > 2) & (counts * stride >= _FEWEST))
    order = np.argsort(-excess[a, b].round(6), kind="stable")[:_MOST_PAIRS]
    order = order[np.cumsum(sizes[a[order]] + sizes[b[order]]) <= _MOST_CHANGES]
    return list(zip(a[order].tolist(), b[order].tolist(), strict=True))


def _within(times: Times, others: Times, reach: int) -> NDArray[np.intp]:
    return others.searchsorted(times + reach, "right") - others.searchsorted(times - reach)


def _coincidences(one: Times, other: Times, bounds: Times) -> tuple[int, float]:
    """How often the two changed at once, and how often chance would have them do so.

    On a grid, a change falls on a given step with the chance rate × step. The rate is the entity's
    own, or that in the steps around, if it is higher: busy times bring ties too.
    """
    one, other = sorted((one, other), key=len)
    gaps = np.diff(np.sort(np.concatenate([one, other]), kind="stable"))
    count, step = int((gaps == 0).sum()), _grid(gaps)
    mine, theirs = (np.diff(times.searchsorted(bounds, "right")) for times in (one, other))
    spread = mine @ np.minimum(theirs * step / np.maximum(np.diff(bounds), 1), 1)
    near = _within(one, other, int((_NEIGHBOURS + 0.5) * step)).sum() - count
    return count, float(max(spread, near / (2 * _NEIGHBOURS)))


def _surprise(count: int, expected: float, one: int, other: int) -> float:
    """The G statistic, halved, of the steps by which of the two changed. 0 if the odds are near."""
    if count < _FEWEST or count <= expected:
        return 0.0
    steps = one * other / expected
    neither = max(steps - one - other + count, 0)
    if count * neither < _ODDS_RATIO * (one - count) * (other - count):
        return 0.0
    cells = (
        (count, expected),
        (one - count, one - expected),
        (other - count, other - expected),
        (neither, neither - count + expected),
    )
    return sum(seen * math.log(seen / due) for seen, due in cells if seen > 0 and due > 0)
