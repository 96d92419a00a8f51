"""Runs a method over streams, and counts what it finds and what it makes up."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from statistics import median

from benchmarks.drift.baselines import UNNAMED
from benchmarks.drift.streams import Stream
from ctbn_stream.drift.detector import Detector
from ctbn_stream.drift.events import DriftEvent
from ctbn_stream.learner import StreamLearner


@dataclass
class Score:
    runs: int = 0
    panes: int = 0
    """That were tested."""
    delays: list[float] = field(default_factory=list)
    """In panes, of each planted change that was found."""
    false_edges: int = 0
    """Structure events that were not due: false alerts, bystanders and echoes."""
    false_rates: int = 0

    @property
    def delay(self) -> float:
        return median(self.delays) if self.delays else float("nan")


def events_in(stream: Stream, method: type[Detector] = Detector) -> list[DriftEvent]:
    config = stream.config
    if method is not Detector:  # The baselines are those of the paper's tables.
        config = replace(config, model=replace(config.model, rates="table", plain=True))
    learner = StreamLearner(config, stream.names)
    learner.detector = method(config)
    learner.add(stream.batch)
    return learner.flush()


def contradictions(events: Iterable[DriftEvent]) -> int:
    """Counts the events that add an edge that is there, or remove or change one that is not."""
    present: dict[tuple[str, str], bool] = {}
    found = 0
    for event in events:
        if event.parent is not None:
            expected = event.kind != "edge_added"
            found += present.get((event.parent, event.child), expected) != expected
            present[event.parent, event.child] = event.kind != "edge_removed"
    return found


def score(streams: Iterable[Stream], method: type[Detector] = Detector) -> Score:
    """A method that names no edge is credited with any alarm after the change."""
    total = Score()
    for stream in streams:
        events, window = events_in(stream, method), stream.config.window
        first, last = (
            int(t / 1e6 // window.pane) for t in (stream.batch.time.min(), stream.batch.time.max())
        )
        total.runs += 1
        total.panes += last - first - window.panes + 1
        for event in events:
            right = (event.kind, event.parent, event.child) == stream.planted
            if event.time > stream.changed_at and (right or event.child == UNNAMED):
                total.delays.append((event.time - stream.changed_at) / window.pane)
                events.remove(event)
                break
        total.false_rates += sum(event.kind == "rate_shift" for event in events)
        total.false_edges += sum(event.kind != "rate_shift" for event in events)
    return total
