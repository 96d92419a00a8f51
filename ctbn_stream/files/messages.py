"""Prepares the events of files to be sent as Kafka messages."""

import numpy as np

from ctbn_stream.events.batch import END, UNKNOWN, Batch
from ctbn_stream.events.cuts import choose_cut
from ctbn_stream.events.levels import settled, state_ids
from ctbn_stream.events.names import Names


def outgoing(events: Batch, names: Names) -> Batch:
    """Returns the events as `send` writes them: in time order, with hysteresis applied.

    A tombstone has no event time. So a trajectory that ends before the others has all its
    variables become unknown, which stops its counts just as well.
    """
    events = _few_whole_numbers_as_states(events, names)
    is_end = events.variable == END
    ends, events = events.take(is_end), events.take(~is_end)
    ends = ends.take(ends.time < events.time.max())
    variables = np.unique(events.variable)
    # Just after the last reports, since those of one instant have no order.
    unknowns = Batch.of(
        np.repeat(ends.time + 1, len(variables)),
        np.repeat(ends.entity, len(variables)),
        np.tile(variables, ends.size),
        np.full(ends.size * len(variables), UNKNOWN),
    )
    return settled(Batch.join([events, unknowns]), names).in_time_order()


def _few_whole_numbers_as_states(events: Batch, names: Names) -> Batch:
    """Cuts the numbers that the daemon could take for labels. It cuts the others itself."""
    if not len(events.value):
        return events
    state, hold, value = events.state.copy(), events.hold.copy(), events.value.copy()
    is_number = ~np.isnan(value)
    has_fraction = events.variable[np.floor(value) < value]
    for v in np.setdiff1d(events.variable[is_number], has_fraction).tolist():
        rows = is_number & (events.variable == v)
        if len(np.unique(numbers := value[rows].astype(np.float64))) <= names.limits.states:
            state[rows], hold[rows] = state_ids(choose_cut(numbers).threshold, numbers, names, v)
            value[rows] = np.nan
    return events._replace(state=state, hold=hold, value=value)
