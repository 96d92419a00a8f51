"""The window's closed panes, read as tables pane by pane."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from ctbn_stream.config import Config
from ctbn_stream.config.model import EdgePattern
from ctbn_stream.counts.axes import Axes
from ctbn_stream.counts.basis import cells
from ctbn_stream.counts.families import Counts, Tables, recount
from ctbn_stream.counts.pane import Pane
from ctbn_stream.counts.window import Dataset, Window
from ctbn_stream.drift.kernel import Ints
from ctbn_stream.events.names import Names
from ctbn_stream.learning.tables.families import learn_table

_MOST_JUMPS = 32
"""Of one variable. Its commonest ones are tested."""
_STORMS = 10
"""How many times as much as a Poisson count the panes' transitions vary, where there are storms."""
_MOST_GIVEN = 3
_MOST_CELLS = 2**23
"""Of one family in all panes together."""


class History:
    """All that it keeps between panes is derived from the window, so none of it is saved."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self._layout: object = None
        self._labels: dict[Pane, Ints] = {}
        self._sums: dict[int, tuple[list[Pane], Counts]] = {}
        self._tables: dict[bytes, tuple[int, Tables]] = {}

    def look(self, window: Window, names: Names) -> None:
        """Move on to the window as it is now."""
        self.panes, self.log, self.names = list(window.closed), window.log, names
        self._data: Dataset | None = None
        start = self.log.start
        self._logged = sum(pane.start >= start for pane in self.panes)
        self._labels = {
            pane: self._labels[pane]
            if pane in self._labels
            else np.union1d(pane.labels, pane.counts.unknown_labels())
            for pane in self.panes
        }
        self.labels = np.unique(np.concatenate(list(self._labels.values())))
        jumps = np.unique(np.concatenate([pane.counts.basis.jumps for pane in self.panes]))
        self.order = min(pane.counts.basis.order for pane in self.panes)
        layout = (self.labels.tobytes(), jumps.tobytes(), self.order, len(names.variables))
        if layout != self._layout:
            self._layout, self._sums, self._tables = layout, {}, {}
            self.axes = self._all_axes = Axes.of(names, self.labels, jumps)
        busy = np.array([pane.tally.transitions for pane in self.panes], np.float64)
        alarms = self.config.additive and self.config.events.default_state is not None
        self.alarm_storms = alarms and (np.diff(busy) ** 2).sum() > _STORMS * 2 * busy.sum()
        self._choose_jumps()

        # What has fallen out of use would hold on to panes that have left the window.
        last = self.panes[-1].index
        stale = last - len(self.panes) // 4 - 1
        self._sums = {n: kept for n, kept in self._sums.items() if kept[0][-1].index >= stale}
        self._tables = {key: kept for key, kept in self._tables.items() if kept[0] == last - 1}

    def total(self, latest: int) -> Counts:
        """Of that many of the latest panes."""
        panes = self.panes[-latest:]
        if latest in self._sums:
            old, total = self._sums[latest]
            come = [pane.counts for pane in panes if pane.index > old[-1].index]
            gone = [pane.counts for pane in old if pane.index < panes[0].index]
            total = Counts.sum([*come, total], gone) if come else total
        else:
            total = Counts.sum([pane.counts for pane in panes])
        self._sums[latest] = panes, total
        return total

    def tables(self, families: Ints) -> Tables:
        """With the pane as a new first axis. Asked again after a pane, it reads that one alone."""
        key, last = families.tobytes() + bytes(families.shape[1]), self.panes[-1].index
        read_up_to, tables = self._tables.get(key, (None, None))
        if tables is None:
            tables = _stacked(self._read(families, self.panes))
        elif read_up_to != last:
            newest = _stacked(self._read(families, self.panes[-1:]))
            tables = Tables._make(
                np.concatenate(both)[-len(self.panes) :]
                for both in zip(tables, newest, strict=True)
            )
        if families.shape[1] - 1 > self.order:
            for table in tables:
                table[: len(self.panes) - self._logged] = 0
        self._tables[key] = last, tables
        return tables

    def given(
        self, child: int, wanted: Sequence[int], tested: Sequence[int] = ()
    ) -> tuple[list[int], Tables]:
        """As many of `wanted` as can be held equal, and the tables under them and `tested`."""
        room = _MOST_GIVEN if 4 * self._logged >= 3 * len(self.panes) else self.order - len(tested)
        held: list[int] = []
        for variable in dict.fromkeys(wanted):
            if len(held) < room and self._fits([child, *held, variable, *tested]):
                held.append(variable)
        return held, self.tables(np.array([[child, *held, *tested]]))

    def parents(self, child: int, without: int | None = None) -> list[int]:
        """The child's two strongest parents in the window. The user's constraints play no part."""
        names = self.names.variables
        banned = () if without is None else (EdgePattern(names[without], "*"),)
        settings = replace(
            self.config.model,
            max_parents=2,
            required_edges=(),
            forbidden_edges=banned,
            pool=6,
            plain=True,
        )
        edges = learn_table(self.data, settings, child).edges
        return [names.index(edge.parent) for edge in sorted(edges, key=lambda e: -e.evidence)]

    @property
    def data(self) -> Dataset:
        if self._data is None:
            counts, start = self.total(len(self.panes)), self.panes[0].start
            total = replace(self.panes[-1], start=start, counts=counts, labels=self.labels)
            self._data = Dataset(self.names, total, self.log)
        return self._data

    def _read(self, families: Ints, panes: list[Pane]) -> list[Tables]:
        """The counts hold small families. The log holds any one, as far back as it reaches."""
        order = families.shape[1] - 1
        if order <= self.order:
            return [pane.counts.tables(self.axes, families) for pane in panes]
        cuts = [pane.start for pane in panes[-self._logged :]]
        variables = len(self.names.variables)
        part = self.data.trajectory if len(panes) > 1 else self.log.trajectory(variables, cuts[0])
        spans = recount(part, self.axes, families[0].tolist(), order, cuts)(families)
        return spans[:1] * (len(panes) - len(cuts)) + spans[1:]

    def _fits(self, members: list[int]) -> bool:
        known, child = self.axes.known[members].tolist(), members[0]
        table = prod(known[1:]) * (known[0] + len(self.axes.jumps_of(child)))
        jumps = int(np.diff(self._all_axes.first_jump)[members].sum())
        counted = cells(sum(known), jumps, len(members) - 1)
        return bool(max(table, counted) * len(self.panes) <= _MOST_CELLS)

    def _choose_jumps(self) -> None:
        """Where alarms come in storms, some stick for days, and how fast they clear is noise."""
        axes = self._all_axes
        keep = (axes.jumps[:, 0] == 0) | (not self.alarm_storms)
        for v in np.flatnonzero(np.diff(axes.first_jump) > _MOST_JUMPS):
            own = keep[axes.first_jump[v] : axes.first_jump[v + 1]]
            counts = self.total(len(self.panes)).tables(axes, np.array([[v]])).jumps[0, 0] * own
            own[np.argsort(-counts, kind="stable")[_MOST_JUMPS:]] = False
        if not np.array_equal(axes.jump_keys[keep], self.axes.jump_keys):
            first = np.concatenate([[0], np.cumsum(keep)])[axes.first_jump]
            self.axes, self._tables = replace(axes, jumps=axes.jumps[keep], first_jump=first), {}


def _stacked(panes: Sequence[Tables]) -> Tables:
    return Tables._make(np.stack(column) for column in zip(*panes, strict=True))


def alike(axes: Axes, families: Ints) -> list[Ints]:
    """The rows of families in groups of about one size, so that padding their tables is cheap."""
    shapes = np.ceil(np.log2(np.maximum(axes.known[families], 2))) @ 8 ** np.arange(
        families.shape[1]
    )
    return [np.flatnonzero(shapes == shape) for shape in np.unique(shapes)]
