"""How strong a step the stream's own noise makes, anywhere in the graph."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.drift.history import History
from ctbn_stream.drift.kernel import Floats
from ctbn_stream.drift.series import Series, Step

_SHUFFLES = 1000
_AT_ONCE = 50
_TAIL = 50
_FEWEST_TESTS = 256
"""A small graph is held to the threshold of this many series: its shuffles show little."""
_LIGHTEST_TAIL, _HEAVIEST_TAIL = 1.5, 2.3
"""The tail of a squared z-score has the scale 2. Only storms make it much heavier."""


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
    storms: bool
    _strongest: dict[bool, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, history: History, series: Series, coverage: float = 1.0) -> "Noise":
        """A faint change takes longer than `window.recent` to show, so twice that is searched."""
        config, panes = history.config, history.panes
        longest = min(max(2 * config.window.recent_panes, 8), len(panes) // 2)
        accepted = config.drift.false_alerts_per_pane(config.window)
        return cls(series, longest, accepted, panes[-1].index, coverage, history.alarm_storms)

    @cached_property
    def floor(self) -> float:
        """The threshold if noise were normal. A weaker step is not worth the shuffles."""
        tests = max(len(self.series) / self.coverage, _FEWEST_TESTS)
        return NormalDist().inv_cdf(max(min(self.accepted, 0.5) / tests / 2, 1e-300)) ** 2

    def rules_out(self, step: Step, share: float = 1.0) -> bool:
        """Whether noise makes so strong a step more rarely than a share of what is accepted."""
        return step.strength >= self.floor and self.chance(step) <= self.accepted * share

    def chance(self, step: Step) -> float:
        """Per pane. Beyond the reach of the shuffles, it follows their exponential tail.

        Calm and stormy series are judged apart, so that neither kind sets the other's threshold.
        """
        if step.stormy not in self._strongest:
            self._strongest[step.stormy] = self._shuffle(step.stormy)
        strongest = self._strongest[step.stormy]
        # The series that were left out are calmer than these, and count as normal ones would.
        strength = step.strength + 2 * math.log(self.coverage)
        edge, beaten = strongest[-_TAIL - 1], int(np.sum(strongest >= strength - 1e-5))
        seen = max(beaten - 1, 0) / _SHUFFLES  # One stray shuffle says less than the tail does.
        if strength > edge:
            scale = max(float(strongest[-_TAIL:].mean() - edge), _LIGHTEST_TAIL)
            scale = scale if self.storms else min(scale, _HEAVIEST_TAIL)
            seen = max(seen, _TAIL / _SHUFFLES * math.exp((edge - strength) / scale))
        # The kinds share what is accepted by their numbers.
        calm = self.series.views.calm / len(self.series)
        share = min(max(1 - calm if step.stormy else calm, 0.2), 0.8)
        return min(1.0, seen / share)

    def _shuffle(self, stormy: bool) -> Floats:
        parts = np.split(self._orders(), _SHUFFLES // _AT_ONCE)
        steps = (self.series.steps_in(orders, stormy) for orders in parts)
        return np.sort(np.concatenate([step.strength.max(axis=1, initial=0) for step in steps]))

    def _orders(self) -> NDArray[np.int64]:
        """Whole blocks of panes are shuffled, the longer the more alike neighbouring panes are."""
        values, weights = self.series.views[:2]
        older, weights = values[: -self.longest], weights[: -self.longest]
        older = older - weights * (older * weights).sum(0) / (weights**2).sum(0).clip(1e-12)
        likeness = max((older[1:] * older[:-1]).sum() / max((older**2).sum(), 1e-12), 0)
        panes, random = len(values), np.random.default_rng(self.seed % 2**63)
        block = 1 + int(min(8 * likeness / (1 - likeness), panes / 24))
        blocks = panes // block
        starts = random.permuted(np.tile(np.arange(blocks) * block, (_SHUFFLES, 1)), axis=1)
        starts += random.integers(panes, size=(_SHUFFLES, 1))
        orders = (starts[:, : -(-self.longest // block), None] + np.arange(block)) % panes
        return np.asarray(orders.reshape(_SHUFFLES, -1)[:, : self.longest], np.int64)
