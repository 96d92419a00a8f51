"""Turns reports into changes of state, by the counting rules.

A *report* is an event that gives a variable's state. It is a *change* if that state is new, and a
*transition* if both the old and the new state are known.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.compiled import bare_kernel, kernel
from ctbn_stream.counts.basis import STATES
from ctbn_stream.counts.trajectory import WATCH, Changes, Trajectory, by_entity
from ctbn_stream.events.batch import END, LAST, UNKNOWN, Batch
from ctbn_stream.events.names import Names
from ctbn_stream.signals.states import FIRST_WORD


class Tally(NamedTuple):
    """The numbers of reports, of transitions, and of transitions that shared their instant."""

    events: int = 0
    transitions: int = 0
    ties: int = 0

    def plus(self, other: "Tally") -> "Tally":
        return Tally._make(a + b for a, b in zip(self, other, strict=True))


class StepResult(NamedTuple):
    """The result of `Tracker.step`."""

    tracker: "Tracker"
    """The tracker after the step."""
    trajectory: Trajectory
    tally: Tally
    reported: NDArray[np.bool_]
    """[variable, state]: whether an event reported the state, even as a repeat."""


@dataclass(frozen=True)
class Tracker:
    """Every entity's state at one time. It is immutable: `step` returns the next tracker."""

    now: Trajectory
    last_heard: NDArray[np.int64]
    forget_after: int = LAST

    def step(self, events: Batch, end: int, names: Names) -> StepResult:
        """Applies events, and returns their changes and the tracker at `end`.

        The events must be in time order, and include all the events of each of their instants.
        """
        now = self.now.widened(len(names.entities), len(names.variables))
        states, watched = now.states.copy(), now.watched.copy()
        last_heard = np.pad(self.last_heard, (0, len(watched) - len(self.last_heard)))
        ranks = _ranks_by_name(names)
        reported = np.zeros(ranks.shape, np.bool_)
        # Each event can come after a stop and a start, and each entity can stop once more.
        room = Changes.empty(3 * events.size + len(watched))
        size, *tally = _settle(
            *by_entity(events)[:5],
            states,
            watched,
            last_heard,
            ranks,
            reported,
            now.initial_state,
            self.forget_after,
            end,
            *room,
        )
        for column in room:
            column.resize(size, refcheck=False)  # In place, with no copy.
        after = Trajectory(end, end, states, watched, Changes.empty(), now.initial_state)
        tracker = Tracker(after, last_heard, self.forget_after)
        return StepResult(tracker, now.then(room, end), Tally(*tally), reported)


def _ranks_by_name(names: Names) -> NDArray[np.int8]:
    # A judged variable has states that the decoder's names lack.
    width = min(max(map(len, names.states), default=1) + FIRST_WORD, STATES)
    ranks = np.zeros((len(names.states), width), np.int8)
    for row, states in zip(ranks, names.states, strict=True):
        for rank, (_, state) in enumerate(sorted((s, i) for i, s in enumerate(states) if i), 1):
            row[state] = rank
    return ranks


@kernel
def _settle(
    time: NDArray[np.int64],
    entity: NDArray[np.int32],
    variable: NDArray[np.int16],
    state: NDArray[np.int8],
    hold: NDArray[np.int8],
    states: NDArray[np.int8],
    watched: NDArray[np.bool_],
    last_heard: NDArray[np.int64],
    ranks: NDArray[np.int8],
    reported: NDArray[np.bool_],
    initial_state: int,
    forget_after: int,
    end: int,
    out_time: NDArray[np.int64],
    out_entity: NDArray[np.int32],
    out_variable: NDArray[np.int16],
    out_state: NDArray[np.int8],
) -> tuple[int, int, int, int]:
    out = (out_time, out_entity, out_variable, out_state)
    size = events = transitions = ties = first = 0
    reports = np.zeros(states.shape[1], np.int64)
    votes = np.zeros(ranks.shape[1], np.int64)
    for e in range(len(watched)):
        while True:
            more = first < len(time) and entity[first] == e
            t = time[first] if more else end
            if watched[e] and t - last_heard[e] > forget_after:
                size = _emit(out, size, last_heard[e] + forget_after, e, WATCH, 0)
                _reset(states, watched, e, False, UNKNOWN)
            if not more:
                break

            last, stop, heard = first, False, 0
            while last < len(time) and entity[last] == e and time[last] == t:
                if variable[last] == END:
                    stop = True
                else:
                    reports[variable[last]] += 1
                    heard += 1
                last += 1
            if heard and not watched[e]:
                size = _emit(out, size, t, e, WATCH, 1)
                _reset(states, watched, e, True, initial_state)

            moved = 0
            for row in range(first, last):
                v = variable[row]
                if v == END or reports[v] == 0:
                    continue
                origin = states[e, v]
                rivals, reports[v] = reports[v], 0
                new = origin if hold[row] == origin else state[row]
                if rivals > 1:
                    votes[:] = 0
                    for other in range(row, last):
                        if variable[other] == v:
                            votes[origin if hold[other] == origin else state[other]] += 1
                for _ in range(rivals):
                    old = states[e, v]
                    if rivals > 1:
                        new = _next_rival(votes, old, origin, ranks, v)
                    reported[v, new] = True
                    if new != old:
                        size = _emit(out, size, t, e, v, new)
                        states[e, v] = new
                        moved += old != UNKNOWN and new != UNKNOWN

            if stop and watched[e]:
                size = _emit(out, size, t, e, WATCH, 0)
                _reset(states, watched, e, False, UNKNOWN)
            last_heard[e] = t
            events += heard
            transitions += moved
            ties += moved if moved > 1 else 0
            first = last
    return size, events, transitions, ties


@bare_kernel
def _next_rival(
    votes: NDArray[np.int64], current: int, origin: int, ranks: NDArray[np.int8], variable: int
) -> int:
    """Returns the next of one variable's reports at one instant, ignoring their order of arrival.

    The next is the most frequent one that is a change. Among equals, the state that the instant
    began in comes last, which reads `on, off` as a blip; the rest go by name.
    """
    best, best_key = current, -1
    for candidate in range(len(votes)):
        if votes[candidate] and candidate != current:
            order = 0 if candidate == origin else 255 - ranks[variable, candidate]
            key = votes[candidate] * 256 + order
            if key > best_key:
                best, best_key = candidate, key
    votes[best] = max(votes[best] - 1, 0)
    return best


@bare_kernel
def _emit(
    out: tuple[NDArray[np.int64], NDArray[np.int32], NDArray[np.int16], NDArray[np.int8]],
    size: int,
    time: int,
    entity: int,
    variable: int,
    state: int,
) -> int:
    out[0][size], out[1][size], out[2][size], out[3][size] = time, entity, variable, state
    return size + 1


@bare_kernel
def _reset(
    states: NDArray[np.int8], watched: NDArray[np.bool_], entity: int, watch: bool, state: int
) -> None:
    watched[entity] = watch
    for v in range(states.shape[1]):
        states[entity, v] = state
