"""A second test for alarms in storms: whether one alarm has begun to follow another closely.

An alarm that stays on for hours dilutes a prompt effect, and the test by states then misses it.
This one counts the share of a parent's onsets that the child follows within a typical alarm.
"""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from ctbn_stream.counts.trajectory import WATCH
from ctbn_stream.counts.trajectory import Changes as Logged
from ctbn_stream.drift.changes import Changes
from ctbn_stream.drift.events import DriftEvent
from ctbn_stream.drift.history import History
from ctbn_stream.drift.kernel import Floats, Ints
from ctbn_stream.drift.reporting import Finding, follower_event
from ctbn_stream.events.names import DEFAULT
from ctbn_stream.learning.constraints import candidates

_MOST_VARIABLES, _MOST_CHANGES, _MOST_BETWEEN = 64, 500_000, 128
_MOST_WEIGHT = 2
"""A pane counts for this many onsets at the most, so that one storm is little evidence."""
_FEWEST_PANES, _FEWEST_TESTS = 4, 256
_LEAST_SHARE, _LEAST_FACTOR = 0.25, 3


def follower_events(history: History, changes: Changes) -> Iterator[DriftEvent]:
    alarms = [v for v in history.axes.variables if history.axes.known[v] == 2]
    changed = sum(pane.tally.transitions for pane in history.panes)
    small = 2 <= len(alarms) <= _MOST_VARIABLES and changed <= _MOST_CHANGES
    if not (history.alarm_storms and small and history.data.complete):
        return
    logged = history.data.trajectory.changes
    if not (delay := _typical_length(logged)):
        return
    onsets, followed = _count(history, logged, alarms, delay)
    pairs = _allowed(history, alarms)
    ids = np.array(alarms)[pairs]
    onsets, followed = onsets[:, pairs[:, 1]], followed[:, pairs[:, 1], pairs[:, 0]]
    weights = np.minimum(onsets, _MOST_WEIGHT)
    weights *= np.arange(len(weights))[:, None] >= changes.first_for_edges(ids)
    strength, lengths = _steps(weights, weights * followed / np.maximum(onsets, 1))

    tests = max(len(pairs), _FEWEST_TESTS)
    accepted = min(history.config.drift.false_alerts_per_pane(history.config.window), 0.5)
    floor = NormalDist().inv_cdf(max(accepted / tests, 1e-300)) ** 2
    for row in sorted(np.flatnonzero(strength > floor), key=lambda row: -strength[row]):
        (child, parent), length = ids[row].tolist(), int(lengths[row])
        before, after = (
            (int(followed[side, row].sum()), int(onsets[side, row].sum()))
            for side in (slice(-length), slice(-length, None))
        )
        # An alarm that tends to come with the cause shows a step too, but accounts for fewer.
        usual = followed[:-length].sum(axis=0) / np.maximum(onsets[:-length].sum(axis=0), 1)
        excess = followed[-length:].sum(axis=0) - usual * onsets[-length:].sum(axis=0)
        if excess[row] < max(excess[ids[:, 0] == child].max(), after[0] * (1 - 1 / _LEAST_FACTOR)):
            continue
        chance = tests * NormalDist().cdf(-(strength[row] ** 0.5))
        finding = Finding(child, (0, 1), [], length, chance)
        event = follower_event(history, finding, parent, delay / 1e6, before, after)
        # A new cause also makes its child follow its companions, and precede its other effects.
        old_news = changes.around([child, parent], length)
        changes.add(event, length)
        if not old_news:
            yield event


def _allowed(history: History, alarms: list[int]) -> Ints:
    """Pairs of a child and a parent, as places in `alarms`."""
    settings, names = history.config.model, history.names.variables
    pairs = [
        (place, alarms.index(parent))
        for place, child in enumerate(alarms)
        for group in candidates(settings, names, alarms, child)
        for parent in group
    ]
    return np.array(pairs, np.int64).reshape(-1, 2)


def _typical_length(logged: Logged) -> int:
    own = logged.take(np.argsort(logged.variable, kind="stable"))
    same = (np.diff(own.entity) == 0) & (np.diff(own.variable) == 0)
    lengths = np.diff(own.time)[same & (own.state[:-1] > DEFAULT)]
    return int(np.median(lengths)) if len(lengths) else 0


def _count(
    history: History, logged: Logged, alarms: list[int], delay: int
) -> tuple[Floats, Floats]:
    """Onsets by [pane, parent], and how many were followed, by [pane, parent, child]."""
    places = np.full(len(history.names.variables) + 1, WATCH)
    places[alarms] = range(len(alarms))
    on = logged.take((places[logged.variable] >= 0) & (logged.state > DEFAULT))
    place, shape = places[on.variable], (len(history.panes), len(alarms))
    pane = np.searchsorted([pane.end for pane in history.panes], on.time, "right")
    by = np.zeros((on.size, len(alarms)), np.bool_)
    rows = np.arange(on.size)
    for shift in range(1, _MOST_BETWEEN + len(alarms)):
        rows = rows[rows + shift < on.size]
        wait = on.time[rows + shift] - on.time[rows]
        near = (on.entity[rows + shift] == on.entity[rows]) & (wait <= delay)
        if not near.any():
            break
        later, rows = rows[near & (wait > 0)], rows[near]
        by[later, place[later + shift]] = True
    onsets, followed = np.zeros(shape), np.zeros((*shape, len(alarms)))
    np.add.at(onsets, (pane, place), 1)
    row, child = np.nonzero(by)
    np.add.at(followed, (pane[row], place[row], child), 1)
    return onsets, followed


def _steps(weights: Floats, hits: Floats) -> tuple[Floats, Ints]:
    """By pair, the strongest rise of its share (twice the log-likelihood ratio), and its length."""
    most = max(len(weights) // 2, _FEWEST_PANES)
    weight, hit, seen = (np.cumsum(x[::-1], axis=0) for x in (weights, hits, np.sign(weights)))
    after, before = (hit[:most], weight[:most]), (hit[-1] - hit[:most], weight[-1] - weight[:most])
    strength = 2 * (_fit(*after) + _fit(*before) - _fit(hit[-1], weight[-1]))
    share, earlier = (part / np.maximum(whole, 1) for part, whole in (after, before))
    clear = (share >= np.maximum(_LEAST_SHARE, _LEAST_FACTOR * earlier)) & (before[1] >= after[1])
    strength = np.where(clear & (seen[:most] >= _FEWEST_PANES), strength, 0).round(6)
    return strength.max(axis=0), strength.argmax(axis=0) + 1


def _fit(hits: Floats, weight: Floats) -> Floats:
    share = (hits / np.maximum(weight, 1)).clip(1e-12, 1 - 1e-12)
    fit: Floats = hits * np.log(share) + (weight - hits) * np.log1p(-share)
    return fit
