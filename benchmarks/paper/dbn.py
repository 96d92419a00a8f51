"""The baseline: a dynamic Bayesian network over slices of time, with arcs within a slice too.

It gets all that the CTBN gets: the same greedy search, the same penalty for an arc from another
variable, and a prior worth one transition at the variable's own overall rate.

Of n variables, node v is a variable at the start of a slice, and node n + v the same at its end.
"""

from dataclasses import dataclass
from functools import cache, partial
from math import fsum, log, prod

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from ctbn_stream.config.values import micros
from ctbn_stream.inference.sampling import Sample
from ctbn_stream.learning.tables.search import greedy

Parents = tuple[int, ...]


@dataclass(frozen=True)
class Slices:
    """Trajectories, cut into slices of one length."""

    length: float
    sizes: list[int]
    """By node."""
    rows: NDArray[np.int64]
    """[node, row]: each distinct slice."""
    weights: NDArray[np.int64]
    """How often each row occurred."""
    moves: list[NDArray[np.int64]]
    """By variable: how many slices had [its ends differ or not, this number of transitions]."""

    @classmethod
    def of(cls, events: Sample, sizes: list[int], duration: float, length: float) -> "Slices":
        """The events start at time 0. A last slice that is not whole is left out."""
        entities, count = len(events.final), micros(duration) // micros(length)
        stride = micros(duration) + 1
        cuts = np.arange(entities)[:, None] * stride + np.arange(count + 1) * micros(length)
        starts, ends, moves = [], [], []
        for v in range(len(sizes)):
            own = np.flatnonzero(events.variable == v)
            own = own[np.argsort(events.entity[own], kind="stable")]
            times = events.entity[own].astype(np.int64) * stride + events.time[own]
            latest = times.searchsorted(cuts, "right") - 1
            states = events.state[own][latest]
            starts.append(states[:, :-1].ravel())
            ends.append(states[:, 1:].ravel())
            transitions = np.diff(latest).ravel()
            width = transitions.max() + 1
            kinds = (starts[-1] != ends[-1]) * width + transitions
            moves.append(np.bincount(kinds, minlength=2 * width).reshape(2, width))
        keys = np.ravel_multi_index(starts + ends, sizes * 2)
        keys, weights = np.unique(keys, return_counts=True)
        return cls(length, sizes * 2, np.array(np.unravel_index(keys, sizes * 2)), weights, moves)

    def table(self, v: int, parents: Parents) -> NDArray[np.float64]:
        """Counts, as [each parent's state..., v's state at the end]."""
        nodes = [*parents, len(self.moves) + v]
        shape = [self.sizes[node] for node in nodes]
        cells = np.ravel_multi_index(tuple(self.rows[nodes]), shape)
        return np.bincount(cells, self.weights, prod(shape)).reshape(shape).astype(np.float64)


@dataclass(frozen=True)
class Dbn:
    parents: list[Parents]
    tables: list[NDArray[np.float64]]
    """By variable: the chance of each state at the end of a slice."""
    again: list[float]
    """By variable: the chance of more transitions in a slice than its two ends call for."""

    @property
    def parameters(self) -> int:
        return sum(table.size // table.shape[-1] * (table.shape[-1] - 1) for table in self.tables)

    def log_likelihood(self, data: Slices) -> float:
        """The density of whole trajectories given their first states, as a CTBN's is."""
        parts = []
        for v, parents in enumerate(self.parents):
            parts.append((data.table(v, parents) * np.log(self.tables[v])).sum())
            for differ, n in np.argwhere(data.moves[v]).tolist():
                path = log_density(n, bool(differ), data.sizes[v], self.again[v], data.length)
                parts.append(data.moves[v][differ, n] * path)
        return fsum(parts)


def log_density(transitions: int, differ: bool, states: int, again: float, length: float) -> float:
    """Of one path through a slice, given its ends: the paper's extension of a DBN.

    The number of transitions is geometric over those that the ends allow. Their times are uniform,
    and all sequences of states in between are equally likely.
    """
    paths = (
        (states - 1) ** transitions + (-1) ** transitions * (states * (not differ) - 1)
    ) // states
    number = log(1 - again) + _extra(transitions, differ, states) * log(again)
    return number + float(gammaln(transitions + 1)) - transitions * log(length) - log(paths)


def _extra(transitions: int, differ: bool, states: int) -> int:
    """The place of this number of transitions among those that are possible."""
    return (transitions - differ) // 2 if states == 2 else max(transitions - 1, 0)


def learn_dbn(data: Slices, edge_penalty: float, max_parents: int) -> Dbn:
    """A variable gets one parent more than `max_parents`, since it needs its own last state."""
    n = len(data.moves)
    alone = [data.table(v, (v,)) for v in range(n)]

    def prior(v: int, parents: Parents) -> NDArray[np.float64]:
        """In a shape that broadcasts over the table."""
        size = data.sizes[v]
        if v not in parents:
            return np.full(size, 1 / size)
        stays = alone[v].diagonal()
        exits = alone[v].sum(axis=1) - stays
        counts = np.full((size, size), 1 / (size - 1))
        typical = stays.sum() / max(exits.sum(), 1)  # For a state that was never seen.
        usual = np.where(stays + exits > 0, stays / np.maximum(exits, 1), typical)
        np.fill_diagonal(counts, np.maximum(usual, 1 / size))
        return counts.reshape([size if p == v else 1 for p in parents] + [size])

    @cache
    def score(v: int, parents: Parents) -> float:
        counts, alpha = data.table(v, parents), prior(v, parents)
        fit = (gammaln(alpha + counts) - gammaln(alpha)).sum()
        fit -= (gammaln((alpha + counts).sum(axis=-1)) - gammaln(alpha.sum(axis=-1))).sum()
        return float(fit) - edge_penalty * sum(parent != v for parent in parents)

    def scores(v: int, rows: NDArray[np.int64]) -> NDArray[np.float64]:
        return np.array([score(v, tuple(sorted(row[row >= 0].tolist()))) for row in rows])

    def climb(order: range) -> list[Parents]:
        """Arcs within a slice must form no cycle, so the variables take turns."""
        graph: list[Parents] = [() for _ in range(n)]
        improved = True
        while improved:
            improved = False
            for v in order:
                below = _descendants(graph, v)
                free = [*range(n), *(n + other for other in range(n) if other not in below)]
                found = greedy(partial(scores, v), [], free, max_parents + 1)
                if found.scores[found.best] > score(v, graph[v]) + 1e-9:
                    graph[v], improved = tuple(sorted(found.chosen)), True
        return graph

    graphs = [climb(range(n)), climb(range(n)[::-1])]
    graph = max(graphs, key=lambda graph: sum(map(score, range(n), graph)))
    tables = [data.table(v, parents) + prior(v, parents) for v, parents in enumerate(graph)]
    again = []
    for size, moves in zip(data.sizes, data.moves, strict=False):
        extra = sum(c * _extra(t, bool(d), size) for (d, t), c in np.ndenumerate(moves))
        again.append((extra + 0.5) / (extra + moves.sum() + 1))
    return Dbn(graph, [table / table.sum(axis=-1, keepdims=True) for table in tables], again)


def _descendants(graph: list[Parents], v: int) -> set[int]:
    """Within a slice, and with v itself."""
    n, found = len(graph), {v}
    while more := {c for c in range(n) if any(p - n in found for p in graph[c])} - found:
        found |= more
    return found
