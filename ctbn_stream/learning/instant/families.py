"""Turns the edges among spells into the families of a plain CTBN."""

import math
from typing import NamedTuple

from ctbn_stream.config import Config
from ctbn_stream.counts.parents_first import parents_first
from ctbn_stream.counts.window import Dataset
from ctbn_stream.learning.additive.rates import additive_variable
from ctbn_stream.learning.instant.graph import Dependency, dependencies
from ctbn_stream.learning.instant.grid import Grid, grid_of
from ctbn_stream.learning.instant.resolution import Resolution
from ctbn_stream.learning.tables.families import Family, fits_a_table, table_variable
from ctbn_stream.model.network import Edge, Together


class InstantFamilies(NamedTuple):
    """The families that implication found, by child, and the dependencies with no direction."""

    families: dict[int, Family]
    links: list[Together]
    """The pairs that depend on each other, in a direction that the data does not show."""
    daily: list[int]
    """The variables of those links that the time of day accounts for."""


def learn_instant(data: Dataset, config: Config, resolution: Resolution) -> InstantFamilies:
    """Returns the families of the variables in `resolution`.

    It finds the parents by implication, puts them first in each tie, and then counts as usual.
    """
    names, grid = data.names.variables, grid_of(data, resolution.step)
    children = [v for v in resolution.variables if v in grid.spells]
    found = dependencies(grid, names, children, config.model)
    arrows: dict[int, list[Dependency]] = {v: [] for v in resolution.variables}
    for arrow in sorted(found, key=lambda d: (not d.required, -d.evidence)):
        parents = [other.parent for other in (*arrows[arrow.child], arrow)]
        if arrow.is_arrow and (config.additive or fits_a_table(data, arrow.child, parents)):
            arrows[arrow.child].append(arrow)
    place = {v: i for i, v in enumerate(data.axes.variables)}
    arrows = {v: sorted(own, key=lambda d: place[d.parent]) for v, own in arrows.items()}
    graph = {child: [arrow.parent for arrow in own] for child, own in arrows.items()}

    ordered = data.with_trajectory(parents_first(data.trajectory, graph, resolution.step))
    rates = additive_variable if config.additive else table_variable
    families = {
        child: Family(
            rates(ordered, config.model, child, graph[child]), [_edge(d, names) for d in own]
        )
        for child, own in arrows.items()
    }
    unsure = sorted((d for d in found if not d.is_arrow), key=lambda d: -d.evidence)
    daily = {v for d in unsure if d.daily for v in (d.parent, d.child)}
    links = [_link(d, grid, names, place) for d in unsure]
    return InstantFamilies(families, links, sorted(daily, key=place.__getitem__))


def _edge(arrow: Dependency, names: list[str]) -> Edge:
    weakest = min(arrow.evidence, arrow.margin)
    probability = 1.0 if arrow.required else 1 / (1 + math.exp(-weakest))
    ends = names[arrow.parent], names[arrow.child]
    return Edge(*ends, arrow.evidence, probability, arrow.required, arrow.spells, arrow.reached)


def _link(pair: Dependency, grid: Grid, names: list[str], place: dict[int, int]) -> Together:
    """Returns an undirected link, with the observed and expected steps in which both were bad."""
    a, b = sorted((pair.parent, pair.child), key=place.__getitem__)
    own = grid.spells[a]
    both, watched = (
        int(runs[b].overlap(own.start, own.end).sum()) for runs in (grid.spells, grid.known)
    )
    return Together(
        (names[a], names[b]), both, watched * grid.spells[b].length / max(grid.known[b].length, 1)
    )
