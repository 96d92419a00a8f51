"""Measures how bursty a whole stream is, from its variables' transitions pane by pane.

A stream is *stormy* if transitions in one pane are strongly correlated, as when alarms fire in
storms.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

MOST_PERSISTENCE = 0.9
"""The upper bound on φ. Past it, autocorrelation cannot be told from a step."""
_MOST_CORRELATION = 0.5
"""The upper bound on the stream's ρ. At this value, a pane counts as two transitions."""
_STORMY = 0.1
"""A stream whose ρ is above this is stormy."""


class Bursts(NamedTuple):
    """The least dependence that `steps.py` assumes between the transitions of any series."""

    correlation: float = 0.0
    """ρ is the correlation between two transitions in one pane."""
    persistence: float = 0.0
    """φ is the share of ρ that is left a pane later."""

    @classmethod
    def of(cls, counts: NDArray[np.float64], lags: int) -> "Bursts":
        """Estimates ρ and φ from `counts`, which is [pane, variable] in time order.

        Both estimates are medians over variables.

        A series that rests on a single burst shows no dependence by itself, but the stream does:
        its mix of variables swings from pane to pane. With c² the squared coefficient of variation
        of that mix beyond chance, ρ = c⁴, which is negligible unless the swings are as large as
        the counts. φ gives the same sum of autocorrelations as the log counts have over `lags`.
        """
        counts = counts[:, counts.any(axis=0)]
        if not counts.size:
            return cls()
        due = np.outer(counts.sum(axis=1), counts.sum(axis=0) / counts.sum())
        swings = np.median(((counts - due) ** 2 - counts).sum(axis=0) / (due**2).sum(axis=0))
        logs = np.log1p(counts)
        logs -= logs.mean(axis=0)
        sums = np.cumsum(logs, axis=0)
        following = sums[np.minimum(np.arange(len(logs)) + lags, len(logs) - 1)] - sums
        alike = np.median((logs * following).sum(axis=0) / ((logs**2).sum(axis=0) + 1e-12))
        correlation = min(max(float(swings), 0) ** 2, _MOST_CORRELATION)
        persistence = min(max(float(alike), 0) / (1 + max(float(alike), 0)), MOST_PERSISTENCE)
        return cls(round(correlation, 9), round(persistence, 9))

    @property
    def stormy(self) -> bool:
        return self.correlation > _STORMY
