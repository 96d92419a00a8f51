"""Works out an entity's current state, from which a forecast starts."""

from collections.abc import Iterable, Iterator

import numpy as np

from ctbn_stream.config.events import Threshold
from ctbn_stream.counts.samples import Samples
from ctbn_stream.events.levels import is_decimal, labels
from ctbn_stream.inference.likelihood import cuts_of
from ctbn_stream.learner import StreamLearner
from ctbn_stream.model.network import Network

State = dict[str, str | None]


def current_state(learner: StreamLearner, name: str, model: Network | None) -> State | None:
    """Returns the entity's state by variable, or None if the entity is not watched.

    Events that still wait for the watermark are included. Numbers are cut as in the model.
    """
    names = learner.names
    if (entity := names.find_entity(name)) is None:
        return None
    tracker, waiting = learner.counter.save()
    own = waiting.take(waiting.entity == entity)
    now = tracker.step(own, int(np.max(own.time, initial=learner.latest)), names).tracker.now
    if not now.watched[entity]:
        return None
    found = {
        variable: states[state]
        for variable, states, state in zip(
            names.variables, names.states, now.states[entity].tolist(), strict=False
        )
    }
    parts = [*(learner.window.samples.parts if learner.window else ()), Samples.of(own)]
    for variable, threshold in (cuts_of(model) if model else {}).items():
        if threshold and variable in found:
            label, v = found[variable], names.variables.index(variable)
            numbers = [float(label or 0)] if is_decimal(label) else _latest_first(parts, entity, v)
            if label is None or is_decimal(label):
                found[variable] = _level(threshold, numbers)
    return found


def _latest_first(parts: list[Samples], entity: int, variable: int) -> Iterator[float]:
    for part in reversed(parts):
        yield from part.value[(part.entity == entity) & (part.variable == variable)][::-1].tolist()


def _level(threshold: Threshold, latest_first: Iterable[float]) -> str | None:
    """Returns the state of the latest number.

    A number within the hysteresis band has the state of the last one outside it.
    """
    state = None
    for number in latest_first:
        own, hold = labels(threshold, number)
        if own is None or own == hold:
            return own or state
        state = own
    return state
