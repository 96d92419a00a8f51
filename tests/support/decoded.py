"""Decoded events as tuples of (microseconds, entity, variable, state)."""


def events_of(decoded, names):
    """A state within hysteresis is the pair (state, hold)."""
    events = []
    for time, entity, v, state, hold in zip(*(c.tolist() for c in decoded.batch), strict=True):
        labels = names.states[v]
        label = labels[state] if state == hold else (labels[state], labels[hold])
        events.append((time, names.entities[entity], names.variables[v], label))
    return events
