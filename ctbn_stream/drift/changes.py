"""The changes that were found, for as long as they are in the window."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ctbn_stream.drift.events import DriftEvent
from ctbn_stream.drift.history import History
from ctbn_stream.drift.kernel import Ints


class Change(NamedTuple):
    event: DriftEvent
    settled: int
    """The index of the first pane that is surely after it. Later tests start there."""


class Changes:
    """Leaving out what came before a change is what keeps it from being found again."""

    def __init__(self, history: History, known: list[Change]) -> None:
        self.history = history
        self.known = known

    def add(self, event: DriftEvent, length: int) -> None:
        # The start of a change is an estimate, so a part of what follows it is left out too.
        last = self.history.panes[-1].index
        self.known.append(Change(event, last + 1 - length + -(-length // 4)))

    def of(self, child: int) -> list[DriftEvent]:
        """The latest first."""
        name = self.history.names.variables[child]
        return [change.event for change in reversed(self.known) if change.event.child == name]

    def parents_of(self, child: int) -> list[int]:
        """Those whose edge to the child has changed, and that are still in the window."""
        names, present = self.history.names.variables, self.history.axes.known
        parents = [
            names.index(event.parent) for event in self.of(child) if event.parent is not None
        ]
        return [parent for parent in parents if present[parent] > 1]

    def around(self, variables: Sequence[int], length: int) -> list[DriftEvent]:
        """The edges into any of the variables that changed about that many panes ago."""
        names = [self.history.names.variables[variable] for variable in variables]
        window, since = self.history.config.window, self.history.panes[-length].start / 1e6
        return [
            event
            for event, _ in self.known
            if event.parent is not None
            and event.child in names
            and abs(event.since - since) <= max(window.recent / 2, 2 * window.pane)
        ]

    def first_for_edges(self, pairs: Ints) -> Ints:
        """By pair of a child and a parent, the place of the first pane to test."""
        names, first = self.history.names.variables, np.zeros(len(pairs), np.int64)
        for event, settled in self.known:
            if event.parent is not None:
                pair = [names.index(event.child), names.index(event.parent)]
                first[(pairs == pair).all(axis=1)] = settled - self.history.panes[0].index
        return np.maximum(first, 0)

    def first_for_rates(self, children: Ints) -> Ints:
        """The same by variable. A change of an edge changes its child's rates too."""
        names, first = self.history.names.variables, np.zeros(len(children), np.int64)
        for event, settled in self.known:
            own = children == names.index(event.child)
            first[own] = np.maximum(first[own], settled - self.history.panes[0].index)
        return first
