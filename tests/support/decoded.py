"""Decoded events as tuples of (microseconds, entity, variable, state)."""


def events_of(decoded, names):
    """A state within hysteresis is the pair (state, hold). A number with no cuts is itself."""
    events, columns = [], (*decoded.batch[:5], decoded.batch.values())
    for time, entity, v, state, hold, value in zip(*(c.tolist() for c in columns), strict=True):
        labels = names.states[v]
        label = labels[state] if state == hold else (labels[state], labels[hold])
        label = value if value == value else label
        events.append((time, names.entities[entity], names.variables[v], label))
    return events
