"""Splits one machine's state among workers, and joins it again, so checkpoints have one form."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.counts.tracker import Tracker
from ctbn_stream.events.batch import END, Batch
from ctbn_stream.events.source import Positions

NOBODY = -1


def owners_of(
    entities: int, tracker: Tracker, waiting: Batch, partitions: Positions, workers: int
) -> NDArray[np.int64]:
    """Returns each entity's worker, which is that of the partition where it was last seen."""
    owners = np.full(entities, NOBODY)
    # An entity can outlive its partition, when the topic is made anew with fewer.
    owners[np.flatnonzero(tracker.now.watched)] = owners[
        waiting.entity[waiting.variable != END]
    ] = 0
    for number, saved in partitions.items():
        owners[saved["entities"]] = number % workers
    return owners


def part_of(tracker: Tracker, owned: NDArray[np.bool_]) -> Tracker:
    """Returns a copy of the tracker that watches only the owned entities."""
    now, rows = tracker.now, len(tracker.last_heard)
    owned = np.pad(owned, (0, rows))[:rows]
    part = replace(now, states=now.states * owned[:, None], watched=now.watched & owned)
    return replace(tracker, now=part)


def join_trackers(parts: Sequence[Tracker]) -> Tracker:
    """Merges the workers' trackers. No entity may be watched by more than one of them."""
    entities, variables = np.max([part.now.states.shape for part in parts], axis=0).tolist()
    states, watched = np.zeros((entities, variables), np.int8), np.zeros(entities, np.bool_)
    last_heard = np.zeros(entities, np.int64)
    for part in parts:
        rows = np.flatnonzero(part.now.watched)
        states[rows] = part.now.widened(0, variables).states[rows]
        watched[rows], last_heard[rows] = True, part.last_heard[rows]
    now = replace(parts[0].now, states=states, watched=watched)
    return replace(parts[0], now=now, last_heard=last_heard)
