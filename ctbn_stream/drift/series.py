"""Series of one residual a pane, and the search for a step near their end."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ctbn_stream.drift import kernel
from ctbn_stream.drift.kernel import Floats, Ints

_UNPRECEDENTED = 1.3
"""How much further than any earlier stretch of panes a step must go."""


class Step(NamedTuple):
    strength: float
    """On the scale of a squared z-score."""
    length: int
    """How many panes lie after it."""
    row: int
    """Its series."""
    stormy: bool


class Steps(NamedTuple):
    strength: Floats
    length: Ints


def sides(length: int) -> tuple[slice, slice]:
    """The panes before a step, and those after it."""
    return slice(-length), slice(-length, None)


def near(length: int, other: int) -> bool:
    """Whether two steps may be one, given how roughly a step is placed."""
    return abs(length - other) <= 1 + other / 3


class Views(NamedTuple):
    """The series in the forms that are searched. The tables are [pane, view].

    A calm series has one view: its clipped residuals. In a stormy one the size of a residual means
    little, so it has three views of yes or no: above what was expected, far above, and far below.
    """

    values: Floats
    weights: Floats
    rows: Ints
    """Each one's series."""
    calm: int
    """How many are of calm series. They come first."""


@dataclass(frozen=True, eq=False)
class Series:
    """Each array is [series, pane]."""

    excess: Floats
    """Transitions seen, less those expected if nothing changed in the window."""
    variance: Floats
    """Of that, in a CTBN. It is 0 only for a pane in which there was no chance to see any."""

    @classmethod
    def join(cls, parts: Sequence["Series"]) -> "Series":
        if len(parts) == 1:
            return parts[0]
        excess, variance = zip(*((part.excess, part.variance) for part in parts), strict=True)
        return cls(np.concatenate(excess), np.concatenate(variance))

    def __len__(self) -> int:
        return len(self.excess)

    @cached_property
    def views(self) -> Views:
        stormy = kernel.stormy(self.excess, self.variance)
        calm = np.flatnonzero(~stormy)
        rows = np.concatenate([calm, np.repeat(np.flatnonzero(stormy), kernel.MARKS)])
        values, weights = np.zeros((2, self.excess.shape[1], len(rows)))
        kernel.view(self.excess, self.variance, rows, len(calm), values, weights)
        return Views(values, weights, rows, len(calm))

    def steps(self, longest: int, least: float) -> Iterator[Step]:
        """Those among that many of the latest panes that are stronger than `least`."""
        last = self.excess.shape[1] - 1
        orders, calm = np.arange(last, last - longest, -1)[None], self.views.calm
        both = zip(*(self.steps_in(orders, stormy) for stormy in (False, True)), strict=True)
        strengths, lengths = (np.hstack(parts)[0] for parts in both)
        for view in np.flatnonzero(strengths > least).tolist():
            strength = float(strengths[view]) * self._trust(view, int(lengths[view]))
            if strength > least:
                row = int(self.views.rows[view])
                yield Step(round(strength, 6), int(lengths[view]), row, view >= calm)

    def steps_in(self, orders: Ints, stormy: bool) -> Steps:
        """Of one kind of view, as [order, view], had the latest panes been a row of `orders`."""
        values, weights, rows, calm = self.views
        shape = len(orders), len(rows) - calm if stormy else calm
        steps = Steps(np.zeros(shape), np.zeros(shape, np.int64))
        scan = kernel.scan_marks if stormy else kernel.scan_residuals
        if shape[1]:
            scan(values, weights, calm, np.ascontiguousarray(orders), *steps)
        return steps

    def clarity(self, length: int) -> Floats:
        """By series, the share of its variance that a step at one place explains."""
        values, weights, rows, _ = self.views
        before, after = (weights[:-length] ** 2).sum(axis=0), (weights[-length:] ** 2).sum(axis=0)
        values = values - weights * (values * weights).sum(axis=0) / (before + after + 1e-300)
        explained = (values * weights)[-length:].sum(axis=0) ** 2 * (before + after)
        explained /= before * after * (values**2).sum(axis=0) + 1e-300
        clarity = np.zeros(len(self))
        np.maximum.at(clarity, rows, explained / (1.2 - explained))
        return clarity.round(9)

    def shift(self, step: Step) -> float:
        """Roughly, the log of the factor by which a step changed the rate, without its sign."""
        before, after = (
            self.excess[step.row, span].sum() / self.variance[step.row, span].sum()
            for span in sides(step.length)
        )
        return abs(float(after - before))

    def _trust(self, view: int, length: int) -> float:
        """The share of a step's strength that is left in view of the series' own habits.

        None, if an earlier stretch went nearly as far: that is a cycle, or a wandering rate.
        Less than all, if neighbouring panes are alike, since they are then fewer than they seem.
        """
        if view >= self.views.calm and self._follows_load(view, length):
            return 0.0
        residual, weight = self.views.values[:, view], self.views.weights[:, view]
        before, after = sides(length)
        level = residual[before] @ weight[before] / (weight[before] @ weight[before])
        residual = residual - level * weight
        sums = np.convolve(residual * weight, np.ones(length), "valid")
        sizes = np.convolve(weight**2, np.ones(length), "valid")
        z = np.divide(sums, np.sqrt(sizes + 1e-12)) * np.sign(sums[-1])
        if z[-1] < _UNPRECEDENTED * z[before].max(initial=0):
            return 0.0
        residual[after] -= np.divide(sums[-1], sizes[-1]) * weight[after]
        likeness = float(residual[1:] @ residual[:-1]) / max(float(residual @ residual), 1e-12)
        likeness = max(likeness - 1.5 / np.sqrt(np.count_nonzero(weight)), 0)
        return float((1 - likeness) / (1 + likeness))

    def _follows_load(self, view: int, length: int) -> bool:
        """Where few transitions are expected, more load alone marks more of the panes."""
        marks, exposed = self.views.values[:, view], self.views.weights[:, view]
        chances = np.minimum(self.variance[self.views.rows[view]], 0.25)

        def step(counts: Floats, prior: float) -> float:
            before, after = (
                (counts[span].sum() + prior) / exposed[span].sum() for span in sides(length)
            )
            return float(np.log(after / before))

        marked = step(marks, 0.5)
        return step(chances, 1e-9) * marked > 0.75 * marked**2
