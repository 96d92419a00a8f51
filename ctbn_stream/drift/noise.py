"""How strong a step the stream's own noise makes, anywhere in the graph."""

import math
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.drift.history import History
from ctbn_stream.drift.series import Floats, Series

_SHUFFLES = 1000
_AT_ONCE = 50
_TAIL = 50


@dataclass(frozen=True, eq=False)
class Noise:
    """Shuffles the window's panes, the same way for every series, and notes the strongest step."""

    series: Series
    longest: int
    """The most panes after a step."""
    accepted: float
    """False alerts per pane."""
    seed: int
    coverage: float
    """The share of the graph that `series` holds."""

    @classmethod
    def of(cls, history: History, series: Series, coverage: float = 1.0) -> "Noise":
        """A faint change needs more panes than `window.recent` to show, so twice that is searched."""
        config, panes = history.config, history.panes
        longest = min(max(2 * config.window.recent_panes, 8), len(panes) // 2)
        accepted = config.drift.false_alerts_per_pane(config.window.pane)
        return cls(series, longest, accepted, panes[-1].index, coverage)

    @cached_property
    def floor(self) -> float:
        """The threshold if noise were normal. A weaker step is not worth the shuffles."""
        tests = max(len(self.series), 1) / self.coverage
        return NormalDist().inv_cdf(max(min(self.accepted, 0.5) / tests / 2, 1e-300)) ** 2

    def rules_out(self, strength: float) -> bool:
        """Whether noise makes so strong a step more rarely than the user accepts."""
        return strength >= self.floor and self.chance(strength) <= self.accepted

    def chance(self, strength: float) -> float:
        """Per pane. Beyond the reach of the shuffles, it follows their exponential tail."""
        strongest = self._strongest
        edge, seen = strongest[-_TAIL - 1], float(np.mean(strongest >= strength * (1 - 1e-9)))
        if strength > edge:
            scale = max(float(strongest[-_TAIL:].mean() - edge), 1e-9)
            seen = max(seen, _TAIL / _SHUFFLES * math.exp((edge - strength) / scale))
        return min(1.0, seen / self.coverage)

    @cached_property
    def _strongest(self) -> Floats:
        parts = np.split(self._orders(), _SHUFFLES // _AT_ONCE)
        return np.sort(np.concatenate([self.series.steps_in(p).strength.max(1) for p in parts]))

    def _orders(self) -> NDArray[np.int64]:
        """Whole blocks of panes are shuffled, the longer the more alike neighbouring panes are."""
        residuals = self.series.standard[0]
        older = residuals[: -self.longest] - residuals[: -self.longest].mean(axis=0)
        likeness = max((older[1:] * older[:-1]).sum() / max((older**2).sum(), 1e-12), 0)
        panes, random = len(residuals), np.random.default_rng(self.seed % 2**63)
        block = 1 + int(min(8 * likeness / (1 - likeness), panes / 24))
        blocks = panes // block
        starts = random.permuted(np.tile(np.arange(blocks) * block, (_SHUFFLES, 1)), axis=1)
        starts += random.integers(panes, size=(_SHUFFLES, 1))
        orders = (starts[:, : -(-self.longest // block), None] + np.arange(block)) % panes
        return np.asarray(orders.reshape(_SHUFFLES, -1)[:, : self.longest], np.int64)
