"""From every child's proposal to the edges that are kept."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping

from ctbn_stream.config.model import Learning
from ctbn_stream.learning.additive.parents import DECIDED, Proposal

_ECHO = 0.2
"""The part of the other direction's support under which an edge in a burst is an echo."""
_RANK = 3
"""How strongly that part follows which of the two variables is further upstream."""
_DOUBT = 30
"""How much more the first weak edge must show than the best of all pairs does by chance."""


def choose(
    proposals: Mapping[int, Proposal], settings: Learning
) -> dict[int, tuple[list[int], float]]:
    """Each child's parents, and the penalty that each of them paid."""
    first = _passing(proposals, settings, lambda parent, child: _ECHO)
    causes = Counter(parent for parents, _ in first.values() for parent in parents)
    upstream = {v: (1 + causes[v]) / (1 + len(parents)) for v, (parents, _) in first.items()}

    # Alarms mostly run one way, from those that cause many to those that have many causes. So the
    # rest of the graph says which direction of a pair is more likely the echo.
    def echo(parent: int, child: int) -> float:
        return float(min(1, _ECHO * (upstream[child] / upstream[parent]) ** _RANK))

    return _passing(proposals, settings, echo)


def _passing(
    proposals: Mapping[int, Proposal], settings: Learning, echo: Callable[[int, int], float]
) -> dict[int, tuple[list[int], float]]:
    """In a burst, a cause and its effect each come several times, so each also follows the other.

    There, a direction with under the part `echo` of the other's support is taken for that echo.
    """
    support = {
        (parent, child): value
        for child, proposal in proposals.items()
        for parent, value in proposal.support.items()
        if parent not in proposal.required
        and not (
            proposal.bursty
            and parent in proposals
            and value < echo(parent, child) * proposals[parent].support.get(child, 0)
        )
    }
    calm = bursty = settings.edge_penalty
    if isinstance(calm, str) or isinstance(bursty, str):
        pairs = len(proposals) * (len(proposals) - 1)
        calm = _penalty((value for value in support.values() if value < DECIDED), pairs)
        bursty = _penalty(support.values(), pairs)
    chosen = {
        child: (list(proposal.required), bursty if proposal.bursty else calm)
        for child, proposal in proposals.items()
    }
    for (parent, child), value in support.items():
        if value > chosen[child][1]:
            chosen[child][0].append(parent)
    return chosen


def _penalty(support: Iterable[float], pairs: int) -> float:
    """The log-odds against an edge, taken from how many of these stand out from chance.

    Where nothing is linked, the best of many chance likenesses must not pass. Where dozens are, one
    more is no surprise. Without bursts, a real edge is mostly beyond doubt, so only weak ones speak
    for another weak one. In bursts, causes share the credit, and any edge does.
    """
    values, count = list(support), 1
    while True:
        penalty = math.log(max(pairs, 1) / count * (1 + _DOUBT / count))
        passed = 1 + sum(value > penalty for value in values)
        if passed <= count:
            return penalty
        count = passed
