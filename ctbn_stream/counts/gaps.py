"""Removes gaps from counts and trajectories. A *gap* is a span when an entity was not watched."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.compiled import kernel
from ctbn_stream.counts.families import Counts, count
from ctbn_stream.counts.pane import Pane
from ctbn_stream.counts.trajectory import WATCH, Changes, Trajectory
from ctbn_stream.counts.usual_states import choose_basis
from ctbn_stream.events.batch import UNKNOWN

Ints = NDArray[np.int64]


class Gaps(NamedTuple):
    """Spans in each of which one entity had no event, sorted by entity and start."""

    entity: Ints
    start: Ints
    end: Ints
    states: NDArray[np.int8]
    """[gap, variable]: the states that the entity was left in."""
    resumes: NDArray[np.bool_]
    """Whether the entity is watched again at `end`, in those same states. That is one microsecond
    before the next event, so that the event has parents to see."""

    @classmethod
    def none(cls) -> "Gaps":
        empty = np.zeros(0, np.int64)
        return cls(empty, empty, empty, np.zeros((0, 0), np.int8), np.zeros(0, np.bool_))

    @classmethod
    def within(cls, trajectory: Trajectory, spans: Ints, finished: NDArray[np.bool_]) -> "Gaps":
        """Builds gaps from `spans`, which are sorted rows of entity, start and end.

        A gap is empty if its entity was not watched then, or if it ended before the trajectory.
        """
        changes, entity = trajectory.changes, np.ascontiguousarray(spans[:, 0])
        start, end = np.ascontiguousarray(spans[:, 1]), spans[:, 2]
        rows = _rows_after(changes.time, changes.entity, entity, start)
        states, watched = _states_before(
            *changes[1:],
            trajectory.states,
            trajectory.watched,
            trajectory.initial_state,
            entity,
            rows,
        )
        watched &= end >= trajectory.start
        stop = _next_stop(changes, entity, rows)
        resumes = finished & (stop > end) & (end <= trajectory.end)
        end = np.minimum(np.minimum(end - resumes, stop), trajectory.end)
        return cls(entity, start, np.where(watched, np.maximum(end, start), start), states, resumes)

    @property
    def size(self) -> int:
        return len(self.entity)

    @property
    def lengths(self) -> Ints:
        return self.end - self.start

    def take(self, rows: NDArray[np.intp] | NDArray[np.bool_]) -> "Gaps":
        return Gaps._make(column[rows] for column in self)

    def overlap(self, pane: Pane) -> Ints:
        """Returns how many microseconds of each gap lie in a pane."""
        return np.maximum(np.minimum(self.end, pane.end) - np.maximum(self.start, pane.start), 0)

    def cut_from_pane(self, pane: Pane) -> Pane:
        """Returns the pane without the time in the gaps. They hold no transitions."""
        lengths, basis = self.overlap(pane), pane.counts.basis
        if not lengths.any():
            return pane
        states, lengths = self.states[lengths > 0], lengths[lengths > 0]
        size = len(lengths)
        stops = _changes(lengths, np.arange(size), np.full(size, WATCH), np.zeros(size))
        stays = Trajectory(
            0, int(lengths.max()), states, np.ones(size, np.bool_), stops, basis.initial_state
        )
        (silent,) = count(stays, choose_basis(stays, basis.order, basis.base).basis)
        return replace(pane, counts=Counts.sum([pane.counts], minus=[silent]))

    def cut_from(self, trajectory: Trajectory) -> Trajectory:
        """Returns the trajectory with a stop before each gap, and a start after it."""
        gaps = self._replace(start=np.maximum(self.start, trajectory.start))
        gaps = gaps.take((gaps.end > gaps.start) & (gaps.start < trajectory.end))
        if not gaps.size:
            return trajectory
        changes = trajectory.changes
        rows = _rows_after(changes.time, changes.entity, gaps.entity, gaps.start)
        resumes = gaps.resumes & (gaps.end <= trajectory.end)

        # The columns are the stop, the start, every variable made unknown, and every variable
        # set. Going through the unknown state makes the last of these no transition.
        variables = np.arange(gaps.states.shape[1])
        differs = (gaps.states != trajectory.initial_state) & resumes[:, None]
        needed = np.column_stack(
            [
                np.ones(gaps.size, np.bool_),
                resumes,
                differs & (trajectory.initial_state != UNKNOWN),
                differs & (gaps.states != UNKNOWN),
            ]
        )
        gap, column = np.nonzero(needed)
        variable = np.concatenate([[WATCH, WATCH], variables, variables])[column]
        state = np.where(column < 2 + len(variables), column == 1, gaps.states[gap, variable])
        time = np.where(column == 0, gaps.start[gap], gaps.end[gap])
        added = _changes(time, gaps.entity[gap], variable, state)

        # An entity that ended within its gap now stops at the gap's start instead.
        kept = np.ones(changes.size, np.bool_)
        kept[rows[_next_stop(changes, gaps.entity, rows) <= gaps.end]] = False
        merged = Changes._make(
            np.insert(changes[i], rows[gap], added[i]) for i in range(len(changes))
        )
        return replace(trajectory, changes=merged.take(np.insert(kept, rows[gap], True)))


def _changes(*columns: NDArray[np.generic]) -> Changes:
    kinds = (np.int64, np.int32, np.int16, np.int8)
    return Changes._make(column.astype(kind) for column, kind in zip(columns, kinds, strict=True))


def _next_stop(changes: Changes, entity: Ints, rows: Ints) -> Ints:
    """Returns the time of each row that stops its entity, and the end of time for the others."""
    times = np.full(len(rows), np.iinfo(np.int64).max)
    inside = np.flatnonzero(rows < changes.size)
    found = changes.take(rows[inside])
    stops = (found.entity == entity[inside]) & (found.variable == WATCH) & (found.state == 0)
    times[inside[stops]] = found.time[stops]
    return times


@kernel
def _rows_after(time: Ints, entity: NDArray[np.int32], wanted: Ints, at: Ints) -> Ints:
    """Returns, for each entity and time, the row after the entity's changes up to that time."""
    rows = np.empty(len(wanted), np.int64)
    for i in range(len(wanted)):
        low, high = 0, len(time)
        while low < high:
            middle = (low + high) >> 1
            before = (np.int64(entity[middle]), time[middle]) <= (wanted[i], at[i])
            low, high = (middle + 1, high) if before else (low, middle)
        rows[i] = low
    return rows


@kernel
def _states_before(
    entity: NDArray[np.int32],
    variable: NDArray[np.int16],
    state: NDArray[np.int8],
    states: NDArray[np.int8],
    watched: NDArray[np.bool_],
    initial_state: int,
    wanted: Ints,
    rows: Ints,
) -> tuple[NDArray[np.int8], NDArray[np.bool_]]:
    """Returns each wanted entity's states before its row, and whether it was watched."""
    found = np.zeros((len(wanted), states.shape[1]), np.int8)
    on = np.zeros(len(wanted), np.bool_)
    for i in range(len(wanted)):
        if i and wanted[i] == wanted[i - 1]:
            first, found[i], on[i] = rows[i - 1], found[i - 1], on[i - 1]
        else:
            first = np.searchsorted(entity, wanted[i])
            if wanted[i] < len(watched):
                found[i], on[i] = states[wanted[i]], watched[wanted[i]]
        for row in range(first, rows[i]):
            if variable[row] == WATCH:
                found[i], on[i] = initial_state * state[row], state[row] != 0
            else:
                found[i, variable[row]] = state[row]
    return found, on
