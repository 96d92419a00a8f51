"""Holds events until their order is certain, and then counts them into pieces of panes."""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.config import Config
from ctbn_stream.config.values import micros
from ctbn_stream.counts.basis import cells
from ctbn_stream.counts.families import count
from ctbn_stream.counts.pane import Pane, all_families_fit
from ctbn_stream.counts.samples import Samples
from ctbn_stream.counts.silences import Heard
from ctbn_stream.counts.tracker import Tally, Tracker
from ctbn_stream.counts.trajectory import Changes, Trajectory
from ctbn_stream.counts.usual_states import choose_basis, labels_of
from ctbn_stream.events.batch import END, LAST, UNKNOWN, Batch
from ctbn_stream.events.names import Names


class Piece(NamedTuple):
    """The counts, changes, numbers and event times of one `Span`."""

    pane: Pane
    changes: Changes
    samples: Samples
    heard: Heard

    @classmethod
    def join(cls, parts: Sequence["Piece"]) -> "Piece":
        """Joins pieces of one span from counters of different entities."""
        # The sum takes the base states of the last part, and the fullest needs most work to move.
        parts = sorted(parts, key=lambda part: part.pane.counts.watched_time)
        return cls(
            Pane.merge([part.pane for part in parts]),
            Changes.join([part.changes for part in parts]),
            Samples.join([part.samples for part in parts]),
            Heard.join([part.heard for part in parts]),
        )


class Span(NamedTuple):
    """A time interval within one pane. It includes events at `end` only if it is `closed`."""

    pane: int
    start: int
    end: int
    closed: bool = False
    ending: tuple[int, ...] = ()
    """The entities to stop watching at `start`."""


def order_of(config: Config) -> int:
    """Returns the most parents to keep counts for. Drift and additive rates always need pairs."""
    return 1 if config.additive else max(config.model.max_parents, 1)


class Counting(Protocol):
    """The interface that the learner needs of a counter. `Counter` describes each member."""

    names: Names
    size: int

    def add(self, batch: Batch) -> None: ...
    def busy_panes(self) -> NDArray[np.int64]: ...
    def count(self, spans: Iterable[Span]) -> Iterator[Piece]: ...
    def preview(self, spans: list[Span], names: Names) -> Callable[[], Iterable[Piece]]: ...
    def mark_entities(self, used: NDArray[np.bool_]) -> None: ...
    def save(self) -> tuple[Tracker, Batch]: ...


def count_pane(
    trajectory: Trajectory,
    index: int,
    tally: Tally,
    reported: NDArray[np.bool_],
    config: Config,
    usual: NDArray[np.int8] | None = None,
) -> Pane:
    """Counts a trajectory into a pane, with pairs alone if all families do not fit in memory.

    `reported` marks, by [variable, state], the states to list even if they never held. `usual`
    gives the base states to prefer.
    """
    basis, held = choose_basis(trajectory, order_of(config), usual)
    held[:, basis.initial_state] = False
    labels, memory = np.union1d(labels_of(held), labels_of(reported)), config.model.memory
    # The first test ignores unknown states, so that it is repeatable. The second includes them.
    if not (
        all_families_fit(labels, len(basis.jumps), basis.initial_state, basis.order, memory)
        and 32 * cells(len(basis.features), len(basis.jumps), basis.order) <= memory
    ):
        basis = replace(basis, order=1)
    counts = count(trajectory, basis)[0].packed()
    return Pane(index, trajectory.start, trajectory.end, counts, tally, labels)


class Counter:
    """Counts some entities. Counters of different entities give pieces that merge exactly."""

    def __init__(self, config: Config, names: Names) -> None:
        self.config = config
        self.names = names
        timeout = config.events.timeout
        self.tracker = Tracker(
            Trajectory.blank(0, names.initial_state),
            np.zeros(0, np.int64),
            LAST if timeout is None else micros(timeout),
        )
        self._waiting: list[Batch] = []
        self._usual: NDArray[np.int8] | None = None
        self.size = 0
        """The number of events that are not counted yet."""

    def add(self, batch: Batch) -> None:
        """Buffers events, in any order. None may lie in a span that has been counted."""
        if batch.size:
            self._waiting.append(batch)
            self.size += batch.size

    def waiting(self) -> Batch:
        """Returns the events that are not counted yet, in time order."""
        self._waiting = [Batch.join(self._waiting or [Batch.of()]).in_time_order()]
        return self._waiting[0]

    def busy_panes(self) -> NDArray[np.int64]:
        """Returns the indexes of the panes that have events which are not counted yet."""
        panes = self.waiting().time // micros(self.config.window.pane)
        return panes[np.diff(panes, prepend=panes[:1] - 1) != 0]

    def count(self, spans: Iterable[Span]) -> Iterator[Piece]:
        """Yields one piece for each span. Each span must start where the one before it ended."""
        events = self.waiting()
        for span in spans:
            size = int(events.time.searchsorted(span.end + span.closed))
            now = replace(self.tracker.now, start=span.start, end=span.start)
            due = self._with_endings(events.take(slice(size)), span)
            step = replace(self.tracker, now=now).step(due, span.end, self.names)
            events = events.take(slice(size, None))
            self.tracker, self._waiting, self.size = step.tracker, [events], events.size

            pane = count_pane(
                step.trajectory, span.pane, step.tally, step.reported, self.config, self._usual
            )
            self._usual = pane.counts.basis.base
            yield Piece(pane, step.trajectory.changes, Samples.of(due), Heard.of(due))

    def preview(self, spans: list[Span], names: Names) -> Callable[[], Iterable[Piece]]:
        """Returns a function that gives what `count` would give now, later and in any thread."""
        twin = copy.copy(self)
        twin.names, twin._waiting = names, list(self._waiting)
        return lambda: copy.copy(twin).count(spans)

    def mark_entities(self, used: NDArray[np.bool_]) -> None:
        """Marks in `used` the entities that are watched or have buffered events."""
        used[np.flatnonzero(self.tracker.now.watched)] = True
        for batch in self._waiting:
            used[batch.entity] = True

    def save(self) -> tuple[Tracker, Batch]:
        """Returns the counter's state: its tracker and the buffered events."""
        return self.tracker, self.waiting()

    def _with_endings(self, events: Batch, span: Span) -> Batch:
        if not span.ending:
            return events
        own = np.intersect1d(span.ending, np.flatnonzero(self.tracker.now.watched))
        time, end, state = (np.full(len(own), value) for value in (span.start, END, UNKNOWN))
        return Batch.join([Batch.of(time, own, end, state), events])
