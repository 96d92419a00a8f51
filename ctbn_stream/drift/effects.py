"""A parent's effect on its child's rates, pane by pane.

Within one pane and one context of the other parents, a jump's count is split among the parent's
states in proportion to the time in each, times that state's effect. The pane's own base rate drops
out of this split, and with it any change of load.
"""

import math
from typing import NamedTuple

import numpy as np

from ctbn_stream.counts.axes import Axes
from ctbn_stream.counts.families import Tables
from ctbn_stream.drift.kernel import Floats, Ints, residuals
from ctbn_stream.drift.moves import padded
from ctbn_stream.drift.series import Series


class Effects(NamedTuple):
    series: Series
    about: Ints
    """[series, 3]: the row of its pair, the parent's place and the child's move."""


def effects(axes: Axes, pairs: Ints, tables: Tables, first: Ints, folded: int = 1) -> Effects:
    """`pairs` are rows of a child and a parent, and `first` the first pane that counts for each.

    `tables` are by pane. A lone pair's may hold other parents too, before the pair's own. Those
    that come last, with `folded` contexts, share a pane's base rate: that takes far fewer
    transitions, and is sound as long as their own effects stay as they are.
    """
    signs, sources = padded(axes, pairs[:, 0])
    known, places = axes.known[pairs[:, 1]], int(axes.sizes[pairs[:, 1]].max())
    time = tables.time.reshape(*tables.time.shape[:2], -1, places, tables.time.shape[3])
    jumps = tables.jumps.reshape(*time.shape[:4], -1)
    if folded > 1:
        time, jumps = _fold(time[..., sources[0]], jumps, folded)
        sources = np.arange(jumps.shape[-1])[None]
    # One of two states mirrors the other.
    tested = (np.arange(places) < known[:, None]) & (np.arange(places) >= (known <= 2)[:, None])
    about = np.ascontiguousarray(
        np.argwhere(tested[:, :, None] & (np.abs(signs).sum(axis=2) > 0)[:, None])
    )
    return Effects(Series(*residuals(time, jumps, sources, known, first, signs, about)), about)


def _fold(stay: Floats, jumps: Ints, contexts: int) -> tuple[Floats, Ints]:
    """Sum over contexts, with the time in each weighted by its rate in the whole window."""
    shape = len(stay), 1, -1, contexts, *stay.shape[3:]
    stay, jumps = stay.reshape(shape), jumps.reshape(shape)
    held, seen = stay.sum(axis=0), jumps.sum(axis=0)
    usual = (held.sum(axis=2, keepdims=True) + 1e-6) / (seen.sum(axis=2, keepdims=True) + 0.5)
    stay = stay * (seen + 1) / (held / usual + 1)
    return np.ascontiguousarray(stay.sum(axis=3)), jumps.sum(axis=3)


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


def effect_of(
    axes: Axes, child: int, parent: int, tables: Tables, span: slice, place: int, signs: Floats
) -> Effect:
    """`tables` are one family's, by pane."""
    chosen = np.flatnonzero(signs)
    sources, signs = axes.jumps_of(child)[chosen, 0], signs[chosen]
    time, jumps = (
        t.reshape(len(t), -1, axes.sizes[parent], t.shape[3])[span, :, : axes.known[parent]]
        for t in tables
    )
    count, stay = jumps[..., chosen], time[..., sources]
    inside, total = count[:, :, place], count.sum(axis=2)
    share = stay[:, :, place] / np.maximum(stay.sum(axis=2), 1e-6)
    up, down = inside * (1 - share), (total - inside) * share
    variance = total * share * (1 - share)
    # No pane has more say than a few usual ones, or one storm would set the ratio.
    says = (up + down).sum(axis=(1, 2), keepdims=True)
    most = 3 * np.median(says[says > 0.5]) if (says > 0.5).any() else 1.0
    up, down, variance = (x * most / np.maximum(says, most) for x in (up, down, variance))
    more = float(np.where(signs > 0, up, down).sum())
    fewer = float(np.where(signs > 0, down, up).sum())
    z = (more - fewer) / math.sqrt(variance.sum() + 0.25)
    # A side with no transition had half of one at the most, and that is no reason to pass 1.
    usual = float((total * share).sum() / max(total.sum(), 1))
    more, fewer = max(more, min((1 - usual) / 2, fewer)), max(fewer, min(usual / 2, more))
    ratio = (more + 1e-12) / (fewer + 1e-12)
    seconds = time[..., np.unique(sources)].sum(axis=(0, 1, 3))
    return Effect(
        ratio,
        z,
        (int(inside.sum()), float(seconds[place])),
        (int((total - inside).sum()), float(np.delete(seconds, place).sum())),
    )
