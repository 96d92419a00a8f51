"""Alarm streams that are no CTBN: bursts, triggers, unlike entities and load cycles."""

import numpy as np

from tests.support.events import SECOND

ALARMS = {"events.default_state": "off"}
SPAN = 100_000


def onsets(random, per_entity, *, cycle=1):
    """(entity, seconds) rows. The load swings by the factor `cycle`, eight times over."""
    entity = np.repeat(np.arange(len(per_entity)), random.poisson(per_entity))
    time = random.uniform(0, SPAN, len(entity))
    kept = random.random(len(time)) < cycle ** ((np.sin(16 * np.pi * time / SPAN) - 1) / 2)
    return np.column_stack([entity, time])[kept]


def followers(random, causes, share, delay):
    """Onsets that follow that share of the causes, after `delay` seconds on average."""
    rows = causes[random.random(len(causes)) < share]
    rows[:, 1] += random.exponential(delay, len(rows))
    return rows


def in_bursts(random, rows, size, spread):
    rows = np.repeat(rows, random.geometric(1 / size, len(rows)), axis=0)
    rows[:, 1] += random.exponential(spread, len(rows))
    return rows


def alarm_events(random, alarms, duration=20):
    """Each onset stays on for about `duration` seconds, and those that overlap merge."""
    events = []
    for name, rows in alarms.items():
        for entity in np.unique(rows[:, 0]):
            start = np.sort(rows[rows[:, 0] == entity, 1])
            end = np.maximum.accumulate(start + duration * random.lognormal(0, 1, len(start)))
            first = np.append(True, start[1:] > end[:-1])
            for times, state in ((start[first], "on"), (end[np.roll(first, -1)], "off")):
                events += [(int(t * SECOND), f"e{entity:.0f}", name, state) for t in times]
    return events


def sampled(events, step):
    """As a poll every `step` seconds would report them."""
    latest = {}
    for time, entity, variable, state in sorted(events):
        latest[-(-time // (step * SECOND)) * step * SECOND, entity, variable] = state
    return [(*key, state) for key, state in latest.items()]
