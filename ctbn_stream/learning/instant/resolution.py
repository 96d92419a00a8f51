"""Decides which variables change too close to others for the order to be trusted.

The *step* is the interval at which the data was sampled. Two transitions are *tied* if they are
less than a step apart, and a *stay* is the time between two transitions of one variable.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.compiled import kernel
from ctbn_stream.config import Config
from ctbn_stream.config.values import micros
from ctbn_stream.counts.trajectory import WATCH, Changes, Trajectory
from ctbn_stream.counts.window import Dataset, Window
from ctbn_stream.learning.together import moving_together

_MOST_CHANGES = 200_000
"""The decision rests on about this many of the latest changes."""
_QUICK_LOOK = 1000
"""This many transitions are enough to show a sampling step."""
_FEWEST = 5
_SHORT_STAY = 32
"""Times that fall on a grid are sampled if a tenth of the stays last this many steps or fewer.
A finer grid is the clock's own, such as whole seconds."""
_ON_GRID = 0.8
"""The stays fall on a grid if the mean of cos(2π · stay / step) exceeds this. Jitter of a tenth of
a step gives about this value."""
_NEIGHBOURS = 8
"""The steps on each side of a change that show how busy the other variable was."""
_SHARE, _FACTOR, _SURPRISE = 0.25, 3.0, 6.0
"""A pair is tied if `_SHARE` of one's transitions are within a step of the other's, that count is
`_FACTOR` times what chance gives, and its log-likelihood ratio exceeds the log of the number of
pairs by `_SURPRISE`."""


class Resolution(NamedTuple):
    """The sampling step, and the variables whose order within a step cannot be trusted."""

    step: int
    """The length of a step, in microseconds."""
    variables: list[int]
    """The variables whose parents are found by implication."""


def resolution_of(data: Dataset, config: Config) -> Resolution | None:
    """Returns the configured or detected resolution, or None if all event times can be trusted."""
    setting = config.events.resolution
    if setting != "auto":
        return Resolution(micros(setting), data.axes.variables) if micros(setting) else None
    # Alarms come in bursts on a clock of whole seconds, so they tie often without being sampled.
    if config.model.plain or (config.events.default_state is not None and not data.cuts):
        return None
    moves = _latest_transitions(data.trajectory)
    step = data.polling_step or sampling_step(moves)
    tied = _tied(moves, step, data) if step else set()
    # Numbers that change at most polls tie too often by chance for that test to show anything.
    if not step or not (tied or (data.cuts and moving_together(data))):
        return None
    # Numbers that are polled together have no more order among them than the tied ones have.
    tied |= data.cuts.keys()
    return Resolution(step, [v for v in data.axes.variables if v in tied])


def may_be_sampled(window: Window, config: Config) -> bool:
    """Returns whether a window's times may be sampled, from a quick look at its last panes.

    This spares data with exact event times the full test of `resolution_of`.
    """
    if any(not np.isnan(part.value).all() for part in window.samples.parts):
        return True
    if config.events.resolution != "auto":
        return micros(config.events.resolution) > 0
    if config.model.plain or config.events.default_state is not None:
        return False
    seen = np.cumsum([pane.tally.transitions for pane in reversed(window.closed)])
    first = window.closed[-1 - min(int(seen.searchsorted(_QUICK_LOOK)), len(seen) - 1)]
    latest = window.log.changes_since(first.start)
    return sampling_step(latest.take(latest.variable != WATCH)) is not None


def _latest_transitions(trajectory: Trajectory) -> Changes:
    changes, wanted = trajectory.changes, trajectory.is_transition
    if len(times := changes.time[wanted]) > _MOST_CHANGES:
        times.partition(-_MOST_CHANGES)
        wanted &= changes.time >= times[-_MOST_CHANGES]
    return changes.take(wanted)


def sampling_step(moves: Changes) -> int | None:
    """Returns the longest time of which nearly every stay is a whole multiple, if there is one.

    Each series may have a phase of its own, as Prometheus's targets do.
    """
    own = moves.take(np.argsort(moves.variable, kind="stable"))
    stays = np.diff(own.time)[(np.diff(own.entity) == 0) & (np.diff(own.variable) == 0)]
    if len(stays := np.sort(stays[stays > 0])) < 4 * _FEWEST:
        return None
    short = int(stays[len(stays) // 10])
    # An error in the step grows with the stay, so the shorter stays are judged.
    stays = stays[: max(stays.searchsorted(4 * short), len(stays) // 4, 4 * _FEWEST)]
    stays = stays[:: len(stays) // 1000 + 1]
    steps = short / np.arange(1, _SHORT_STAY + 1)[:, None]
    for reach in (1.5 * short, 4 * short):
        near = stays[stays <= reach]
        steps = near.sum() / np.maximum(np.rint(near / steps).sum(axis=1, keepdims=True), 1)
    fitting = steps[np.cos(2 * np.pi * stays / steps).mean(axis=1) > _ON_GRID, 0]
    return _tidy(float(fitting[0])) if len(fitting) else None


def _tidy(step: float) -> int:
    """Rounds a step to two significant digits if that is within 0.2%: people choose round steps."""
    rounded = round(step, 1 - math.floor(math.log10(step)))
    return round(rounded if abs(rounded - step) < step / 500 else step)


def _tied(moves: Changes, step: int, data: Dataset) -> set[int]:
    """Returns the variables whose transitions tie with another's more often than by chance."""
    variables, place, sizes = np.unique(moves.variable, return_inverse=True, return_counts=True)
    if len(variables) < 2:
        return set()
    tied, near = np.zeros((2, len(variables), len(variables)), np.float32)
    _count_close(moves.time, moves.entity, place, step, tied, near)
    a, b = np.nonzero(np.triu(tied + tied.T, 1) >= _FEWEST)
    seen, around = (tied[a, b] + tied[b, a]).astype(float), near[a, b] + near[b, a]
    # Series with different phases have two chances to fall within a step of each other.
    share_of_log = moves.size / max(data.total.tally.transitions, 1)
    steps = max(data.total.counts.watched_time * share_of_log / step, 1)
    expected = np.maximum(2 * around / (2 * _NEIGHBOURS), 2 * sizes[a] * sizes[b] / steps)
    surprise = seen * np.log(seen / expected) - seen + expected
    found = (
        (seen >= _SHARE * np.minimum(sizes[a], sizes[b]))
        & (seen >= _FACTOR * expected)
        & (surprise > _SURPRISE + math.log(math.comb(len(variables), 2)))
    )
    return set(variables[np.append(a[found], b[found])].tolist())


@kernel
def _count_close(
    time: NDArray[np.int64],
    entity: NDArray[np.int32],
    place: NDArray[np.intp],
    step: int,
    tied: NDArray[np.float32],
    near: NDArray[np.float32],
) -> None:
    """Counts the pairs of transitions that are under a step apart, and those just beyond."""
    for row in range(len(time)):
        for later in range(row + 1, len(time)):
            wait = (time[later] - time[row]) / step
            if entity[later] != entity[row] or wait > _NEIGHBOURS + 0.9:
                break
            # A tenth of a step is left for jitter.
            (tied if wait < 0.9 else near)[place[row], place[later]] += 1
