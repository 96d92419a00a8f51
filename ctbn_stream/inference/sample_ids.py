"""Converts a model's sampled events to a `Batch`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ctbn_stream.events.batch import Batch
from ctbn_stream.events.names import Names
from ctbn_stream.model.network import Network

if TYPE_CHECKING:
    from ctbn_stream.inference.sampling import Sample


class SampleIds:
    """Gives ids in `names` to a model's variables and states, and to the sampled entities."""

    def __init__(self, model: Network, names: Names, entities: Sequence[str]) -> None:
        self._entities = np.array([names.entity(entity) for entity in entities], np.int32)
        self._variables = np.array([names.variable(name) for name in model.variables], np.int16)
        widest = max((len(variable.states) for variable in model.variables.values()), default=0)
        self._states = np.zeros((len(model.variables), widest), np.int8)
        for v, variable in enumerate(model.variables.values()):
            for place, state in enumerate(variable.states):
                self._states[v, place] = names.state(int(self._variables[v]), state)

    def batch(self, events: "Sample") -> Batch:
        """Returns sampled events with the ids of `names`."""
        return Batch.of(
            events.time,
            self._entities[events.entity],
            self._variables[events.variable],
            self._states[events.variable, events.state],
        )
