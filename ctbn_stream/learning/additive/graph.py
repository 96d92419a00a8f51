"""From every child's proposal to the edges that are kept."""

import math
from collections.abc import Mapping

import numpy as np

from ctbn_stream.config.model import Learning
from ctbn_stream.learning.additive.parents import DECIDED, Proposal

_ECHO = 0.2
"""The part of the other direction's support under which an edge in a burst is an echo."""
_DOUBT = 30
"""How much more the first weak edge must show than the best of all pairs does by chance."""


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
    """The log-odds against a weak edge, taken from how many weak edges the data shows.

    Where nothing is linked, or every link is beyond doubt, the best of many chance likenesses must
    not pass. Where dozens stand out from chance, one more is no surprise.
    """
    weak, count = np.array([value for value in support if value < DECIDED]), 1
    while True:
        penalty = math.log(max(pairs, 1) / count * (1 + _DOUBT / count))
        passed = 1 + int((weak > penalty).sum())
        if passed <= count:
            return penalty
        count = passed
