"""Runs the daemon's window and drift tests over recorded events."""

from collections.abc import Callable, Iterator

from ctbn_stream.drift.events import DriftEvent
from ctbn_stream.events.batch import Batch
from ctbn_stream.learner import StreamLearner

_STEPS = 200
_LARGEST_STEP = 2**18


def replay(
    events: Batch, learner: StreamLearner, progress: Callable[[float, float], None]
) -> Iterator[DriftEvent]:
    """Yields each drift event as it is found."""
    events = events.in_time_order()
    step = min(events.size // _STEPS + 1, _LARGEST_STEP)
    for start in range(0, events.size, step):
        learner.add(events.take(slice(start, start + step)))
        yield from learner.advance(learner.latest)
        progress(start + step, events.size)
    yield from learner.flush()
