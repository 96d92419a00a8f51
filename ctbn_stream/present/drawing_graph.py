"""Chooses the nodes and links that a drawing of a model shows, whatever its format."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ctbn_stream.model.components import component_of
from ctbn_stream.model.network import Network

_OVERWHELMING = 10_000.0
"""The evidence at which a line is as thick as it gets."""


class Link(NamedTuple):
    """An edge, or a pair that moves together."""

    parent: str
    child: str
    evidence: float | None = None
    """The edge's evidence, or None where it has none, as in a model that was written by hand."""
    probability: float | None = None
    together: bool = False
    drift: str | None = None
    """The kind of a fresh drift event."""
    merged: tuple[str, ...] = ()
    """For a link between components, the captions of the links between their variables."""
    call: bool = False
    """Whether it is a known call, along which no edge was learned."""
    on_path: bool = False
    """Whether it is on the way from an incident's cause to its symptom."""

    @property
    def thickness(self) -> float:
        """The line's width, on a fixed scale so that two drawings can be compared."""
        if self.evidence is None:
            return 1 if self.call else 1.5
        share = math.log1p(max(self.evidence, 0)) / math.log1p(_OVERWHELMING)
        return round(1 + 3 * min(share, 1) ** 1.5, 1)

    @property
    def doubtful(self) -> bool:
        return self.probability is not None and self.probability < 0.9

    @property
    def caption(self) -> str:
        if self.merged:
            return "; ".join(self.merged)
        if self.call:
            return f"{self.child} calls {self.parent}, and has not been seen to follow it"
        if self.together:
            return f"{self.parent} and {self.child} move together; the direction is unknown"
        text = f"{self.parent} → {self.child}"
        if self.evidence is not None and self.probability is not None:
            text += f": evidence {self.evidence:,.1f}, probability {self.probability:.2f}"
        return text


@dataclass(frozen=True)
class Graph:
    """The nodes and links to draw."""

    variables: list[str]
    links: list[Link]
    shifted: frozenset[str] = field(default_factory=frozenset)
    """The variables with a fresh rate shift."""
    grouped: bool = False
    """Whether `variables` and the ends of the links are components."""

    @classmethod
    def of(cls, model: Network) -> "Graph":
        edges = {(edge.parent, edge.child): edge for edge in model.edges}
        links = []
        for child, variable in sorted(model.variables.items()):
            for parent in sorted(variable.parents):
                edge = edges.get((parent, child))
                weight = (edge.evidence, edge.probability) if edge else (None, None)
                links.append(Link(parent, child, *weight))
        links += [Link(*pair.variables, together=True) for pair in model.together]
        return cls(sorted(model.variables), links)

    def with_drift(self, events: Iterable[tuple[str, str | None, str]]) -> "Graph":
        """Marks drift events, given as (kind, parent, child) with the oldest first.

        An edge that the model lacks is added. The model covers the reference period too, so it
        gains and loses an edge later than the drift tests report it.
        """
        links = {(link.parent, link.child, link.together): link for link in self.links}
        variables, shifted = set(self.variables), set()
        for kind, parent, child in events:
            variables.add(child)
            if parent is None:
                shifted.add(child)
            else:
                variables.add(parent)
                key = (parent, child, False)
                links[key] = links.get(key, Link(parent, child))._replace(drift=kind)
        return Graph(sorted(variables), list(links.values()), frozenset(shifted))

    def by_component(self, calls: Iterable[tuple[str, str]]) -> "Graph":
        """Returns one node for each component, and one link for all the links between two."""
        groups = defaultdict(list)
        for link in sorted(self.links, key=_importance):
            ends = component_of(link.parent), component_of(link.child)
            if ends[0] != ends[1]:
                groups[min(ends, ends[::-1]) if link.together else ends, link.together].append(link)
        arrows = {ends for ends, together in groups if not together}
        links = [
            own[0]._replace(parent=ends[0], child=ends[1], merged=tuple(o.caption for o in own))
            for (ends, together), own in groups.items()
            if not (together and arrows & {ends, ends[::-1]})
        ]
        components = set(map(component_of, self.variables))
        for caller, callee in calls:
            if components >= {caller, callee} and (callee, caller) not in arrows:
                links.append(Link(callee, caller, call=True))
        shifted = frozenset(map(component_of, self.shifted))
        return Graph(sorted(components), links, shifted, grouped=True)

    def with_path(self, steps: list[tuple[str, str]]) -> "Graph":
        """Marks each (cause, effect), and adds those that are no link of the graph."""
        links = {(link.parent, link.child, link.together): link for link in self.links}
        for step in steps:
            links[*step, False] = links.get((*step, False), Link(*step))._replace(on_path=True)
        variables = sorted({*self.variables, *(end for step in steps for end in step)})
        return replace(self, variables=variables, links=list(links.values()))

    def touching(self, nodes: Collection[str]) -> "Graph":
        """Returns the links that have an end among these nodes."""
        links = [link for link in self.links if link.parent in nodes or link.child in nodes]
        return replace(self, links=links)

    def strongest(self, count: int) -> "Graph":
        """Returns at most `count` links, the marked ones first, and the variables on them."""
        ranked = sorted(self.links, key=_importance)
        links = sorted(ranked[:count], key=lambda link: (link.child, link.parent, link.together))
        ends = {end for link in links for end in (link.parent, link.child)}
        return replace(self, variables=sorted(ends), links=links)

    def around(self, variable: str, steps: int) -> "Graph":
        """Returns what leads to `variable` and what follows from it, within `steps` links."""
        causes, effects, kept = {variable}, {variable}, set()
        for _ in range(steps):
            into = {link for link in self.links if link.child in causes}
            out = {link for link in self.links if link.parent in effects}
            causes |= {link.parent for link in into}
            effects |= {link.child for link in out}
            kept |= into | out
        links = [link for link in self.links if link in kept]
        return replace(self, variables=sorted(causes | effects), links=links)


def _importance(link: Link) -> tuple[bool, float]:
    """Sorts the links on a path or with drift first, and then those with the most evidence."""
    return not (link.drift or link.on_path), -(link.evidence or 0)
