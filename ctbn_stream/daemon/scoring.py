"""Scores panes as they close, under a model that has not seen them."""

from dataclasses import replace

from ctbn_stream.counts.window import Window
from ctbn_stream.daemon.status import PaneSurprise, SurprisingEntity
from ctbn_stream.inference.surprise import surprise
from ctbn_stream.learner import Snapshot
from ctbn_stream.model.network import Network


class PaneScorer:
    """Panes that close between two searches, as in a backlog, are scored as one span."""

    def __init__(self) -> None:
        self.surprise: PaneSurprise | None = None
        self._scored_until: int | None = None
        self._before: Network | None = None
        """The last model that ends by `_scored_until`."""
        self._latest: Network | None = None

    def update(self, snapshot: Snapshot, model: Network) -> None:
        """After each search, with its snapshot and its model."""
        window, previous, self._latest = snapshot.window, self._latest, model
        if window is None or not window.closed or window.closed[-1].end == self._scored_until:
            return
        start, end = self._scored_until, window.closed[-1].end
        judge = self._before
        if judge is None or start is None or start < window.log.start:
            start = window.closed[-1].start
            judge = _model_before_last_pane(snapshot, window)
        if judge and judge.variables:
            names, log = snapshot.names, window.log
            if snapshot.data and snapshot.data.cuts:  # Only this has the numbers as states.
                names, log = snapshot.data.names, snapshot.data.log
            panes = log.trajectory(len(names.variables), start).before(end)
            found = surprise(judge, panes, names)
            entities = tuple(SurprisingEntity(*entity) for entity in found.entities)
            self.surprise = PaneSurprise(panes.start / 1e6, end / 1e6, found.variables, entities)
        earlier = (m for m in (model, previous) if m and m.end is not None and m.end <= end / 1e6)
        self._scored_until, self._before = end, next(earlier, None)


def _model_before_last_pane(snapshot: Snapshot, window: Window) -> Network | None:
    """Learned now, where none was at the time: after a start, or deep in a backlog."""
    earlier = window.without_last_pane()
    if not earlier.closed or not earlier.log.stretches:
        return None
    return replace(snapshot, window=earlier, rest=list).model()
