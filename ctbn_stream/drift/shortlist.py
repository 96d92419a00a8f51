"""Chooses the pairs of a child and a parent that are followed pane by pane."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.counts.axes import Axes
from ctbn_stream.counts.families import Tables
from ctbn_stream.drift.history import History, alike
from ctbn_stream.drift.steps import Ints
from ctbn_stream.learning.constraints import candidates

_ALL = 2**14
"""Every pair is followed up to this many cells a pane: 45 binary variables."""
_CHOSEN = 2**12
_CELLS_AT_ONCE = 2**18


class Chosen(NamedTuple):
    pairs: Ints
    """Rows of a child and a parent, in order of name."""
    coverage: float
    """The share of the graph's cells that they have."""


class Shortlist:
    """All the pairs that may be edges. In a large graph, those whose totals changed most."""

    def __init__(self) -> None:
        self._axes: Axes | None = None

    def __call__(self, history: History) -> Chosen:
        axes = history.axes
        if axes is not self._axes:
            self._axes, self._pairs = axes, _allowed(history)
        children, parents = self._pairs.T
        cells = axes.known[parents] * (axes.known + np.diff(axes.first_jump))[children]
        if cells.sum() <= _ALL:
            return Chosen(self._pairs, 1.0)
        ranked = np.argsort(-_changes(history, self._pairs, cells), kind="stable")
        rows = np.sort(ranked[: np.searchsorted(np.cumsum(cells[ranked]), _CHOSEN) + 1])
        return Chosen(self._pairs[rows], float(cells[rows].sum() / cells.sum()))


def _allowed(history: History) -> Ints:
    axes, settings = history.axes, history.config.model
    varied = [v for v in axes.variables if axes.known[v] > 1]
    rows = [np.zeros((0, 2), np.int64)]
    for child in varied:
        if len(axes.jumps_of(child)):
            required, free = candidates(settings, history.names.variables, varied, child)
            parents = np.array([*required, *free], np.int64)
            rows.append(np.stack([np.full_like(parents, child), parents], axis=1))
    return np.concatenate(rows)


def _changes(history: History, pairs: Ints, cells: Ints) -> NDArray[np.float64]:
    """For each pair, a rough score of how its effect differs between the two windows."""
    axes, panes = history.axes, len(history.panes)
    totals = history.total(panes), history.total(min(history.config.window.recent_panes, panes))
    # [variable, jump]: the place that it leaves.
    sizes = np.diff(axes.first_jump)
    sources = np.zeros((len(sizes), sizes.max()), np.int64)
    sources[np.arange(sizes.max()) < sizes[:, None]] = axes.jumps[:, 0]
    scores = np.zeros(len(pairs))
    for group in alike(axes, pairs):
        step = max(1, _CELLS_AT_ONCE // int(cells[group].max()))
        for rows in np.split(group, range(step, len(group), step)):
            whole, recent = (total.tables(axes, pairs[rows]) for total in totals)
            scores[rows] = _difference(whole, recent, sources[pairs[rows, 0]])
    return scores


def _difference(whole: Tables, recent: Tables, sources: Ints) -> NDArray[np.float64]:
    """The recent jumps under each parent state against the whole window's, on a root scale."""
    pairs, places, width = whole.jumps.shape
    share = (recent.time / np.maximum(whole.time, 1e-6)).transpose(1, 0, 2)
    share = share[:, np.arange(pairs)[:, None], sources[:, :width]]
    # With the pairs last, every sum runs along contiguous rows.
    expected = np.ascontiguousarray((whole.jumps.transpose(1, 0, 2) * share).transpose(0, 2, 1))
    seen = np.ascontiguousarray(recent.jumps.transpose(1, 2, 0))
    expected *= seen.sum(axis=0) / np.maximum(expected.sum(axis=0), 1e-9)
    gaps = (np.sqrt(seen + 0.375) - np.sqrt(expected + 0.375)) ** 2
    worst: NDArray[np.float64] = gaps.reshape(places * width, pairs).max(axis=0)
    return worst.round(9)
