"""Works out an entity's current state, from which a forecast starts."""

from ctbn_stream.counts.window import counted_names
from ctbn_stream.learner import StreamLearner
from ctbn_stream.model.network import Network
from ctbn_stream.signals.known import sides_in

State = dict[str, str | None]


def current_state(learner: StreamLearner, name: str, model: Network | None) -> State | None:
    """Returns the entity's state by variable, or None if the entity is not watched.

    Events that still wait for the watermark are included. States are named as in the model.
    """
    names = learner.names
    if (entity := names.find_entity(name)) is None:
        return None
    now, stage = learner.latest_states(entity)
    if now is None:
        return None
    names = counted_names(names, stage.judged, sides_in(model, names, stage.judged))
    return {
        variable: states[state]
        for variable, states, state in zip(names.variables, names.states, now, strict=False)
    }
