"""Keeps the window's raw numbers, or *samples*, so that each search can cut them into states."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.events.batch import END, FIRST, UNKNOWN, Batch

BYTES_PER_SAMPLE = 18


class Samples(NamedTuple):
    """Reports of numbers, with each entity's in time order. NaN is a report of no value."""

    time: NDArray[np.int64]
    entity: NDArray[np.int32]
    variable: NDArray[np.int16]
    value: NDArray[np.float32]

    @classmethod
    def of(cls, events: Batch) -> "Samples":
        """Returns the events that carry no state: the numbers and the nulls."""
        wanted = (events.state == UNKNOWN) & (events.variable != END)
        if not wanted.all():
            events = events.take(np.flatnonzero(wanted))
        return cls(events.time, events.entity, events.variable, events.values())

    @classmethod
    def join(cls, parts: Sequence["Samples"]) -> "Samples":
        if len(parts) <= 1:
            return parts[0] if parts else NO_SAMPLES
        return cls._make(np.concatenate(column) for column in zip(*parts, strict=True))

    @property
    def size(self) -> int:
        return len(self.time)

    def take(self, rows: NDArray[np.intp] | NDArray[np.bool_]) -> "Samples":
        return Samples._make(column[rows] for column in self)


NO_SAMPLES = Samples.of(Batch.of())


class Periods(NamedTuple):
    """Spans of time, sorted by entity and start."""

    entity: NDArray[np.int32]
    start: NDArray[np.int64]
    end: NDArray[np.int64]


@dataclass
class SampleLog:
    """The last `capacity` samples of the window.

    It stores whole parts, and so a little more. `start` is exact, and does not depend on how the
    samples were batched.
    """

    capacity: int
    parts: list[Samples] = field(default_factory=list)
    """The batches of samples, oldest first. Each follows the one before it in time."""
    size: int = 0

    def append(self, samples: Samples) -> None:
        if samples.size:
            self.parts.append(samples)
            self.size += samples.size
        while self.parts and self.size - self.parts[0].size > self.capacity:
            self.size -= self.parts.pop(0).size

    def forget(self, before: int) -> None:
        """Drops the parts whose samples all come before a time."""
        while self.parts and self.parts[0].time.max() < before:
            self.size -= self.parts.pop(0).size

    @property
    def start(self) -> int:
        """Returns the time from which the log has every sample."""
        if (excess := self.size - self.capacity) <= 0:
            return FIRST
        return int(np.partition(self.parts[0].time, excess - 1)[excess - 1]) + 1

    def between(self, start: int, end: int) -> Samples:
        """Returns the samples from `start` up to and including `end`."""
        kept = []
        for part in self.parts:
            inside = (part.time >= start) & (part.time <= end)
            kept.append(part if inside.all() else part.take(inside))
        return Samples.join(kept)

    def mark_entities(self, used: NDArray[np.bool_]) -> None:
        for part in self.parts:
            used[part.entity] = True

    def fork(self) -> "SampleLog":
        return replace(self, parts=list(self.parts))

    def save(self) -> list[dict[str, Any]]:
        return [part._asdict() for part in self.parts]

    def restore(self, saved: list[dict[str, Any]]) -> None:
        for part in saved:
            self.append(Samples(**part))
