"""Learns one variable's parents and its table of rates."""

from collections.abc import Callable
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.config.model import Learning
from ctbn_stream.counts.basis import STATES, cells
from ctbn_stream.counts.families import Tables, recount
from ctbn_stream.counts.stays import count_stays
from ctbn_stream.counts.window import Dataset
from ctbn_stream.errors import InputError
from ctbn_stream.learning.constraints import ParentCandidates, candidates
from ctbn_stream.learning.hidden_causes import explained_away
from ctbn_stream.learning.tables.scores import Scorer, edge_penalty
from ctbn_stream.learning.tables.search import Found, exhaustive, greedy
from ctbn_stream.model.network import Cim, Edge, Prior, Variable

_CELLS_AT_ONCE = 2**20
_LARGEST_TABLE = 2**20
"""A family with more rates than this is no candidate. No data would fill its table, and it would
not fit in a Kafka message."""

Read = Callable[[NDArray[np.int64]], Tables]


class Family(NamedTuple):
    """One variable as it was learned, and the edges from its parents."""

    variable: Variable
    edges: list[Edge]


def learn_table(data: Dataset, settings: Learning, child: int) -> Family:
    """Returns the family with the best score, among parents that no hidden cause explains."""
    choice = candidates(settings, data.names.variables, data.axes.variables, child)
    window = _FamilySearch(data, settings, child, data.tables)
    penalty = edge_penalty(settings, len(data.axes.variables))
    while True:
        family = _best_family(window, choice)
        parents = [data.names.variables.index(edge.parent) for edge in family.edges]
        evidence = {
            p: e.evidence for p, e in zip(parents, family.edges, strict=True) if not e.required
        }
        failed = [] if settings.plain else explained_away(data, child, parents, evidence, penalty)
        if not failed:
            return family
        # Under load every variable may be chosen in turn, so only the likeliest get another try.
        kept = {*_ranked(window, choice.free)[: settings.pool], *evidence}
        choice = ParentCandidates(
            choice.required, [p for p in choice.free if p in kept - {*failed}]
        )


def fits_a_table(data: Dataset, child: int, parents: list[int]) -> bool:
    return prod(data.axes.sizes[[child, child, *parents]].tolist()) <= _LARGEST_TABLE


def table_variable(data: Dataset, settings: Learning, child: int, parents: list[int]) -> Variable:
    """Returns the rates under parents that were chosen elsewhere.

    A family is counted from the log, where its ties are in order. A lone variable has its counts.
    """
    tables = _one_family(data, child, parents) if parents else data.tables(np.array([[child]]))
    alone = Tables._make(table.sum(axis=1, keepdims=True) for table in tables)
    search = _FamilySearch(
        data, settings, child, lambda rows: tables if rows.shape[1] > 1 else alone
    )
    return search.variable(parents, float(search.score(np.array([parents], np.int64))[0]))


def _one_family(data: Dataset, child: int, parents: list[int]) -> Tables:
    """Counts one family's T and M from the log of changes."""
    axes = data.axes
    stays = count_stays(data.trajectory, [child, *parents])
    places = np.zeros((len(parents) + 1, STATES), np.int64)
    for own, v in zip(places, [child, *parents], strict=True):
        own[axes.states[v, : axes.sizes[v]]] = range(axes.sizes[v])
    source, context = places[0, stays.states[:, 0]], np.zeros(len(stays.time), np.int64)
    for member, parent in enumerate(parents, 1):
        context = context * axes.sizes[parent] + places[member, stays.states[:, member]]
    contexts, jumps_of = prod(axes.sizes[parents].tolist()), axes.jumps_of(child)
    time, jumps = (
        np.zeros((contexts, axes.known[child])),
        np.zeros((contexts, len(jumps_of)), np.int64),
    )
    np.add.at(time, (context, source), stays.time)
    for j, (x, to) in enumerate(jumps_of):
        if (target := axes.states[child, to]) < stays.jumps.shape[1]:
            np.add.at(jumps[:, j], context[source == x], stays.jumps[source == x, target])
    return Tables(time[None] / 1e6, jumps[None])


def _ranked(window: "_FamilySearch", parents: list[int]) -> list[int]:
    """Sorts candidates by how well each does as the only parent."""
    scores = window.score(np.array(parents, np.int64).reshape(-1, 1))
    return [parents[i] for i in np.argsort(-scores, kind="stable")]


def _best_family(window: "_FamilySearch", choice: ParentCandidates) -> Family:
    """Returns the family with the best score.

    It searches the window's counts if they cover families this large. Otherwise it picks a pool of
    candidates from the pair counts, and counts their families from the log of changes.
    """
    data, settings, child = window.data, window.settings, window.child
    most = max(settings.max_parents, len(choice.required))
    if not window.scorer.transitions:  # No parent can explain what never happened.
        choice, most = ParentCandidates(choice.required, []), len(choice.required)
    if most <= data.total.counts.basis.order:
        return window.family(window.run(choice, most), choice)

    choice = _pool(window, choice, most)
    logged = _FamilySearch(
        data, settings, child, _from_log(data, [child, *choice.required, *choice.free], most)
    )
    found = logged.run(choice, most)
    if len(found.chosen) <= 1 and not data.complete:
        # The pairs cover the whole window, and the log only its end. The two are never mixed.
        return window.family(window.run(choice, 1), choice)
    return logged.family(found, choice)


def _pool(window: "_FamilySearch", choice: ParentCandidates, most: int) -> ParentCandidates:
    """Returns the candidates that do best as the only parent, as many as fit in memory."""
    axes, settings = window.data.axes, window.settings
    pool = _ranked(window, choice.free)[: settings.pool]
    while True:
        free = [parent for parent in choice.free if parent in pool]
        members = [window.child, *choice.required, *free]
        features = int(axes.known[members].sum())
        jumps = int(np.diff(axes.first_jump)[members].sum())
        if 32 * cells(features, jumps, most) <= max(settings.memory, 2**26):
            return ParentCandidates(choice.required, free)
        if not pool:
            if len(choice.required) <= 1:
                return ParentCandidates(choice.required, [])
            raise window.too_many_required(len(choice.required))
        pool.pop()


def _from_log(data: Dataset, members: list[int], most: int) -> Read:
    """Returns a function that gives the tables of families among `members`, from the log."""
    read = recount(data.trajectory, data.axes, members, min(most, len(members) - 1))
    return lambda families: read(families)[0]


class _FamilySearch:
    """The search for one child's parents on one body of data."""

    def __init__(self, data: Dataset, settings: Learning, child: int, read: Read) -> None:
        self.data, self.settings, self.child, self.read = data, settings, child, read
        self.scorer = Scorer.of(settings, data.axes, child, read(np.array([[child]])))

    def run(self, choice: ParentCandidates, most: int) -> Found:
        search = exhaustive if self.settings.search == "exhaustive" else greedy
        found = search(self.score, *choice, most - len(choice.required))
        if not np.isfinite(found.scores[found.best]):
            raise self.too_many_required(len(choice.required))
        return found

    def score(self, parents: NDArray[np.int64]) -> NDArray[np.float64]:
        """Returns the score of each row of parents, or -inf where its table is too large."""
        axes = self.data.axes
        rates = np.where(parents < 0, 1.0, axes.known[parents]).prod(axis=1)
        rates *= axes.known[self.child] ** 2
        rows = np.flatnonzero(rates <= _LARGEST_TABLE)
        families = np.hstack([np.full((len(parents), 1), self.child), parents])
        scores = np.full(len(parents), -np.inf)
        step = max(1, int(_CELLS_AT_ONCE // rates[rows].max(initial=1)))
        for first in range(0, len(rows), step):
            part = rows[first : first + step]
            scores[part] = self.scorer(parents[part], self.read(families[part]))
        return scores

    def too_many_required(self, count: int) -> InputError:
        return InputError(
            f"model.required_edges gives {self.data.names.variables[self.child]!r} {count} "
            "parents, too many for a table: require fewer, or set model.rates to additive"
        )

    def family(self, found: Found, choice: ParentCandidates) -> Family:
        """Returns the chosen family, with its rates and the evidence for each edge."""
        names, axes = self.data.names, self.data.axes
        parents = sorted(found.chosen, key=axes.variables.index)
        score = float(found.scores[found.best])
        edges = []
        for parent in parents:
            if (without := found.score_without(parent)) is None:
                rest = [other for other in parents if other != parent]
                without = float(self.score(np.array([rest], np.int64))[0])
            ends = names.variables[parent], names.variables[self.child]
            required = parent in choice.required
            edges.append(Edge(*ends, score - without, found.probability(parent), required))
        return Family(self.variable(parents, score), edges)

    def variable(self, parents: list[int], score: float) -> Variable:
        """Returns the child's expected rates under these parents, as a model stores them."""
        names, axes, alpha = self.data.names, self.data.axes, self.settings.alpha
        states, contexts = axes.known[self.child], prod(axes.sizes[parents].tolist())
        tables = self.read(np.array([[self.child, *parents]]))
        time = tables.time[0, :contexts, :states]
        jumps = np.zeros((contexts, states, states), np.int64)
        jumps[:, *axes.jumps_of(self.child).T] = tables.jumps[0, :contexts]
        tau = self.scorer.tau
        if self.settings.tau == "auto" and parents:
            tau = _tau_among_contexts(time, jumps.sum(axis=2), alpha, tau)
        rates = expected_rates(time, jumps, alpha, tau)

        variable = Variable(
            [str(state) for state in axes.state_names(names, self.child)[:states]],
            [names.variables[parent] for parent in parents],
            initial=(time.sum(axis=0) / time.sum()).tolist() if time.any() else None,
            score=score,
            prior=Prior(alpha, tau.tolist()),
        )
        for u, given in enumerate(product(*(axes.state_names(names, p) for p in parents))):
            context = dict(zip(variable.parents, given, strict=True))
            cim = Cim(context, rates[u].tolist(), time[u].tolist(), jumps[u].tolist())
            if None not in given:
                variable.cims.append(cim)
            elif time[u].any() or jumps[u].any():
                variable.unknown_cims.append(cim)
        return variable


def expected_rates(
    time: NDArray[np.float64], jumps: NDArray[np.int64], alpha: float, tau: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Returns the intensity matrices of Eq. 3: q̂ · θ̂ = (α' + M[x,x'|u]) / (τ + T[x|u])."""
    states = np.arange(len(tau))
    rates = (alpha / max(len(tau) - 1, 1) + jumps) / (tau + time)[:, :, None]
    rates[:, states, states] = 0
    rates[:, states, states] -= rates.sum(axis=2)
    return rates


def _tau_among_contexts(
    time: NDArray[np.float64], exits: NDArray[np.int64], alpha: float, tau: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Returns a τ that centres the prior on the contexts' mean rate, and not the overall rate.

    The overall rate is that of the usual context. A prior centred there would be worth more time
    than a rare, fast context has had in all, and would hide most of its effect.
    """
    seen = (time > 0) | ~(time > 0).any(axis=0)
    for _ in range(8):
        mean = (seen * (alpha + exits) / (tau + time)).sum(axis=0) / seen.sum(axis=0)
        tau = np.where((exits * (time > 0)).any(axis=0), alpha / mean, tau)
    return tau
