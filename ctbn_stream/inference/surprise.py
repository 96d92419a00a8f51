"""Measures how badly a model predicted a stretch of events, by variable and by entity.

The log-likelihood itself will not do: it grows with the number of events and shifts with the unit
of time. Surprise is the log of a likelihood ratio, between "one of the rates is off by some factor"
and "the model is right". Such a ratio has mean 1 under the model, so by Markov's inequality a
surprise of s or more has a chance of at most e^-s, however few or many the events.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from ctbn_stream.counts.trajectory import Trajectory
from ctbn_stream.events.names import Names
from ctbn_stream.inference.stays import ScoredStays, stays
from ctbn_stream.model.network import Network

_FACTORS = 2.0 ** np.array([-7, -3, -1.5, -0.75, 0.75, 1.5, 3, 5, 8, 12, 17])
"""The factors by which a rate may be off. The likelihood ratio is averaged over them."""
_CERTAIN = 1e7
"""A rate's support is capped here, since more would change nothing but the rounding error."""


class Surprise(NamedTuple):
    """How badly a model predicted each variable and entity.

    0 is as expected. 7 comes by chance once in 1,000 times at the most, and 14 once in 10^6."""

    variables: dict[str, float]
    entities: list[tuple[str, float, str]]
    """Each entity with its surprise and its most surprising variable, the highest first."""


def surprise(model: Network, trajectory: Trajectory, names: Names, top: int = 10) -> Surprise:
    """Returns the surprise of each variable, and of the `top` entities.

    Variables that were never known in the stretch are left out, as are entities at 0."""
    size = len(names.entities)
    variables: dict[str, float] = {}
    total, highest = np.full(size, -np.inf), np.full(size, -np.inf)
    scored, culprit = np.zeros(size), np.zeros(size, np.int64)
    for name, rows in stays(model, trajectory, names):
        if not len(rows.entity):
            continue
        entities, owner = np.unique(rows.entity, return_inverse=True)
        own = _evidence(rows, owner)
        culprit[entities[own > highest[entities]]] = len(variables)
        highest[entities] = np.maximum(highest[entities], own)
        total[entities] = np.logaddexp(total[entities], own)
        scored[entities] += 1
        variables[name] = max(0.0, float(_evidence(rows, np.zeros_like(owner))[0]))

    total, listed = total - np.log(np.maximum(scored, 1)), list(variables)
    ranked = sorted((-total[e], names.entities[e] or "", e) for e in np.flatnonzero(total > 0))
    worst = [(name, float(total[e]), listed[culprit[e]]) for _, name, e in ranked[:top]]
    return Surprise(variables, worst)


def _evidence(rows: ScoredStays, owner: NDArray[np.int64]) -> NDArray[np.float64]:
    """Returns the surprise of each group of rows. `owner` gives each row's group.

    It averages two likelihood ratios: that a rate is off in one context, and that it is off in all.
    """
    expected = (
        np.where(rows.rates > 0, rows.rates, rows.floor) * np.maximum(rows.time, 1e-6)[:, None]
    )
    expected[np.arange(len(owner)), rows.state] = 0
    # Rows of one cell share their rate's error, so their standard deviations add up. Cells are
    # independent, so their variances do.
    spread = expected / np.sqrt(np.clip(rows.support, 1e-3, _CERTAIN))
    first, (jumps, expected, spread) = _pooled(owner, rows.cell, rows.jumps, expected, spread)
    owner, state = owner[first], rows.state[first]
    apart = _mean_ratio(owner, jumps, expected, spread**2)
    first, pooled = _pooled(owner, state, jumps, expected, spread**2)
    return np.logaddexp(apart, _mean_ratio(owner[first], *pooled)) - math.log(2)


def _pooled(
    owner: NDArray[np.int64], key: NDArray[np.int64], *tables: NDArray
) -> tuple[NDArray[np.int64], list[NDArray[np.float64]]]:
    """Sums the rows that share an owner and a key, in order of owner. Also gives a row of each."""
    keys = owner * (key.max() + 1) + key
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    return order[starts], [np.add.reduceat(table[order], starts) for table in tables]


def _mean_ratio(
    owner: NDArray[np.int64],
    jumps: NDArray[np.float64],
    expected: NDArray[np.float64],
    variance: NDArray[np.float64],
) -> NDArray[np.float64]:
    """Returns the log of each owner's likelihood ratio, averaged over jumps and factors.

    With M jumps seen and E expected, the ratio for a rate that is off by the factor f is

        L(f) / mean of L(g),  where L(f) = f^M · exp(−f · E)

    A learned rate is itself uncertain, so under the model its factor g is not 1 but Gamma(n, n),
    with n = E² / variance.
    """
    possible = expected > 0
    owner = np.broadcast_to(owner[:, None], possible.shape)[possible]
    jumps, expected = jumps[possible], expected[possible]
    n = np.clip(expected**2 / np.maximum(variance[possible], 1e-300), 1e-3, _CERTAIN)
    right = gammaln(n + jumps) - gammaln(n) - jumps * np.log(n + expected)
    right -= n * np.log1p(expected / n)
    ratios = np.outer(np.log(_FACTORS), jumps) - np.outer(_FACTORS, expected) - right
    starts = np.flatnonzero(np.diff(owner, prepend=-1))
    counts = np.diff(starts, append=len(owner))
    highest = np.maximum.reduceat(ratios.max(axis=0), starts)
    scaled = np.exp(np.maximum(ratios - np.repeat(highest, counts), -50)).mean(axis=0)
    return highest + np.log(np.add.reduceat(scaled, starts) / counts)
