"""What each entity did in each context of a model's variable, beside what the model expects."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.counts.trajectory import WATCH, Trajectory
from ctbn_stream.events.batch import UNKNOWN
from ctbn_stream.events.names import Names
from ctbn_stream.model.network import Network, Variable
from ctbn_stream.model.terms import terms_of

_RARE = 1e-6


class Stays(NamedTuple):
    """A row for each entity, context and state that occurred.

    Columns are the states jumped to, and then one for all states that the model does not have.
    """

    entity: NDArray[np.int64]
    cell: NDArray[np.int64]
    """Numbers the pairs of a context and a state, from 0."""
    state: NDArray[np.int64]
    time: NDArray[np.float64]
    jumps: NDArray[np.int64]
    rates: NDArray[np.float64]
    support: NDArray[np.float64]
    """How many jumps each rate was learned from, the prior's included. Infinite if it was given."""
    floor: float
    """The rate for a jump that happened, although the model has no rate for it."""


def stays(model: Network, trajectory: Trajectory, names: Names) -> Iterator[tuple[str, Stays]]:
    """By the counting rules. A parent in a state that the model does not have is unknown to it.

    `Counts` cannot give this: they are neither by entity, nor for the many parents of additive
    rates.
    """
    ids, silent = {name: v for v, name in enumerate(names.variables)}, len(names.variables)
    if not model.variables.keys() <= ids.keys():
        silent = max(silent, trajectory.states.shape[1])
        trajectory = trajectory.widened(0, silent + 1)
    trajectory = trajectory.widened(0, len(names.variables))
    for name, variable in model.variables.items():
        family = [name, *variable.parents]
        places = []
        for member in family:
            labels = names.states[ids[member]] if member in ids else [None, names.default_state]
            known = {state: i for i, state in enumerate(model.variables[member].states)}
            places.append(np.array([known.get(s, len(known)) for s in labels]))  # type: ignore[arg-type]
        path = _Path(trajectory.only([ids.get(member, silent) for member in family]))
        yield name, _count(model, name, path, places, names)


class _Path:
    """A family's changes, with a row ahead of each entity's for its states at the start."""

    def __init__(self, trajectory: Trajectory) -> None:
        changes, entities = trajectory.changes, np.arange(len(trajectory.states))
        first = np.searchsorted(changes.entity, entities)
        self.trajectory, self.heads = trajectory, first + entities
        self.entity = np.insert(changes.entity, first, entities)
        self.variable = np.insert(changes.variable, first, WATCH)
        self.state = np.insert(changes.state, first, 0)
        time = np.insert(changes.time, first, trajectory.start)
        until = np.roll(time, -1)
        until[self.heads - 1] = trajectory.end
        self.lasts = until - time
        self.before = np.roll(_latest((self.lasts > 0) | (self.variable == WATCH)), 1)
        """For a change: the row that has the states from just before its instant."""

    def states(self, member: int) -> NDArray[np.int8]:
        """The member's state after each row."""
        watch = self.variable == WATCH
        values = np.where(watch, self.state * self.trajectory.initial_state, self.state)
        values[self.heads] = self.trajectory.states[:, member]
        return values[_latest(watch | (self.variable == member))]


def _latest(marked: NDArray[np.bool_]) -> NDArray[np.int64]:
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), 0))


def _count(
    model: Network, name: str, path: _Path, places: list[NDArray[np.int64]], names: Names
) -> Stays:
    variable = model.variables[name]
    size = len(variable.states)
    own, *parents = (path.states(member) for member in range(len(places)))
    state = places[0][own]
    context = np.zeros(len(own), np.int64)
    for column, place in zip(parents, places[1:], strict=True):
        if context.max(initial=0) >= 2**24:
            context = np.unique(context, return_inverse=True)[1]
        context = context * (place.max() + 1) + place[column]

    held = np.flatnonzero((path.lasts > 0) & (state < size))
    moved = np.flatnonzero((path.variable == 0) & (own != UNKNOWN))
    moved = moved[state[moved - 1] < size]
    rows = np.concatenate([held, path.before[moved]])
    sources = np.concatenate([state[held], state[moved - 1]])
    entities = max(len(path.heads), 1)
    keys = (context[rows] * size + sources) * entities + path.entity[rows]
    keys, first, group = np.unique(keys, return_index=True, return_inverse=True)
    time = np.bincount(group[: len(held)], path.lasts[held], len(keys)) / 1e6
    jumps = np.bincount(
        group[len(held) :] * (size + 1) + state[moved], None, len(keys) * (size + 1)
    )

    _, example, cell = np.unique(keys // entities, return_index=True, return_inverse=True)
    given = [p[c[rows[first[example]]]] for c, p in zip(parents, places[1:], strict=True)]
    entity, source = keys % entities, sources[first]
    if variable.additive is None:
        rates, support = (a[cell] for a in _from_table(model, name, given, source[example]))
    else:
        rates, support = _from_additive(model, name, given, source, cell, entity, names)
    rates = np.pad(rates, ((0, 0), (0, 1)))
    support = np.pad(support, ((0, 0), (0, 1)), constant_values=np.inf)
    floor = _floor(variable)
    return Stays(entity, cell, source, time, jumps.reshape(-1, size + 1), rates, support, floor)


def _from_table(
    model: Network, name: str, given: list[NDArray[np.int64]], source: NDArray[np.int64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """A context with an unknown parent has its own rates, or else the mean of those it may be."""
    variable, table = model.variables[name], terms_of(model, name)[0].rates
    states = [model.variables[parent].states for parent in variable.parents]
    shape, tau = table.shape[:-2], np.array(variable.prior.tau if variable.prior else np.inf)
    time, own = np.zeros(table.shape[:-1]), {}
    for cim in variable.cims + variable.unknown_cims:
        context = tuple(
            len(known) if (state := cim.given[parent]) is None else known.index(state)
            for parent, known in zip(variable.parents, states, strict=True)
        )
        if None in cim.given.values():
            own[context] = np.maximum(cim.rates, 0), np.array(cim.time or 0) + tau
        else:
            time[context] = cim.time or 0

    known = [np.minimum(column, size - 1) for column, size in zip(given, shape, strict=True)]
    rates, exposure = table[*known, source], (time + tau)[*known, source]
    for row in np.flatnonzero(np.any(np.not_equal(given, known), axis=0)).tolist():
        context, x = tuple(int(column[row]) for column in given), source[row]
        if context in own:
            rates[row], exposure[row] = own[context][0][x], np.resize(own[context][1], x + 1)[x]
            continue
        which = (*(slice(None) if s == n else s for s, n in zip(context, shape, strict=True)), x)
        weights = time[which].ravel() + 1e-9
        rates[row] = np.average(table[which].reshape(len(weights), -1), 0, weights)
        exposure[row] = (time + tau)[which].sum()
    return rates, np.where(rates > 0, rates, np.inf) * exposure[:, None]


def _from_additive(
    model: Network,
    name: str,
    given: list[NDArray[np.int64]],
    source: NDArray[np.int64],
    cell: NDArray[np.int64],
    entity: NDArray[np.int64],
    names: Names,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    form, (base, *added) = model.variables[name].additive, terms_of(model, name)
    assert form is not None
    factors = np.ones((len(names.entities), len(base.rates)))
    for listed, factor in form.entities.items():
        if (e := names.find_entity(listed)) is not None:
            factors[e] = factor
    rates = base.rates[source] * factors[entity, source, None]
    for term, column in zip(added, given, strict=True):
        rates += np.pad(term.rates, ((0, 1), (0, 0), (0, 0)))[column[cell], source]
    # Each part has its own support. The base's stands for all, which is rough but on the low side
    # where a rate has many parts.
    learned = np.full_like(base.rates, np.inf) if form.jumps is None else np.abs(form.jumps) + 1.0
    return rates, learned[source]


def _floor(variable: Variable) -> float:
    """Half a jump in all the time that was seen, or a millionth of the fastest rate."""
    form = variable.additive
    parts = [(form.base, form.time)] if form else [(c.rates, c.time) for c in variable.cims]
    if seen := sum(sum(time or ()) for _, time in parts):
        return 0.5 / seen
    return _RARE * (max(float(np.max(rates)) for rates, _ in parts) or _RARE)
