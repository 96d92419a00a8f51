"""The streams that speed is measured on."""

from benchmarks.networks import quiet_network, random_network, sample_batch
from ctbn_stream import Model
from ctbn_stream.events.batch import Batch
from ctbn_stream.events.names import Names

START = 1_700_000_000 * 10**6


def events_of(model: Model, size: int, entities: int = 1) -> tuple[Batch, Names]:
    trial, _ = sample_batch(model, 500, entities=4)
    seconds = 1.2 * size / entities / (trial.size / 2000)
    events, names = sample_batch(model, seconds, entities=entities, start=START)
    return events.take(slice(size)), names


def dense(size: int, entities: int = 1, variables: int = 20) -> tuple[Batch, Names]:
    """Binary variables with no usual state, which is the kernel's worst case."""
    return events_of(random_network(variables, seed=1), size, entities)


def wide() -> tuple[Model, Batch, Names]:
    """500 variables, each off its usual state 2% of the time."""
    model = quiet_network(500, seed=1)
    return model, *events_of(model, 500_000)
