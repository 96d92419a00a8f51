"""Holds what was read from each file, until all the files are read."""

from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.events.batch import Batch
from ctbn_stream.files.report import Lines, Report

if TYPE_CHECKING:
    from ctbn_stream.files.columns.numbers import Values


@dataclass(frozen=True)
class Rows:
    """Some rows of one file. Each array that is not empty has an item for each row."""

    report: Report
    lines: Lines
    time: NDArray[np.int64]
    entity: NDArray[np.int32]

    def take(self, rows: NDArray[np.bool_] | NDArray[np.intp]) -> Self:
        held = {f.name: getattr(self, f.name) for f in fields(self)}
        taken: dict[str, Any] = {
            k: v[rows] for k, v in held.items() if isinstance(v, np.ndarray) and len(v)
        }
        return replace(self, **taken)


@dataclass(frozen=True)
class EventRows(Rows):
    """Rows that are finished events, with the columns of a `Batch`."""

    variable: NDArray[np.int16]
    state: NDArray[np.int8]
    hold: NDArray[np.int8]
    value: NDArray[np.float32]

    @property
    def batch(self) -> Batch:
        return Batch.of(self.time, self.entity, self.variable, self.state, self.hold, self.value)


@dataclass(frozen=True)
class Readings(Rows):
    """Cells of one variable. Their states depend on its cells in all the files."""

    codes: NDArray[np.int32]
    values: "Values"
    variable: str
    numbers_are_codes: bool
    are_rates: bool = False
    """Whether they are a counter's rates, which are cut however few different ones there are."""


@dataclass(frozen=True)
class Intervals(Rows):
    """Rows that each say that a variable was on from `time` to `end`."""

    end: NDArray[np.int64]
    variable: NDArray[np.int32]


@dataclass
class Collected:
    """Everything that the files have given so far."""

    events: list[EventRows] = field(default_factory=list)
    readings: list[Readings] = field(default_factory=list)
    intervals: list[Intervals] = field(default_factory=list)
    ends: list[Batch] = field(default_factory=list)
    """Where trajectories and recordings end."""
    counters: set[str] = field(default_factory=set)
    """The metrics that their format declares to be running totals."""

    def by_variable(self) -> dict[str, list[Readings]]:
        found: dict[str, list[Readings]] = {}
        for part in self.readings:
            found.setdefault(part.variable, []).append(part)
        return found
