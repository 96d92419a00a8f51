"""Searches for the best graph with no cycle, by moving one variable at a time in an ordering.

Given an ordering, each variable takes its best parents among those before it (Teyssier and Koller
2005). Hill climbing on single edges locks wrong directions in; a move here can turn many at once.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ctbn_stream.learning.instant.noisy_or import NoisyOr

_GAIN = 1e-6
"""A smaller gain is rounding."""


class Choice(NamedTuple):
    score: float
    parents: int
    """A bit mask over the child's candidates."""


@dataclass
class ParentSearch:
    """Finds one child's best parents among any subset of its candidates."""

    family: NoisyOr
    costs: list[float]
    """By candidate, the log-likelihood that it must add."""
    required: int
    most: int
    _best: dict[int, Choice] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.bits = {v: 1 << i for i, v in enumerate(self.family.candidates)}

    def scores(self, masks: Sequence[int]) -> list[float]:
        return [
            fit - sum(cost for i, cost in enumerate(self.costs) if mask >> i & 1)
            for mask, fit in zip(masks, self.family.log_likelihoods(masks), strict=True)
        ]

    def best(self, allowed: int) -> Choice:
        """Adds or deletes one parent at a time, for as long as that gains."""
        if allowed not in self._best:
            free = [bit for bit in self.bits.values() if bit & allowed & ~self.required]
            now = Choice(self.scores([self.required])[0], self.required)
            while True:
                full = now.parents.bit_count() >= self.most
                masks = [now.parents ^ bit for bit in free if bit & now.parents or not full]
                step = max(map(Choice, self.scores(masks), masks), default=now)
                if step.score <= now.score + _GAIN:
                    break
                now = step
            self._best[allowed] = now
        return self._best[allowed]

    def members(self, mask: int) -> list[int]:
        return [v for v, bit in self.bits.items() if bit & mask]


class Ordering:
    """An order of the variables, causes first, with each one's candidates that come before it."""

    def __init__(self, searches: Mapping[int, ParentSearch], order: Sequence[int]) -> None:
        self.searches, self.order = searches, list(order)
        place = {v: i for i, v in enumerate(order)}
        self.allowed = {
            v: sum(bit for u, bit in search.bits.items() if place[u] < place[v])
            for v, search in searches.items()
        }

    def choice(self, variable: int) -> Choice:
        return self.searches[variable].best(self.allowed[variable])

    def improve(self) -> None:
        """Moves each variable to its best place, until none gains by moving."""
        moved = True
        while moved:
            moved = False
            for v in list(self.order):
                gain, place = max(self.moves(v).values(), default=(0.0, 0))
                if gain > _GAIN:
                    self._move(v, place)
                    moved = True

    def moves(self, v: int) -> dict[int, tuple[float, int]]:
        """For each neighbour, returns the gain of moving `v` just past it, and that place."""
        here, own, found = self.order.index(v), self.searches[v], {}
        for places in (range(here - 1, -1, -1), range(here + 1, len(self.order))):
            allowed, others = self.allowed[v], 0.0
            for place in places:
                u = self.order[place]
                other = self.searches[u]
                if u in own.bits or v in other.bits:
                    allowed ^= own.bits.get(u, 0)
                    others += other.best(self.allowed[u] ^ other.bits.get(v, 0)).score
                    others -= self.choice(u).score
                    found[u] = others + own.best(allowed).score - self.choice(v).score, place
        return found

    def _move(self, v: int, place: int) -> None:
        here = self.order.index(v)
        for u in self.order[min(here, place) : max(here, place) + 1]:
            self.allowed[v] ^= self.searches[v].bits.get(u, 0)
            self.allowed[u] ^= self.searches[u].bits.get(v, 0)
        self.order.insert(place, self.order.pop(here))
