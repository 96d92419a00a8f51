"""Draws trajectories from a model: all entities at once, in time order, a block at a time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ctbn_stream.compiled import kernel
from ctbn_stream.config.values import micros
from ctbn_stream.errors import InputError
from ctbn_stream.model.network import Network
from ctbn_stream.model.terms import initial_of, terms_of

Seed = int | Sequence[int] | np.random.Generator | None

_BLOCK = 2**16
_MOST_CELLS = 2**26
"""The most entities times variables that are sampled at once. Each takes 17 bytes."""
_FASTEST = 20.0
"""Rates are capped at this many exits per tick. A stay lasts at least one tick, so a faster rate
would only cost time."""


class Sample(NamedTuple):
    """Events in time order. Variables and states are numbered by their place in the model."""

    time: NDArray[np.int64]
    """The time of each event, in microseconds."""
    entity: NDArray[np.int32]
    variable: NDArray[np.int16]
    state: NDArray[np.int8]
    final: NDArray[np.int8]
    """[entity, variable]: the states after these events."""


def sample(
    model: Network,
    duration: float,
    *,
    entities: int = 1,
    seed: Seed = 0,
    start: int = 0,
    states: ArrayLike | None = None,
) -> Sample:
    """Returns the events of `duration` seconds from `start`, which is in microseconds.

    It first reports every variable's initial state, unless `states` [entity, variable] are given.
    So a run can go on, also under another model, from the `final` states of the one before.
    """
    sampler = Sampler(model, entities=entities, seed=seed, start=start, states=states)
    blocks = [*sampler.reports()] if states is None else []
    blocks += sampler.until(start + micros(duration))
    time, entity, variable, state, _ = zip(*blocks or [sampler.empty(0)], strict=True)
    join = np.concatenate
    return Sample(join(time), join(entity), join(variable), join(state), sampler.states)


class Sampler:
    """Samples by Gillespie's method, over a tree of sums with a leaf for each entity's variable.

    An event costs a walk of the tree for the variable and for each of its children. No two events
    of one entity share a tick. Every entity has the additive base rates of `like`.
    """

    def __init__(
        self,
        model: Network,
        *,
        entities: int = 1,
        seed: Seed = 0,
        start: int = 0,
        states: ArrayLike | None = None,
        like: str | None = None,
        tick: float = 1e-6,
    ) -> None:
        if isinstance(seed, int) and seed < 0:
            raise InputError(f"the seed must be 0 or more, not {seed}")
        self._random = np.random.default_rng(seed)
        if states is None:
            states = _draw_initial(model, entities, self._random)
        self.states = np.array(states, np.int8, order="C")
        """The states after the last block, by [entity, variable]."""
        self._network = _flatten(model, like, tick)
        sizes = self._network.sizes
        if self.states.shape[1:] != sizes.shape or (self.states.view(np.uint8) >= sizes).any():
            raise InputError("the states to start from are not those of this model")
        self._start = start
        self._tree = np.zeros(2 * self.states.size)
        self._last = np.full(len(self.states), start, np.int64)
        self._next, self._rest = start, 0.0
        if self.states.size:
            self._rest = _plant(self._network, self.states, self._tree, self._random)

    def empty(self, size: int) -> Sample:
        """Returns a block with room for `size` events, not yet filled in."""
        time, entity = np.empty(size, np.int64), np.empty(size, np.int32)
        return Sample(time, entity, np.empty(size, np.int16), np.empty(size, np.int8), self.states)

    def reports(self) -> Iterator[Sample]:
        """Yields every variable's state at the start. Read it before calling `until`."""
        for first in range(0, self.states.size, _BLOCK):
            cells = np.arange(first, min(first + _BLOCK, self.states.size))
            block = self.empty(len(cells))
            block.entity[:], block.variable[:] = np.divmod(cells, self.states.shape[1])
            block.time[:], block.state[:] = self._start, self.states.ravel()[cells]
            yield block

    def until(self, end: int, block: int = _BLOCK) -> Iterator[Sample]:
        """Yields the changes up to `end`. They do not depend on how a run is cut into calls."""
        size = block if self.states.size else 0
        while size == block:
            time, entity, variable, state, _ = self.empty(block)
            size, self._next, self._rest = _run(
                self._network,
                self.states,
                self._tree,
                self._last,
                self._random,
                (self._next, self._rest, end),
                (time, entity, variable, state),
            )
            if size:
                yield Sample(time[:size], entity[:size], variable[:size], state[:size], self.states)


def entity_names(count: int) -> list[str]:
    return [f"e{e}" for e in range(count)]


def _draw_initial(model: Network, entities: int, random: np.random.Generator) -> NDArray[np.int8]:
    """Returns states by [entity, variable], drawn from each variable's `initial`."""
    most = _MOST_CELLS // max(len(model.variables), 1)
    if not 1 <= entities <= most:
        raise InputError(f"entities must be between 1 and {most:,} for this model, not {entities}")
    states = np.empty((entities, len(model.variables)), np.int8)
    for v, variable in enumerate(model.variables.values()):
        edges = np.cumsum(initial_of(variable))
        states[:, v] = edges.searchsorted(random.random(entities) * edges[-1], "right")
    return states


class _Network(NamedTuple):
    """A model as flat arrays. The items of i run from `first_x[i]` to `first_x[i + 1]`."""

    sizes: NDArray[np.int64]
    first_term: NDArray[np.int64]
    first_parent: NDArray[np.int64]
    """Where each term's parents begin in `parents`."""
    parents: NDArray[np.int64]
    first_rate: NDArray[np.int64]
    """Where each term's table begins in `rates`."""
    rates: NDArray[np.float64]
    """The rates per tick. A diagonal holds the rate of leaving."""
    first_moved: NDArray[np.int64]
    moved: NDArray[np.int64]
    """The variables whose rates a change moves: the variable itself, and its children."""


def _flatten(model: Network, like: str | None, tick: float) -> _Network:
    index = {name: v for v, name in enumerate(model.variables)}
    families = [terms_of(model, name, like) for name in index]
    terms = [term for family in families for term in family]
    moved = [[v] for v in index.values()]
    for parent, child in model.arcs():
        moved[index[parent]].append(index[child])
    for _, rates in terms:
        rates *= tick
        rates *= _FASTEST / np.maximum(rates.sum(axis=-1, keepdims=True), _FASTEST)
        diagonal = range(rates.shape[-1])
        rates[..., diagonal, diagonal] = rates.sum(axis=-1)
    return _Network(
        np.array([len(variable.states) for variable in model.variables.values()], np.int64),
        np.cumsum([0, *map(len, families)]),
        np.cumsum([0, *(len(term.parents) for term in terms)]),
        np.array([index[parent] for term in terms for parent in term.parents], np.int64),
        np.cumsum([0, *(term.rates.size for term in terms)]),
        np.concatenate([np.zeros(0), *(term.rates.ravel() for term in terms)]),
        np.cumsum([0, *map(len, moved)]),
        np.array([v for some in moved for v in some], np.int64),
    )


@kernel
def _rate(net: _Network, states: NDArray[np.int8], e: int, v: int, to: int) -> float:
    """Returns the rate of v's jump to a state, or for its present state the rate of leaving."""
    rate, size = 0.0, net.sizes[v]
    for term in range(net.first_term[v], net.first_term[v + 1]):
        context = 0
        for p in range(net.first_parent[term], net.first_parent[term + 1]):
            context = context * net.sizes[net.parents[p]] + states[e, net.parents[p]]
        rate += net.rates[net.first_rate[term] + (context * size + states[e, v]) * size + to]
    return rate


@kernel
def _plant(
    net: _Network, states: NDArray[np.int8], tree: NDArray[np.float64], random: np.random.Generator
) -> float:
    """Fills the tree of summed rates, and returns the ticks until the first event."""
    for e in range(states.shape[0]):
        for v in range(states.shape[1]):
            leaf = states.size + e * states.shape[1] + v
            tree[leaf] = _rate(net, states, e, v, np.int64(states[e, v]))
    for node in range(states.size - 1, 0, -1):
        tree[node] = tree[2 * node] + tree[2 * node + 1]
    return -np.log1p(-random.random()) / tree[1]


@kernel
def _run(
    net: _Network,
    states: NDArray[np.int8],
    tree: NDArray[np.float64],
    last: NDArray[np.int64],
    random: np.random.Generator,
    clock: tuple[int, float, int],
    out: tuple[NDArray[np.int64], NDArray[np.int32], NDArray[np.int16], NDArray[np.int8]],
) -> tuple[int, int, float]:
    """Fills `out` with the events up to the end, and returns their count and the next time.

    The next event is `rest` ticks after `now`. Kept apart, they stay exact at any date."""
    now, rest, end = clock
    size, leaves, variables = 0, states.size, states.shape[1]
    while size < len(out[0]) and rest < end - now:
        whole = int(rest)
        now, rest = now + whole, rest - whole
        node, mark = 1, random.random() * tree[1]
        while node < leaves:
            node *= 2
            if mark >= tree[node] and tree[node + 1] > 0:
                mark -= tree[node]
                node += 1
        e, v = divmod(node - leaves, variables)
        if last[e] <= now:
            new, mark = 0, random.random() * tree[node]
            for to in range(net.sizes[v]):
                if to != states[e, v] and mark >= 0:
                    rate = _rate(net, states, e, v, to)
                    if rate > 0:
                        new, mark = to, mark - rate
            states[e, v], last[e] = new, now + 1
            out[0][size], out[1][size], out[2][size], out[3][size] = now + 1, e, v, new
            size += 1
            for m in range(net.first_moved[v], net.first_moved[v + 1]):
                w = net.moved[m]
                node = leaves + e * variables + w
                tree[node] = _rate(net, states, e, w, np.int64(states[e, w]))
                while node > 1:
                    node //= 2
                    tree[node] = tree[2 * node] + tree[2 * node + 1]
        rest -= np.log1p(-random.random()) / tree[1]
    return size, now, rest
