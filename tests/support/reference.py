"""A slow and obvious counter, straight from the counting rules, that the kernels are held to.

An event is (microseconds, entity, variable, state). A variable of None ends the entity.
"""

from collections import Counter, defaultdict


def count_family(events, child, parents, *, default=None, forget_after=None, since=None):
    """T[context, state] in microseconds, and M[context, state, next state]."""
    latest = max(time for time, _, variable, _ in events if variable is not None)
    since = min(event[0] for event in events) if since is None else since
    instants = defaultdict(lambda: defaultdict(list))
    for time, entity, variable, state in events:
        if time <= latest:
            instants[entity][time].append((variable, state))

    durations, jumps = Counter(), Counter()
    for history in instants.values():
        states = None
        times = sorted(history)
        for time, following in zip(times, [*times[1:], latest], strict=True):
            reports = [report for report in history[time] if report[0] is not None]
            if states is None and reports:
                states = defaultdict(lambda: default)
            if states is None:
                continue
            context = tuple(states[parent] for parent in parents)
            for variable in {variable for variable, _ in reports}:
                for state in _in_order([s for v, s in reports if v == variable], states[variable]):
                    old, states[variable] = states[variable], state
                    if variable == child and None not in (old, state) and time >= since:
                        jumps[context, old, state] += 1
            if len(reports) < len(history[time]):
                states = None
                continue
            until = following if forget_after is None else min(following, time + forget_after)
            if states[child] is not None and until > max(time, since):
                context = tuple(states[parent] for parent in parents)
                durations[context, states[child]] += until - max(time, since)
            if until < following:
                states = None
    return dict(durations), dict(jumps)


def _in_order(reports, origin):
    """The changes that several reports of one variable at one instant stand for."""
    current = origin
    while others := [state for state in reports if state != current]:
        current = min(
            others, key=lambda s: (-reports.count(s), s == origin, s is not None, s or "")
        )
        reports.remove(current)
        yield current
