"""An entity's current state."""

import numpy as np

from ctbn_stream.learner import StreamLearner

State = dict[str, str | None]


def current_state(learner: StreamLearner, name: str) -> State | None:
    """After all its events, the unsettled ones too. None if it is not watched."""
    names = learner.names
    if (entity := names.find_entity(name)) is None:
        return None
    tracker, waiting = learner.counter.save()
    own = waiting.take(waiting.entity == entity)
    now = tracker.step(own, int(np.max(own.time, initial=learner.latest)), names).tracker.now
    if not now.watched[entity]:
        return None
    return {
        variable: states[state]
        for variable, states, state in zip(
            names.variables, names.states, now.states[entity].tolist(), strict=False
        )
    }
