"""Searches for the best graph with no cycle, by moving one variable at a time in an ordering.

Given an ordering, each variable takes its best parents among those before it (Teyssier and Koller
2005). Hill climbing on single edges locks wrong directions in; a move here can turn many at once.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ctbn_stream.learning.instant.noisy_or import NoisyOr

_GAIN = 1e-3
"""A move must gain more than this, since a smaller gain is rounding error."""


class Choice(NamedTuple):
    """A set of parents and its score."""

    score: float
    parents: int
    """The parents, as a bit mask over the child's candidates."""


@dataclass
class ParentSearch:
    """Finds one child's best parents among any subset of its candidates."""

    family: NoisyOr
    costs: list[float]
    """By candidate, the log-likelihood that it must add to become a parent."""
    required: int
    most: int
    severity: bool
    """Whether a parent's severe steps have a term of their own."""
    _scores: dict[int, float] = field(default_factory=dict)
    _best: dict[int, Choice] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.bits = {v: 1 << i for i, v in enumerate(self.family.candidates)}

    def scores(self, masks: Sequence[int]) -> list[float]:
        """Returns the log-likelihood of each set of parents, less their costs."""
        if new := [mask for mask in masks if mask not in self._scores]:
            held = np.array(new)[:, None] >> np.arange(len(self.costs)) & 1
            found = self.family.log_likelihoods(new, self.severity) - held @ self.costs
            self._scores.update(zip(new, found.round(6).tolist(), strict=True))
        return [self._scores[mask] for mask in masks]

    def best(self, allowed: int) -> Choice:
        """Returns the best parents among the allowed candidates."""
        if allowed not in self._best:
            self._best[allowed] = self._climb(self.required, allowed)
        return self._best[allowed]

    def toggled(self, allowed: int, bit: int) -> Choice:
        """Returns the best parents once the candidate `bit` is added to or taken from `allowed`.

        The search starts from the best parents among `allowed`.
        """
        if allowed ^ bit not in self._best:
            now = self.best(allowed)
            # Search again only if a chosen parent is removed, or an added one raises the score.
            if bit & now.parents or (
                bit & ~allowed and self.scores([now.parents | bit])[0] > now.score
            ):
                now = self._climb(now.parents & ~bit | self.required, allowed ^ bit)
            self._best[allowed ^ bit] = now
        return self._best[allowed ^ bit]

    def _climb(self, parents: int, allowed: int) -> Choice:
        """Adds or deletes one parent at a time, for as long as that gains.

        A candidate mostly gains less as others join. So each is tried again only while its last
        gain is the best on offer (lazy evaluation, Minoux 1978), and all are tried once at the end.
        """
        free = [bit for bit in self.bits.values() if bit & allowed & ~self.required]
        score = self.scores([parents])[0]
        while True:
            full = parents.bit_count() >= self.most
            bits = [bit for bit in free if bit & parents or not full]
            tried = self.scores([parents ^ bit for bit in bits])
            gains = {bit: own - score for bit, own in zip(bits, tried, strict=True) if own > score}
            if not gains:
                return Choice(score, parents)
            while gains:
                bit = max(gains, key=gains.__getitem__)
                del gains[bit]
                if not bit & parents and parents.bit_count() >= self.most:
                    continue
                gain = self.scores([parents ^ bit])[0] - score
                if gain >= max(gains.values(), default=0) and gain > 0:
                    score, parents = self.scores([parents ^ bit])[0], parents ^ bit
                elif gain > 0:
                    gains[bit] = gain

    def members(self, mask: int) -> list[int]:
        """Returns the variables in a bit mask."""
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
        self._neighbours = {v: set(search.bits) for v, search in searches.items()}
        for v, search in searches.items():
            for u in search.bits:
                self._neighbours[u].add(v)

    def choice(self, variable: int) -> Choice:
        """Returns a variable's best parents among those before it."""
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
        start = self.choice(v).score
        for places in (range(here - 1, -1, -1), range(here + 1, len(self.order))):
            allowed, others = self.allowed[v], 0.0
            for place in places:
                if (u := self.order[place]) in self._neighbours[v]:
                    other, bit = self.searches[u], own.bits.get(u, 0)
                    others -= self.choice(u).score
                    others += other.toggled(self.allowed[u], other.bits.get(v, 0)).score
                    found[u] = others + own.toggled(allowed, bit).score - start, place
                    allowed ^= bit
        return found

    def _move(self, v: int, place: int) -> None:
        here = self.order.index(v)
        for u in self.order[min(here, place) : max(here, place) + 1]:
            self.allowed[v] ^= self.searches[v].bits.get(u, 0)
            self.allowed[u] ^= self.searches[u].bits.get(v, 0)
        self.order.insert(place, self.order.pop(here))
