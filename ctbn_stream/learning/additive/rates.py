"""The rates that a child's chosen parents add, in the model's compact form."""

import math
from collections.abc import Mapping

import numpy as np

from ctbn_stream.config.model import Learning
from ctbn_stream.counts.window import Dataset
from ctbn_stream.learning.additive.graph import choose
from ctbn_stream.learning.additive.mixture import Fit, Floats, Mixture
from ctbn_stream.learning.additive.parents import Proposal, choice_costs, jumps_to_sample
from ctbn_stream.learning.additive.terms import exits_of
from ctbn_stream.learning.additive.timeline import SET, timeline_of
from ctbn_stream.learning.tables import Family
from ctbn_stream.model.additive import Additive, Effect, intensities
from ctbn_stream.model.network import Edge, Prior, Variable

_ENTITY_FACTORS = 50_000
"""The most that one model lists, which bounds its size."""
_WORTH_LISTING = 0.5
"""The log-likelihood that an entity's own factors must be expected to win."""


def families_of(
    data: Dataset, settings: Learning, proposals: Mapping[int, Proposal]
) -> list[Family]:
    chosen, penalty = choose(proposals, settings)
    names, families = data.names.variables, []
    order = {variable: place for place, variable in enumerate(data.axes.variables)}
    for child, proposal in proposals.items():
        parents = sorted(chosen[child], key=order.__getitem__)
        edges = []
        for parent in parents:
            evidence, required = proposal.support[parent] - penalty, parent in proposal.required
            probability = 1.0 if required else 1 / (1 + math.exp(-evidence))
            edges.append(Edge(names[parent], names[child], evidence, probability, required))
        families.append(Family(_variable(data, settings, child, parents, penalty), edges))
    return families


def _variable(
    data: Dataset, settings: Learning, child: int, parents: list[int], penalty: float
) -> Variable:
    """The timed terms decided the graph. The rates do without them, and so stay a CTBN."""
    timeline, names = timeline_of(data), data.names
    size = int(timeline.known[child])
    occupancy = timeline.occupancy(child) * timeline.tick
    base_time, base_jumps = occupancy.copy(), np.zeros((size, size))
    factors, gains = np.ones((len(timeline.entities), size)), np.zeros(len(timeline.entities))
    effects: dict[tuple[int, int], tuple[Floats, Floats]] = {}
    score = -penalty * len(parents)

    for exits in exits_of(timeline, child, parents, 8 * jumps_to_sample(data), timed=False):
        mixture = Mixture(exits, choice_costs(timeline, exits, child, parents))
        fit, terms, x = _fitted(mixture), exits.terms, exits.source
        score += fit.score / exits.share
        for i in np.flatnonzero(fit.weights).tolist():
            empty = (np.zeros(size), np.zeros((size, size)))
            time, jumps = effects.setdefault((terms.parent[i], terms.state[i]), empty)
            time[x] = terms.time[i] / exits.share
            jumps[x, exits.targets[terms.target[i]]] = fit.weights[i] * time[x]

        own = mixture.base_shares(fit)
        seen = np.bincount(exits.entity, own, len(factors))
        expected = fit.base.sum() * exits.entity_time
        factors[:, x] = factor = (seen + mixture.shape) / (expected + mixture.shape)
        gains += expected * (factor * np.log(factor) - factor + 1)
        base_jumps[x, exits.targets] = np.bincount(exits.target, own) / exits.share
        if own.sum() > 1:  # As much time as gives the mean rate of the entities.
            base_time[x] = own.sum() / exits.share / fit.base.sum()

    tau = _tau(data, settings, child, occupancy)
    base = (settings.alpha / max(size - 1, 1) + base_jumps) / (tau + base_time)[:, None]
    room = max(_ENTITY_FACTORS // (len(data.axes.variables) * size), 1)
    listed = np.argsort(-gains, kind="stable")[: min(room, (gains > _WORTH_LISTING).sum())]
    form = Additive(
        intensities(base).tolist(),
        [
            Effect(
                names.variables[parents[parent]],
                str(data.axes.state_names(names, parents[parent])[state]),
                intensities(jumps / np.where(time > 0, time, 1)[:, None]).tolist(),
                time.tolist(),
                jumps.tolist(),
            )
            for (parent, state), (time, jumps) in sorted(effects.items())
        ],
        {timeline.entities[e]: [float(f"{f:.3g}") for f in factors[e]] for e in sorted(listed)},
        base_time.tolist(),
        base_jumps.tolist(),
    )
    return Variable(
        [str(state) for state in data.axes.state_names(names, child)[:size]],
        [names.variables[parent] for parent in parents],
        additive=form,
        initial=(occupancy / occupancy.sum()).tolist() if occupancy.any() else None,
        score=float(score),
        prior=Prior(settings.alpha, tau.tolist()),
    )


def _fitted(mixture: Mixture) -> Fit:
    """With the terms that are worth their cost, and with how alike the entities then are."""
    fit = mixture.select(mixture.base_alone(), np.ones(len(mixture.costs), np.bool_))
    if fit.weights.any():
        mixture.shape = mixture.likeliest_shape(mixture.base_shares(fit))
        fit = mixture.fit(fit.base, fit.factors, fit.weights)
    return fit


def _tau(data: Dataset, settings: Learning, child: int, occupancy: Floats) -> Floats:
    """As for tables: with `auto`, α transitions at each state's own overall rate."""
    if settings.tau != "auto":
        return np.full(len(occupancy), settings.tau)
    _, place, kind = timeline_of(data).steps(child)
    exits = np.bincount(place[:-1][kind[1:] != SET], minlength=len(occupancy))
    typical = occupancy.sum() / max(exits.sum(), 1) or 1.0
    return settings.alpha * np.where(occupancy > 0, occupancy / np.maximum(exits, 1), typical)
