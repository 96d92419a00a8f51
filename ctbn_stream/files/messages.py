"""Events of files, in the form in which messages can say them."""

import numpy as np

from ctbn_stream.events.batch import END, UNKNOWN, Batch
from ctbn_stream.events.levels import settled
from ctbn_stream.events.names import Names


def outgoing(events: Batch, names: Names) -> Batch:
    """In time order, with hysteresis decided.

    A tombstone has no event time. So a trajectory that ends before the others has all its
    variables become unknown, which stops its counts just as well.
    """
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
