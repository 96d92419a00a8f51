"""Converts a model's graph to NetworkX, and its samples to dicts."""

from collections.abc import Iterator
from itertools import chain
from typing import TYPE_CHECKING, Any

from ctbn_stream.config.values import micros
from ctbn_stream.errors import CtbnError
from ctbn_stream.model.network import Network, seconds

if TYPE_CHECKING:
    import networkx


def to_networkx(model: Network) -> "networkx.DiGraph":
    """Returns the graph, with states on its nodes and evidence on its learned edges."""
    try:
        import networkx
    except ImportError:
        raise CtbnError("this needs networkx: pip install 'ctbn-stream[networkx]'") from None
    graph = networkx.DiGraph()
    graph.add_nodes_from((n, {"states": list(v.states)}) for n, v in model.variables.items())
    graph.add_edges_from(model.arcs())
    for edge in model.edges:
        graph.add_edge(
            edge.parent, edge.child, evidence=edge.evidence, probability=edge.probability
        )
    return graph


def sampled_events(
    model: Network, duration: float | str, entities: int, seed: int
) -> Iterator[dict[str, Any]]:
    """Returns sampled events as dicts, in time order from time 0."""
    from ctbn_stream.inference.sampling import Sampler, entity_names

    end = micros(seconds(duration, "duration"))
    sampler = Sampler(model, entities=entities, seed=seed)
    hosts, names = entity_names(entities), list(model.variables)
    states = [variable.states for variable in model.variables.values()]
    return (
        {"time": time / 1e6, "entity": hosts[e], "variable": names[v], "state": states[v][s]}
        for block in chain(sampler.reports(), sampler.until(end))
        for time, e, v, s in zip(*(column.tolist() for column in block[:4]), strict=True)
    )
