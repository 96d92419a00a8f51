"""From every child's proposal to the edges that are kept."""

import math
from collections.abc import Mapping

import numpy as np

from ctbn_stream.config.model import Learning
from ctbn_stream.learning.additive.parents import Proposal

_MARGIN = 1.0
"""What an edge must bring beyond its prior odds."""
_EMPTY_PAIRS = 300
"""The prior odds count this many more pairs without an edge, so a small system is doubted too."""
_ECHO = 0.25


def choose(
    proposals: Mapping[int, Proposal], settings: Learning
) -> tuple[dict[int, list[int]], float]:
    """Each child's parents, and the penalty that each of them paid."""
    support = {
        (parent, child): value
        for child, proposal in proposals.items()
        for parent, value in proposal.support.items()
        if parent not in proposal.required and not _is_echo(proposals, parent, child)
    }
    penalty = settings.edge_penalty
    if penalty == "auto":
        penalty = _penalty(list(support.values()), len(proposals) * (len(proposals) - 1))
    parents = {child: list(proposal.required) for child, proposal in proposals.items()}
    for (parent, child), value in support.items():
        if value > penalty:
            parents[child].append(parent)
    return parents, penalty


def _is_echo(proposals: Mapping[int, Proposal], parent: int, child: int) -> bool:
    """In a burst, a cause and its effect each come several times, so each also follows the other.

    There, a direction with a small part of the other's support is taken for that echo.
    """
    forward = proposals[parent].support.get(child, 0.0)
    return proposals[child].bursty and proposals[child].support[parent] < _ECHO * forward


def _penalty(support: list[float], pairs: int) -> float:
    """The log-odds against an edge, with the density of the graph taken from the graph itself.

    Where nothing is linked, the best of many chance likenesses must not pass. Where much is, one
    more link is no surprise.
    """
    values, edges = np.array(support), 0
    while True:
        penalty = _MARGIN + max(math.log((pairs + _EMPTY_PAIRS - edges) / (edges + 1)), 0)
        passed = int((values > penalty).sum())
        if passed <= edges:
            return penalty
        edges = passed
