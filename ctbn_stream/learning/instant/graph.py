"""Finds the edges among spells, and keeps as arrows those whose direction the data shows."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from ctbn_stream.config.model import Learning
from ctbn_stream.learning.constraints import candidates
from ctbn_stream.learning.instant.grid import Grid
from ctbn_stream.learning.instant.neighbours import association
from ctbn_stream.learning.instant.noisy_or import MOST_CANDIDATES, NoisyOr
from ctbn_stream.learning.instant.ordering import Ordering, ParentSearch
from ctbn_stream.model.components import component_of

MOST_PARENTS = 8
"""The most parents that implication gives a variable, which keeps its table of rates small."""
_LEAST_COST = 8.0
"""A parent costs this much log-likelihood, and the log of the number of pairs on top."""
_COST_PER_SPELL = 0.4
"""A parent must also gain this much for each spell. The noisy-OR is never exact, and with enough
data its misfit alone would pay a fixed cost for edges that are only indirect. A direct edge gains
1 to 7 a spell, and a call beside a longer path to the same callee gains about 0.5."""
_SCREEN = 2.0
"""Pairs whose association is weaker than this, as a log-likelihood ratio, are not tried."""
_FEWEST_SPELLS = 4
"""An edge rests on at least this many separate spells of its parent."""
_TWINS = 0.8
"""Two variables are twins if each is bad in this share of the other's bad steps."""
_DAY = 86_400_000_000
_CLEAR = 3.0
"""The log-likelihood by which an arrow must beat its reverse: odds of 20 to 1."""


class Dependency(NamedTuple):
    parent: int
    child: int
    evidence: float
    """The score that the child's family loses without the parent."""
    margin: float
    """The score that the graph loses with the child before the parent. Infinite if it is given."""
    spells: int
    reached: int
    """How many of the parent's spells the child was bad in."""
    required: bool
    daily: bool
    """Whether the time of day accounts for it, as it does for shared load or a nightly job."""

    @property
    def is_arrow(self) -> bool:
        """Whether the direction is given, or the parent's trouble clearly implies the child's."""
        implied = self.margin >= _CLEAR and 2 * self.reached >= self.spells and not self.daily
        return implied or math.isinf(self.margin)


def dependencies(
    grid: Grid, names: Sequence[str], children: Sequence[int], settings: Learning
) -> list[Dependency]:
    """Returns the parents of the children, among all the grid's variables."""
    twins = _twins(grid, names, children, settings)
    aside = {twin.child for twin in twins}
    grid = replace(grid, spells={v: runs for v, runs in grid.spells.items() if v not in aside})
    variables, children = list(grid.spells), [v for v in children if v not in aside]
    if not variables:
        return []
    choices = _Choices(grid, names, children, settings)
    by_share = sorted(variables, key=lambda v: grid.spells[v].length / max(grid.known[v].length, 1))
    # Severity shows the direction where faint spells do not get through. But it also makes an
    # indirect cause look useful, so the parents themselves are chosen without it.
    directed = Ordering(choices.searches(severity=True), by_share)
    directed.improve()
    chosen = directed
    if grid.severe:
        chosen = Ordering(choices.searches(severity=False), directed.order)

    found = []
    moves: dict[int, dict[int, tuple[float, int]]] = {}
    for child in children:
        search, (score, parents) = chosen.searches[child], chosen.choice(child)
        for parent in search.members(parents):
            bit, spells = search.bits[parent], grid.spells[parent]
            reached = int(
                np.count_nonzero(grid.spells[child].overlap(spells.start - 1, spells.end + 1))
            )
            required = bool(bit & search.required)
            if reached < _FEWEST_SPELLS and not required:
                continue
            margin = math.inf
            if not required and choices.may_be_parent(child, parent):
                for v in {parent, child} - moves.keys():
                    moves[v] = directed.moves(v)
                margin = -max(moves[parent][child][0], moves[child][parent][0])
            evidence = score - search.scores([parents ^ bit])[0]
            daily = _is_daily(grid, parent, child)
            found.append(
                Dependency(parent, child, evidence, margin, spells.size, reached, required, daily)
            )
    return found + twins


def _twins(
    grid: Grid, names: Sequence[str], children: Sequence[int], settings: Learning
) -> list[Dependency]:
    """Links each number to an earlier one of its component that is bad at the same times.

    Two statistics of one quantity explain each other fully, which would leave nothing for a real
    parent to explain. So the search sees only the first of them.
    """
    ends = [end for edge in settings.required_edges for end in (edge.parent, edge.child)]
    firsts: dict[str, list[int]] = defaultdict(list)
    found = []
    for v in filter(grid.severe.__contains__, children):
        own, component = grid.spells[v], firsts[names[v].rpartition("/")[0]]
        is_free = own.size >= _FEWEST_SPELLS and not any(fnmatchcase(names[v], e) for e in ends)
        for first in component if is_free else ():
            other = grid.spells[first]
            both = int(other.overlap(own.start, own.end).sum())
            if both >= _TWINS * max(own.length, other.length):
                found.append(Dependency(first, v, 0.0, 0.0, other.size, own.size, False, False))
                break
        else:
            component.append(v)
    return found


def _is_daily(grid: Grid, parent: int, child: int) -> bool:
    """Whether the child is also bad a day before and after the parent's spells.

    Half a day away shows how often it is bad anyway. The time of day accounts for the pair if a
    whole day away keeps half of the excess over that.
    """
    spells, day = grid.spells[parent], _DAY // grid.step
    base = spells.switches - spells.switches % grid.width

    def share(*shifts: int) -> float:
        moved = spells.switches + np.array(shifts)[:, None]
        start, end = np.minimum(np.maximum(moved, base), base + grid.width).reshape(-1, 2).T
        bad, known = (
            int(runs[child].overlap(start, end).sum()) for runs in (grid.spells, grid.known)
        )
        return bad / known if 2 * known >= spells.length > 0 else math.nan

    anyway = share(-day // 2, day // 2)
    return day > 2 and share(-day, day) - anyway >= (share(0) - anyway) / 2


class _Choices:
    """Each child's candidates and their costs, under the user's constraints and known calls."""

    def __init__(
        self, grid: Grid, names: Sequence[str], children: Sequence[int], settings: Learning
    ) -> None:
        variables = list(grid.spells)
        self._grid, self._settings, self._calls = grid, settings, set(settings.calls)
        self._components = {v: component_of(names[v]) for v in variables}
        self._allowed = {v: candidates(settings, names, variables, v) for v in variables}
        self._fixed_cost = _LEAST_COST + 2 * math.log(len(variables))
        self._free = {v: set(allowed.free) for v, allowed in self._allowed.items()}
        self._families: dict[int, NoisyOr] = {}
        strength, searched = association(grid, variables), set(children)
        for child, own in zip(variables, strength, strict=True):
            pool = np.argsort(-own, kind="stable")[: (own > _SCREEN).sum()]
            ranked = [variables[i] for i in pool if self.may_be_parent(variables[i], child)]
            # Those that are known to be called come first, so that a full pool keeps them.
            called = [v for v in ranked if self._is_call(child, v)]
            ranked = list(dict.fromkeys([*called, *ranked]))
            members = [*self._allowed[child].required, *ranked] if child in searched else []
            self._families[child] = NoisyOr(grid, child, members[:MOST_CANDIDATES])

    def may_be_parent(self, parent: int, child: int) -> bool:
        """Trouble passes from a callee to its caller, so a known call rules out the reverse."""
        against = self._is_call(parent, child) and not self._is_call(child, parent)
        return not against and parent in self._free[child]

    def searches(self, *, severity: bool) -> Mapping[int, ParentSearch]:
        # The default of two parents is what tables can afford, and no limit of this search.
        most = MOST_PARENTS if self._settings.max_parents > 1 else self._settings.max_parents
        found = {}
        for child, family in self._families.items():
            required = min(len(self._allowed[child].required), len(family.candidates))
            costs = [self._cost(v, child) for v in family.candidates]
            found[child] = ParentSearch(family, costs, 2**required - 1, most, severity)
        return found

    def _is_call(self, caller: int, callee: int) -> bool:
        return (self._components[caller], self._components[callee]) in self._calls

    def _cost(self, parent: int, child: int) -> float:
        if not isinstance(self._settings.edge_penalty, str):
            return _LEAST_COST + self._settings.edge_penalty
        if self._is_call(child, parent):
            return _LEAST_COST
        spells = min(self._grid.spells[parent].size, self._grid.spells[child].size)
        return max(self._fixed_cost, _COST_PER_SPELL * spells)
