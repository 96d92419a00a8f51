"""Screens all pairs of variables for spells that start together, to bound the search."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ctbn_stream.learning.instant.grid import Grid, Runs, Steps


def association(grid: Grid, variables: Sequence[int]) -> NDArray[np.float64]:
    """Returns, for each pair, the log-likelihood ratio of their onsets against chance.

    It is the largest of four Poisson tests: of either one's onsets, within a step of the other's
    onsets or of the other's whole spells. The last finds an effect that comes with a delay. With O
    onsets seen and E expected, a test gives O log(O / E) − O + E if O > E, and else 0.
    """
    onsets = [grid.onsets[v] for v in variables]
    owner = np.repeat(np.arange(len(variables)), [len(own) for own in onsets])
    steps, column = np.unique(np.concatenate([np.zeros(0, np.int64), *onsets]), return_inverse=True)
    starting = sparse.csr_array((np.ones(len(owner)), (column, owner)), (len(steps), len(onsets)))
    rates = np.array([len(grid.onsets[v]) / max(grid.known[v].length, 1) for v in variables])
    best = np.zeros((len(variables), len(variables)))
    for runs in (
        [Runs.of(own - 1, own + 2) for own in onsets],
        [grid.spells[v].widened(1) for v in variables],
    ):
        seen = (_membership(runs, steps) @ starting).toarray()
        expected = np.outer([own.length for own in runs], rates)
        ratio = np.maximum(seen, expected + 1e-9) / (expected + 1e-9)
        best = np.maximum(
            best, np.where(seen > expected, seen * np.log(ratio) - seen + expected, 0)
        )
    np.fill_diagonal(best, 0)
    return np.maximum(best, best.T).round(6)


def _membership(runs: Sequence[Runs], steps: Steps) -> sparse.csr_array:
    """Returns a matrix that marks, for each set of runs, which of the steps it covers."""
    first, last = (
        steps.searchsorted(np.concatenate([own.switches for own in runs])).reshape(-1, 2).T
    )
    ends = np.cumsum(last - first)
    columns = np.arange(ends[-1] if len(ends) else 0) + np.repeat(last - ends, last - first)
    rows = np.append(0, ends)[np.cumsum([0, *(own.size for own in runs)])]
    return sparse.csr_array((np.ones(len(columns)), columns, rows), (len(runs), len(steps)))
