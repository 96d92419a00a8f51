"""Presents the window's closed panes to the drift tests, without the time that was not watched."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.config import Config
from ctbn_stream.counts.axes import Axes
from ctbn_stream.counts.basis import STATES
from ctbn_stream.counts.families import Counts
from ctbn_stream.counts.gaps import Gaps
from ctbn_stream.counts.pane import Pane
from ctbn_stream.counts.tracker import Tally
from ctbn_stream.counts.trajectory import Trajectory
from ctbn_stream.counts.window import Window
from ctbn_stream.events.names import DEFAULT, Names

T = TypeVar("T")
Ints = NDArray[np.int64]

_MOST_JUMPS = 32
"""The most jumps that are tested for one variable. Its commonest ones are chosen."""
_MOST_KEPT_LABELS = 40
"""Idle alarms stay in the layout up to this many labels. The shortlist never cuts down a layout
this small, so they change no result."""


class History:
    """A view of the window that caches what the tests compute from each pane.

    All that it keeps between panes is derived from the window, so none of it is saved.
    """

    def __init__(self, config: Config) -> None:
        self.config = config
        self._layout: object = None
        self._labels = np.zeros(0, np.int64)
        self._sums: dict[int, tuple[list[Pane], Counts]] = {}
        self._kept: dict[Hashable, dict[Hashable, Any]] = {}
        self._asked: set[Hashable] = set()

    def look(self, window: Window, names: Names) -> None:
        """Updates the view to the window as it is now."""
        self._counted, self.names = list(window.closed), names
        self._kept, self._asked = {key: self._kept[key] for key in self._asked}, set()
        # A sum that has fallen out of use would hold on to panes that have left the window.
        stale = self._counted[-1].index - len(self._counted) // 4 - 1
        self._sums = {n: kept for n, kept in self._sums.items() if kept[0][-1].index >= stale}

        self._whole_log = cache(partial(window.log.trajectory, len(names.variables)))
        self._gaps = window.gaps(partial(self._sum, len(self._counted)), self._whole_log)
        self._trajectory: Trajectory | None = None
        versions = list(zip(self._counted, _silent_time(self._gaps, self._counted), strict=True))
        self.panes = self._each("panes", versions, lambda v: self._gaps.cut_from_pane(v[0]))
        start = window.log.start
        self.logged = sum(pane.start >= start for pane in self.panes)
        """How many of the latest panes the log covers."""
        self._choose_axes()

    @property
    def trajectory(self) -> Trajectory:
        """The changes in the `logged` panes."""
        if self._trajectory is None:
            start = self.panes[-self.logged].start
            self._trajectory = self._gaps.cut_from(self._whole_log().since(start))
        return self._trajectory

    def by_pane(self, key: Hashable, read: Callable[[Pane], T]) -> list[T]:
        """Returns `read(pane)` for each pane, cached under `key` for the next window."""
        return self._each(key, self.panes, read)

    def total(self, latest: int) -> Counts:
        """Returns the sum of that many of the latest panes."""
        return self._gaps.cut_from_pane(self._sum(latest)).counts

    def _each(self, key: Hashable, items: list[Any], read: Callable[[Any], T]) -> list[T]:
        old = self._kept.get(key, {})
        new = self._kept[key] = {item: old[item] if item in old else read(item) for item in items}
        self._asked.add(key)
        return list(new.values())

    def _sum(self, latest: int) -> Pane:
        """Returns the latest panes as one, updating the previous sum where there is one."""
        panes = self._counted[-latest:]
        if latest in self._sums:
            old, total = self._sums[latest]
            come = [pane.counts for pane in panes if pane.index > old[-1].index]
            gone = [pane.counts for pane in old if pane.index < panes[0].index]
            total = Counts.sum([*come, total], gone) if come else total
        else:
            total = Counts.sum([pane.counts for pane in panes])
        self._sums[latest] = panes, total
        tally = Tally._make(map(sum, zip(*(pane.tally for pane in panes), strict=True)))
        return replace(panes[-1], start=panes[0].start, counts=total, tally=tally)

    def _choose_axes(self) -> None:
        """Keeps `axes` the same object for as long as the states and jumps stay the same."""
        own = self.by_pane("labels", lambda p: np.union1d(p.labels, p.counts.unknown_labels()))
        labels = np.unique(np.concatenate(own))
        jumps = np.unique(np.concatenate([pane.counts.basis.jumps for pane in self.panes]))
        self.present = np.bincount(labels // STATES, minlength=len(self.names.variables)) > 0
        """Whether each variable occurs in the window. `axes` may have others, with no data."""
        if self.names.default_state is not None:
            labels, jumps = self._with_idle_alarms(labels, jumps)
        layout = (labels.tobytes(), jumps.tobytes(), len(self.names.variables))
        if layout != self._layout:
            self._layout = layout
            self.axes = self._all_axes = Axes.of(self.names, labels, jumps)
        axes = self._all_axes
        keep = np.ones(len(axes.jumps), np.bool_)
        for v in np.flatnonzero(np.diff(axes.first_jump) > _MOST_JUMPS):
            counts = self._sum(len(self.panes)).counts.tables(axes, np.array([[v]])).jumps[0, 0]
            keep[axes.first_jump[v] + np.argsort(-counts, kind="stable")[_MOST_JUMPS:]] = False
        if not np.array_equal(axes.jump_keys[keep], self.axes.jump_keys):
            first = np.concatenate([[0], np.cumsum(keep)])[axes.first_jump]
            self.axes = replace(axes, jumps=axes.jumps[keep], first_jump=first)

    def _with_idle_alarms(self, labels: Ints, jumps: Ints) -> tuple[Ints, Ints]:
        """Adds the alarms that have left the window, and every alarm's onset and clearing.

        Rare alarms come and go all the time, and each new layout means reading every pane again.
        """
        idle = self._labels[~self.present[self._labels // STATES]]
        if len(labels) + len(idle) <= _MOST_KEPT_LABELS:
            labels = np.union1d(labels, idle)
        self._labels, alarms = labels, labels[labels % STATES > DEFAULT]
        onsets = (alarms - alarms % STATES + DEFAULT) * STATES + alarms % STATES
        return labels, np.unique(np.concatenate([jumps, onsets, alarms * STATES + DEFAULT]))


def _silent_time(gaps: Gaps, panes: list[Pane]) -> list[int]:
    """Returns the microseconds that the gaps take from each pane."""
    if not gaps.size:
        return [0] * len(panes)
    edges = np.array([*(pane.start for pane in panes), panes[-1].end])

    def elapsed(times: NDArray[np.int64]) -> NDArray[np.int64]:
        """Returns, for each pane boundary, the total time elapsed since the earlier `times`."""
        times = np.sort(times)
        earlier = times.searchsorted(edges)
        return earlier * edges - np.concatenate([[0], np.cumsum(times)])[earlier]

    return list(np.diff(elapsed(gaps.start) - elapsed(gaps.end)).tolist())


def alike(axes: Axes, families: NDArray[np.int64]) -> list[NDArray[np.int64]]:
    """Groups the rows of families by size, so that padding their tables to one shape is cheap."""
    sizes = np.ceil(np.log2(np.maximum(axes.known[families], 2)))
    shapes = sizes @ 8 ** np.arange(families.shape[1])
    return [np.flatnonzero(shapes == shape) for shape in np.unique(shapes)]
