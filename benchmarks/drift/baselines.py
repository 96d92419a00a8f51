"""Two obvious ways to find drift, with the detector's interface."""

from typing import Any

import numpy as np
from river.drift import PageHinkley

from ctbn_stream import Model
from ctbn_stream.config import Config
from ctbn_stream.counts.pane import Pane
from ctbn_stream.counts.window import Dataset, Window
from ctbn_stream.drift.detector import Detector
from ctbn_stream.drift.events import DriftEvent, Kind
from ctbn_stream.events.names import Names
from ctbn_stream.inference.likelihood import log_likelihood
from ctbn_stream.learning.fit import fit
from ctbn_stream.learning.tables.families import learn_table

UNNAMED = "?"
"""In place of the ends of an edge, for a method that cannot name one."""


class ParentSets(Detector):
    """Learns a graph from each window, and reports an edge when it comes to be in only one."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.differences: set[tuple[Kind, str, str]] = set()

    def pane_closed(self, window: Window, names: Names, traced: object = ()) -> list[DriftEvent]:
        if len(window.closed) < self.config.window.panes:
            return []
        cut = self.config.window.reference_panes
        before, after = (
            self._edges(Dataset(names, Pane.merge(panes), window.log))
            for panes in (window.closed[:cut], window.closed[cut:])
        )
        known, self.differences = self.differences, {("edge_added", *e) for e in after - before}
        self.differences |= {("edge_removed", *edge) for edge in before - after}
        return [_event(window, *difference) for difference in sorted(self.differences - known)]

    def _edges(self, data: Dataset) -> set[tuple[str, str]]:
        families = (learn_table(data, self.config.model, child) for child in data.axes.variables)
        return {(edge.parent, edge.child) for family in families for edge in family.edges}


class LikelihoodAlarm(Detector):
    """river's Page-Hinkley test on each pane's log-likelihood per transition.

    The model is learned from the first full window, and again after each alarm. The values are
    standardised on that window, and the test has a usual CUSUM's settings in those units.
    """

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.model: Model | None = None
        self.test: Any = None

    def pane_closed(self, window: Window, names: Names, traced: object = ()) -> list[DriftEvent]:
        if len(window.closed) < self.config.window.panes:
            return []
        if self.model is None:
            self.model = fit(window.dataset(names), self.config)
            values = np.array([self._value(window, names, pane) for pane in window.closed])
            self.mean, self.spread = values.mean(), values.std() or 1.0
            self.test = PageHinkley(min_instances=len(values), delta=0.5, threshold=8)
            for value in values:
                self.test.update((value - self.mean) / self.spread)
            return []
        self.test.update((self._value(window, names, window.closed[-1]) - self.mean) / self.spread)
        if not self.test.drift_detected:
            return []
        self.model = None
        return [_event(window, "edge_changed", UNNAMED, UNNAMED)]

    def _value(self, window: Window, names: Names, pane: Pane) -> float:
        assert self.model is not None
        trajectory = window.log.trajectory(len(names.variables), pane.start).before(pane.end)
        total = log_likelihood(self.model, trajectory, names).total
        return float(total / max(pane.tally.transitions, 1))


def _event(window: Window, kind: Kind, parent: str, child: str) -> DriftEvent:
    time = window.closed[-1].end / 1e6
    return DriftEvent(
        id="",
        time=time,
        kind=kind,
        parent=parent,
        child=child,
        summary="",
        since=time,
        confidence=0,
    )
