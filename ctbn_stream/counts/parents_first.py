"""Breaks ties with the parent first, where the order within a sampling step means nothing.

A *tie* is a pair of transitions too close in time for their order to be trusted.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.counts.trajectory import WATCH, Trajectory

_REACH = 1.5
"""A child's transition up to this many steps before its parent's may really have come after it."""
_DELAY = 0.25
"""The child's transition is put this many steps after its parent's."""


def parents_first(
    trajectory: Trajectory, parents: Mapping[int, Sequence[int]], step: int
) -> Trajectory:
    """Moves each transition that came with or just before one of a parent to just after it.

    Each variable's own changes keep their order, and none leaves the span that it was watched in.
    """
    changes, moves = trajectory.changes, trajectory.is_transition
    if not changes.size or not any(parents.values()):
        return trajectory
    time, delay = changes.time.copy(), max(int(_DELAY * step), 1)
    stretch, limit = _stretches(trajectory)
    new_instant = np.append(True, (np.diff(changes.time) != 0) | (np.diff(stretch) != 0))
    instant = np.maximum.accumulate(np.where(new_instant, np.arange(changes.size), 0))

    for child in _causes_first(parents):
        rows = trajectory.rows_of(child)
        wanted = time[rows]
        for parent in parents.get(child, ()):
            theirs = trajectory.rows_of(parent)
            if not len(theirs := theirs[moves[theirs]]):
                continue
            first = theirs.searchsorted(instant[rows])
            # The parent's previous transition may itself have been moved past the child's.
            for other in (
                theirs[np.maximum(first - 1, 0)],
                theirs[np.minimum(first, len(theirs) - 1)],
            ):
                close = np.abs(changes.time[other] - changes.time[rows]) <= _REACH * step
                late = close & (stretch[other] == stretch[rows]) & (time[other] >= time[rows])
                wanted = np.where(
                    late & moves[rows], np.maximum(wanted, time[other] + delay), wanted
                )
        last = np.append(stretch[rows][1:] != stretch[rows][:-1], True)[: len(rows)]
        before_next = np.where(last, limit[rows], np.roll(time[rows], -1) - 1)
        time[rows] = np.maximum(np.minimum(wanted, before_next), time[rows])
    order = np.lexsort((time, stretch))
    return replace(trajectory, changes=changes._replace(time=time).take(order))


def delayed(trajectory: Trajectory, delays: Mapping[int, int], child: int, step: int) -> Trajectory:
    """Moves some parents' changes later by their delays, and puts them first in the child's ties.

    A change that this would take out of the span that it was watched in is dropped.
    """
    changes, time = trajectory.changes, trajectory.changes.time.copy()
    for parent, delay in delays.items():
        time[changes.variable == parent] += delay
    stretch, limit = _stretches(trajectory)
    order = np.lexsort((time, stretch))
    order = order[((time < limit) | (time == changes.time))[order]]
    later = replace(trajectory, changes=changes._replace(time=time).take(order))
    return parents_first(later, {child: list(delays)}, step)


def _stretches(trajectory: Trajectory) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Returns the number of the watched span that each change lies in, and that span's end."""
    changes = trajectory.changes
    # Rows are sorted by entity and time, so a row's number serves as its place in time.
    stretch = np.cumsum((changes.variable == WATCH) | (np.diff(changes.entity, prepend=-1) != 0))
    following = np.minimum(stretch.searchsorted(stretch, "right"), changes.size - 1)
    stops = (changes.entity[following] == changes.entity) & (stretch[following] > stretch)
    return stretch, np.where(stops, changes.time[following], trajectory.end)


def _causes_first(parents: Mapping[int, Sequence[int]]) -> list[int]:
    """Returns a topological order. A cycle, which required edges can form, loses one edge."""
    graph = {child: list(own) for child, own in parents.items()}
    while True:
        try:
            return list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            parent, child = error.args[1][:2]
            graph[child].remove(parent)
