"""The terms against the slow and obvious way: asking about every second."""

import random as plain_random
from collections import Counter

import pytest

from ctbn_stream.config.load import make_config
from ctbn_stream.learning.additive.terms import OWN, exits_of
from ctbn_stream.learning.timeline import timeline_of
from tests.support.alarms import ALARMS
from tests.support.events import SECOND, data_of

END = 400


def stream(seed):
    random, events = plain_random.Random(seed), [(END * SECOND, "last", "child", "off")]
    for entity in "xyz":
        for second in range(random.randrange(50), END):
            for variable in ("child", "parent"):
                if random.random() < 0.15:
                    state = random.choice(["off", "off", "off", "on", "on", "worse", None])
                    events.append((second * SECOND, entity, variable, state))
            if random.random() < 0.01:
                events.append((second * SECOND, entity, None, None))
    return events


def by_the_second(events, ages):
    """Seconds by (source, state, age limit), and jumps by those and the target."""
    time, jumps = Counter(), Counter()
    for entity in "xyz":
        now = recent = None
        for second in range(END):
            new = {v: s for t, e, v, s in events if (t, e) == (second * SECOND, entity)}
            if now:
                source, target = now["child"], new.get("child", now["child"])
                terms = [(now["parent"], None, 1)]
                if recent and source == "off":
                    age = second - recent[1]
                    terms += [(recent[0], a, min(max(a - age + 1, 0), 1)) for a in ages]
                for state, limit, part in terms:
                    time[source, state, limit] += part
                    jumps[source, state, limit, target] += part == 1 and source != target
            elif new.keys() - {None}:
                now, recent = {"child": "off", "parent": "off"}, None
            if now and new.get("parent", now["parent"]) != now["parent"]:
                if None in (new["parent"], now["parent"]):
                    recent = None
                elif new["parent"] != "off":
                    recent = new["parent"], second
            now = None if None in new else now and now | new
        if now:
            time[now["child"], now["parent"], None] += 1
            for a in ages if recent and now["child"] == "off" else ():
                time["off", recent[0], a] += min(max(a - (END - recent[1]) + 1, 0), 1)
    return time, jumps


@pytest.mark.parametrize("seed", range(4))
def test_each_term_has_the_right_time_and_jumps(seed):
    events, states = stream(seed), ["off", "on", "worse"]
    data = data_of(events, make_config(ALARMS))
    timeline, (child, parent) = timeline_of(data), data.axes.variables
    ages = (timeline.ages / SECOND).tolist()
    time, jumps = by_the_second(events, ages)

    found = []
    for exits in exits_of(timeline, child, [parent], 10**6, timed=True):
        terms = exits.terms
        for i in (terms.parent != OWN).nonzero()[0]:
            names = states[exits.source], states[terms.state[i]], bool(terms.timed[i])
            target = states[exits.targets[terms.target[i]]]
            found.append((*names, target, terms.last[i] - terms.first[i], terms.time[i]))
    expected = [
        (source, state, limit is not None, target, count, time[source, state, limit])
        for (source, state, limit, target), count in jumps.items()
        if count and None not in (source, state, target)
        # An age that takes in no more jumps than the one before it is no term of its own.
        if not any(jumps[source, state, a, target] == count for a in ages if limit and a < limit)
    ]
    assert len(found) > 15
    for one, other in zip(sorted(found), sorted(expected), strict=True):
        assert one[:-1] == other[:-1]
        assert one[-1] == pytest.approx(other[-1], abs=1e-3)
