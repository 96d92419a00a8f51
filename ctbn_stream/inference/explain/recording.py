"""Arranges the events around an incident, so that one entity's variable is quick to read."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.counts.samples import SampleLog
from ctbn_stream.counts.trajectory import WATCH, Trajectory
from ctbn_stream.events.batch import END, FIRST, UNKNOWN, Batch
from ctbn_stream.events.levels import as_values, is_decimal, settled
from ctbn_stream.events.names import Names

Times = NDArray[np.int64]

UNWATCHED = -1
"""Stands for the state of a variable whose entity has not begun, or has ended."""
_MISSED_POLLS = 3
"""A polled series has vanished after this many steps with no report. One or two are missed by a
slow scrape."""


class Track(NamedTuple):
    """One variable of one entity, as a step function. Each row holds until the next."""

    time: Times
    state: NDArray[np.int8]
    """The id of its label. It is `UNKNOWN` for a number that has no label."""
    value: NDArray[np.float64]
    """The variable's number, or its label as a number. It is NaN if it has neither."""

    def at(self, times: Times) -> "Track":
        """Returns the state and the value that held at each of these times."""
        rows = self.time.searchsorted(times, side="right") - 1
        return Track(times, self.state[rows], self.value[rows])

    @property
    def missing(self) -> NDArray[np.bool_]:
        return (self.state == UNKNOWN) & np.isnan(self.value)


class Recording:
    """The events up to `end`, sorted by entity, variable and time."""

    def __init__(self, events: Batch, names: Names, end: int) -> None:
        events = settled(events.take(events.time <= end), names)
        self.names, self.end = names, end
        self.events = events.take(np.lexsort((events.time, events.variable, events.entity)))
        self._values = self.events.values()
        self._keys = self._key(self.events.entity.astype(np.int64), self.events.variable)
        self._numbers = [
            as_values([float(label or 0) if is_decimal(label) else np.nan for label in labels])
            for labels in names.states
        ]
        self._heard: dict[int, Times] = {}

    def entities(self) -> list[int]:
        return np.unique(self.events.entity[self.events.variable != END]).tolist()

    def heard(self, entity: int) -> Times:
        """Returns the times at which the entity reported anything."""
        if entity not in self._heard:
            rows = self._rows(entity, 0, len(self.names.variables))
            self._heard[entity] = np.unique(self.events.time[rows])
        return self._heard[entity]

    def labels(self, name: str) -> list[str | None]:
        """Returns a variable's labels by their ids."""
        variable = self.names.find_variable(name)
        return [None] if variable is None else self.names.states[variable]

    def numbers(self, variable: int, rows: NDArray[np.intp] | slice) -> NDArray[np.float64]:
        """Returns the numbers in some rows of `events`, which are all of that variable."""
        state = self.events.state[rows]
        found = np.where(state == UNKNOWN, self._values[rows], self._numbers[variable][state])
        return found.astype(np.float64)

    def step(self, entity: int) -> int | None:
        """Returns the usual time between two reports of one series, if there are two."""
        rows = self._rows(entity, 0, len(self.names.variables))
        gaps = np.diff(self.events.time[rows])[np.diff(self._keys[rows]) == 0]
        return int(np.median(gaps[gaps > 0])) if gaps.any() else None

    def track(self, entity: int, name: str) -> Track:
        """Returns a variable's reports, with rows for where the entity or the series is silent."""
        variable = self.names.find_variable(name)
        own = Track(np.zeros(0, np.int64), np.zeros(0, np.int8), np.zeros(0))
        if variable is not None:
            rows = self._rows(entity, variable, variable + 1)
            own = Track(
                self.events.time[rows], self.events.state[rows], self.numbers(variable, rows)
            )
        heard, ends = self.heard(entity), self.events.time[self._rows(entity, END, 0)]
        after = heard.searchsorted([FIRST, *ends], side="right")
        starts = heard[after[after < len(heard)]]
        initial = UNKNOWN if variable is None else self.names.initial_state
        first = np.nan if variable is None else self._numbers[variable][initial]
        stale = _stale_times(own, self.end)
        stale = stale[starts.searchsorted(stale, side="right") > ends.searchsorted(stale)]
        # Of the rows at one instant, the last in this list holds.
        parts = [
            _constant(starts, initial, first),
            _constant(stale, UNKNOWN, np.nan),
            own,
            _constant(np.array([FIRST, *ends]), UNWATCHED, np.nan),
        ]
        time, state, value = (np.concatenate(column) for column in zip(*parts, strict=True))
        order = np.argsort(time, kind="stable")
        order = order[np.append(np.diff(time[order]) > 0, True)]
        return Track(time[order], state[order], value[order])

    def _key(self, entity: int | Times, variable: int | NDArray[np.int16]) -> Times:
        return np.asarray(entity * (len(self.names.variables) + 2) + 1, np.int64) + variable

    def _rows(self, entity: int, first: int, last: int) -> slice:
        return slice(*self._keys.searchsorted([self._key(entity, first), self._key(entity, last)]))


def _constant(times: Times, state: int, value: float) -> Track:
    return Track(times, np.full(len(times), state, np.int8), np.full(len(times), value))


def _stale_times(own: Track, end: int) -> Times:
    """Returns the first poll of each run that a polled series missed."""
    gaps = np.diff(own.time)
    if len(gaps) < 2 or not (step := int(np.median(gaps))):
        return own.time[:0]
    if (np.abs(gaps - step) <= step / 4).mean() < 0.75:
        return own.time[:0]
    # Some sources send a label or a whole number only when it changes. Fractions are always sent.
    fraction = own.value % 1 > 0
    repeats = ((np.diff(own.state) == 0) & (own.state[1:] != UNKNOWN)) | (np.diff(own.value) == 0)
    expected = fraction | (repeats & ~fraction[1:]).any()
    return own.time[expected & (np.diff(own.time, append=end) >= _MISSED_POLLS * step)] + step


def as_events(trajectory: Trajectory, samples: SampleLog) -> Batch:
    """Returns a part of the daemon's window as the events that would give the same states."""
    entity, variable = np.nonzero(trajectory.states != UNKNOWN)
    start = np.full(len(entity), trajectory.start)
    changes = trajectory.changes
    changes = changes.take((changes.variable != WATCH) | (changes.state == 0))
    kept = samples.between(trajectory.start, trajectory.end)
    # A number is logged as a change to the unknown state too, so the samples come last and hold.
    return Batch.join(
        [
            Batch.of(start, entity, variable, trajectory.states[entity, variable]),
            Batch.of(*changes._replace(variable=np.where(changes.variable < 0, END, changes[2]))),
            Batch.of(*kept[:3], np.zeros(kept.size), value=kept.value),
        ]
    )


def without(events: Batch, names: Names, since: int, until: int, entity: int | None) -> Batch:
    """Returns the history: the events, with the time from `since` to `until` not watched.

    With an entity, the others keep that time. Each entity goes on at its first event after
    `until`, in the states that it had by then.
    """
    events = settled(events, names).in_time_order()
    chosen = np.full(events.size, True) if entity is None else events.entity == entity
    before, after = chosen & (events.time < since), chosen & (events.time > until)
    stopped = np.unique(events.entity[before])
    size = len(stopped)
    ends = Batch.of(np.full(size, since - 1), stopped, np.full(size, END), np.zeros(size))

    resumed = np.full(len(names.entities), FIRST)
    later, first = np.unique(events.entity[after], return_index=True)
    resumed[later] = events.time[after][first]
    past = events.take(chosen & (events.time <= resumed[events.entity]))
    ended = np.full(len(names.entities), FIRST)
    np.maximum.at(ended, past.entity[past.variable == END], past.time[past.variable == END])
    keys = past.entity.astype(np.int64) * (len(names.variables) + 1) + past.variable
    last = past.take(past.size - 1 - np.unique(keys[::-1], return_index=True)[1])
    held = last.take((last.time <= until) & (last.time > ended[last.entity]) & (last.state > 0))
    held = held._replace(time=resumed[held.entity])
    return Batch.join([events.take(~chosen | before | after), ends, held])
