"""Series of one residual a pane, and the search for a step near their end."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.compiled import kernel

Floats = NDArray[np.float64]

_CLIP = 3.0
"""No pane counts for more than this many standard deviations, so that a storm is no change."""
_WANDER = 0.1
"""The variance of a log rate from pane to pane that is taken for granted. It caps a pane's say."""
_LEAST_BEFORE = 0.15
"""The share of a series' information that must lie before a step."""
_UNPRECEDENTED = 1.3


class Steps(NamedTuple):
    strength: Floats
    """A squared z-score."""
    length: NDArray[np.int64]
    """How many panes lie after the step."""


@dataclass(frozen=True, eq=False)
class Series:
    """Each array is [series, pane]."""

    excess: Floats
    """Transitions seen, less those expected if nothing changed in the window."""
    variance: Floats
    """Of that, in a CTBN. It is 0 for a pane that can tell nothing."""

    @classmethod
    def join(cls, parts: Sequence["Series"]) -> "Series":
        if len(parts) == 1:
            return parts[0]
        excess, variance = zip(*((part.excess, part.variance) for part in parts), strict=True)
        return cls(np.concatenate(excess), np.concatenate(variance))

    def __len__(self) -> int:
        return len(self.excess)

    @cached_property
    def standard(self) -> tuple[Floats, Floats]:
        """The clipped residuals and their weights, as [pane, series]."""
        return _standardise(self.excess, self.variance, _CLIP, _WANDER)

    def steps(self, longest: int) -> Steps:
        """Each series' clearest step among that many of the latest panes."""
        last = self.excess.shape[1] - 1
        strength, length = self.steps_in(np.arange(last, last - longest, -1)[None])
        return Steps(strength[0], length[0])

    def steps_in(self, orders: NDArray[np.int64]) -> Steps:
        """As [order, series], had the latest panes been those of a row of `orders`, last first."""
        return Steps(*_scan(*self.standard, np.ascontiguousarray(orders), _LEAST_BEFORE))

    def step_at(self, length: int) -> Floats:
        """The z-score of each series' step at one place."""
        residuals, weights = self.standard
        before, after = (weights[:-length] ** 2).sum(axis=0), (weights[-length:] ** 2).sum(axis=0)
        z: Floats = (residuals[-length:] * weights[-length:]).sum(axis=0)
        return z * np.sqrt((before + after) / (before * after + 1e-300))

    def shift(self, row: int, length: int) -> float:
        """Roughly, the log of the factor by which a step changed the rate."""
        excess, variance = self.excess[row], self.variance[row]
        after = excess[-length:].sum() / variance[-length:].sum()
        return float(after - excess[:-length].sum() / variance[:-length].sum())

    def doubted(self, row: int, length: int, strength: float) -> float:
        """What is left of a step's strength in view of the series' own habits.

        Nothing, if an earlier stretch went nearly as far: that is a cycle, or a wandering rate.
        Less, if neighbouring panes are alike, since they are then fewer than they seem.
        """
        residual, weight = (array[:, row] for array in self.standard)
        before, after = slice(-length), slice(-length, None)
        level = residual[before] @ weight[before] / (weight[before] @ weight[before])
        residual = residual - level * weight
        sums, sizes = (
            np.convolve(terms, np.ones(length), "valid") for terms in (residual * weight, weight**2)
        )
        z = sums / np.sqrt(np.maximum(sizes, 1e-12)) * np.sign(sums[-1])
        if z[-1] < _UNPRECEDENTED * z[before].max(initial=0):
            return 0.0
        residual[after] -= sums[-1] / sizes[-1] * weight[after]
        likeness = residual[1:] @ residual[:-1] / max(residual @ residual, 1e-12)
        likeness = max(likeness - 1.5 / np.sqrt(np.count_nonzero(weight)), 0)
        return float(strength * (1 - likeness) / (1 + likeness))


@kernel
def _standardise(
    excess: Floats, variance: Floats, clip: float, wander: float
) -> tuple[Floats, Floats]:
    series, panes = excess.shape
    residuals, weights = np.zeros((panes, series)), np.zeros((panes, series))
    z, weight = np.empty(panes), np.empty(panes)
    for s in range(series):
        # The scale comes from the gaps between neighbours, which a step hardly widens.
        gaps, seen, previous = 0.0, 0, 0.0
        for t in range(panes):
            z[t] = weight[t] = 0.0
            if variance[s, t] > 1e-9:
                z[t] = excess[s, t] / np.sqrt(variance[s, t])
                weight[t] = np.sqrt(variance[s, t] / (1 + wander * variance[s, t]))
                gaps += abs(z[t] - previous) if seen else 0.0
                seen, previous = seen + 1, z[t]
        if seen < 2:
            continue
        scale, level, total = max(1.0, gaps / (seen - 1) / 1.128), 0.0, 0.0
        for t in range(panes):
            z[t] = min(max(z[t] / scale, -clip), clip)
            level += z[t] * weight[t]
            total += weight[t] ** 2
        for t in range(panes):
            residuals[t, s], weights[t, s] = z[t] - level / total * weight[t], weight[t]
    return residuals, weights


@kernel
def _scan(
    residuals: Floats, weights: Floats, orders: NDArray[np.int64], least_before: float
) -> tuple[Floats, NDArray[np.int64]]:
    """The sum of squares that a step explains, over the variance that it leaves, or over 1."""
    panes, series = residuals.shape
    total, squares, seen = np.zeros(series), np.zeros(series), np.zeros(series)
    for t in range(panes):
        for s in range(series):
            total[s] += weights[t, s] ** 2
            squares[s] += residuals[t, s] ** 2
            seen[s] += weights[t, s] > 0
    strengths = np.zeros((len(orders), series))
    lengths = np.zeros((len(orders), series), np.int64)
    sums, sizes = np.empty(series), np.empty(series)
    for o in range(len(orders)):
        best, length = strengths[o], lengths[o]
        for s in range(series):
            sums[s] = sizes[s] = 0.0
        for k in range(orders.shape[1]):
            residual, weight = residuals[orders[o, k]], weights[orders[o, k]]
            for s in range(series):
                sums[s] += residual[s] * weight[s]
                sizes[s] += weight[s] ** 2
            for s in range(series):
                rest = total[s] - sizes[s]
                explained = sums[s] ** 2 * total[s] / (sizes[s] * rest + 1e-300)
                better = (explained > best[s]) & (rest > least_before * total[s])
                length[s] = k + 1 if better else length[s]
                best[s] = explained if better else best[s]
        for s in range(series):
            best[s] /= max(1.0, (squares[s] - best[s]) / max(seen[s] - 2, 1.0))
    return strengths, lengths
