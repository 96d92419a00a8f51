"""A parent's effect on its child's rates, pane by pane.

Within one pane and one context of the other parents, a jump's count is split among the parent's
states in proportion to the time in each, times that state's effect. The pane's own base rate drops
out of this split, and with it any change of load.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.compiled import kernel
from ctbn_stream.counts.axes import Axes
from ctbn_stream.counts.families import Tables
from ctbn_stream.drift.moves import padded
from ctbn_stream.drift.series import Floats, Series

Ints = NDArray[np.int64]

_ROUNDS = 3


class Effects(NamedTuple):
    series: Series
    about: Ints
    """[series, 3]: the row of its pair, the parent's place and the child's move."""


def effects(axes: Axes, pairs: Ints, tables: Tables, first: Ints) -> Effects:
    """`pairs` are rows of a child and a parent, and `first` the first pane that counts for each.

    `tables` are by pane. A lone pair's may hold other parents too, before the pair's own.
    """
    signs, sources = padded(axes, pairs[:, 0])
    known, places = axes.known[pairs[:, 1]], int(axes.sizes[pairs[:, 1]].max())
    time, jumps = (t.reshape(*t.shape[:2], -1, places, t.shape[3]) for t in tables)
    # One of two states mirrors the other.
    tested = (np.arange(places) < known[:, None]) & (np.arange(places) >= (known <= 2)[:, None])
    about = np.ascontiguousarray(np.argwhere(tested[:, :, None] & signs.any(axis=2)[:, None]))
    return Effects(Series(*_residuals(time, jumps, sources, known, first, signs, about)), about)


@kernel
def _residuals(
    time: Floats, jumps: Ints, sources: Ints, known: Ints, first: Ints, signs: Floats, about: Ints
) -> tuple[Floats, Floats]:
    """From tables as [pane, pair, context, the parent's place, the child's place or jump]."""
    panes, pairs, contexts, places, width = jumps.shape
    excess, variance = np.zeros((len(about), panes)), np.zeros((len(about), panes))
    by_jump = np.empty((2, places, width, panes))
    stay, count = np.empty((places, panes)), np.empty((places, panes))
    everywhere, scale = np.empty(panes), np.empty(panes)
    effect, seen = np.empty(places), np.empty(places)
    row = 0
    for f in range(pairs):
        by_jump.fill(0.0)
        for c in range(contexts):
            for j in range(width):
                everywhere.fill(0.0)
                for u in range(known[f]):
                    seen[u], stayed = 0.0, 1e-300
                    for t in range(panes):
                        count[u, t] = jumps[t, f, c, u, j] * (t >= first[f])
                        # A stay too short for the clock lasted one tick.
                        stay[u, t] = max(time[t, f, c, u, sources[f, j]], 1e-6 * count[u, t])
                        everywhere[t] += count[u, t]
                        seen[u] += count[u, t]
                        stayed += stay[u, t] * (t >= first[f])
                    effect[u] = seen[u] / stayed
                # Fit the base rates and the effects in turn.
                for turn in range(_ROUNDS):
                    for u in range(known[f] if turn else 0):
                        expected = 1e-300
                        for t in range(panes):
                            expected += scale[t] * stay[u, t]
                        effect[u] = seen[u] / expected
                    scale.fill(1e-300)
                    for u in range(known[f]):
                        for t in range(panes):
                            scale[t] += effect[u] * stay[u, t]
                    for t in range(panes):
                        scale[t] = everywhere[t] / scale[t]
                for u in range(known[f]):
                    for t in range(panes):
                        expected = scale[t] * effect[u] * stay[u, t]
                        by_jump[0, u, j, t] += count[u, t] - expected
                        by_jump[1, u, j, t] += expected * (1 - expected / max(everywhere[t], 1.0))
        while row < len(about) and about[row, 0] == f:
            u = about[row, 1]
            for j in range(width):
                sign = signs[f, about[row, 2], j]
                for t in range(panes if sign else 0):
                    excess[row, t] += sign * by_jump[0, u, j, t]
                    variance[row, t] += by_jump[1, u, j, t]
            row += 1
    return excess, variance


class Effect(NamedTuple):
    """Of one state of the parent against the others, on one move, over some panes."""

    ratio: float
    """Mantel and Haenszel's ratio of rates, over panes and contexts."""
    z: float
    """Of that ratio against 1."""
    inside: tuple[int, float]
    outside: tuple[int, float]
    """Transitions and seconds."""

    @property
    def size(self) -> float:
        return abs(math.log(self.ratio))


def effect_of(axes: Axes, pair: Ints, tables: Tables, place: int, signs: Floats) -> Effect:
    """`tables` are one family's, by pane."""
    child, parent = pair
    chosen = np.flatnonzero(signs)
    sources, signs = axes.jumps_of(child)[chosen, 0], signs[chosen]
    time, jumps = (
        t.reshape(len(t), -1, axes.sizes[parent], t.shape[3])[:, :, : axes.known[parent]]
        for t in tables
    )
    count, stay = jumps[..., chosen], time[..., sources]
    inside, total = count[:, :, place], count.sum(axis=2)
    share = stay[:, :, place] / np.maximum(stay.sum(axis=2), 1e-6)
    up, down = inside * (1 - share), (total - inside) * share
    variance = total * share * (1 - share)
    # Half an imaginary transition keeps the ratio finite.
    prior = variance.sum() / max(total.sum(), 1) / 2 + 1e-12
    ratio = (np.where(signs > 0, up, down).sum() + prior) / (
        np.where(signs > 0, down, up).sum() + prior
    )
    z = ((up - down) * signs).sum() / math.sqrt(variance.sum() + 0.25)
    seconds = time[..., np.unique(sources)].sum(axis=(0, 1, 3))
    return Effect(
        float(ratio),
        float(z),
        (int(inside.sum()), float(seconds[place])),
        (int((total - inside).sum()), float(np.delete(seconds, place).sum())),
    )
