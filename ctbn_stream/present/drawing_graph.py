"""What a drawing of a model shows, whatever its format."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ctbn_stream.model.network import Network

_OVERWHELMING = 10_000.0
"""The evidence at which a line is as thick as it gets."""


class Link(NamedTuple):
    """An edge, or a pair that moves together."""

    parent: str
    child: str
    evidence: float | None = None
    """None in a model that was written by hand."""
    probability: float | None = None
    together: bool = False
    drift: str | None = None
    """The kind of a fresh drift event."""

    @property
    def thickness(self) -> float:
        """On a fixed scale, so that two drawings can be compared."""
        if self.evidence is None:
            return 1.5
        share = math.log1p(max(self.evidence, 0)) / math.log1p(_OVERWHELMING)
        return round(1 + 3 * min(share, 1) ** 1.5, 1)

    @property
    def doubtful(self) -> bool:
        return self.probability is not None and self.probability < 0.9

    @property
    def caption(self) -> str:
        if self.together:
            return f"{self.parent} and {self.child} move together; the direction is unknown"
        text = f"{self.parent} → {self.child}"
        if self.evidence is not None and self.probability is not None:
            text += f": evidence {self.evidence:,.1f}, probability {self.probability:.2f}"
        return text


@dataclass(frozen=True)
class Graph:
    variables: list[str]
    links: list[Link]
    shifted: frozenset[str] = field(default_factory=frozenset)
    """The variables with a fresh rate shift."""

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
        """Marks each (kind, parent, child), oldest first, whether or not the model has the edge.

        The model covers the reference too, so it gains and loses an edge later than drift tells.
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

    def strongest(self, count: int) -> "Graph":
        """With at most `count` links, those with drift first, and only the variables on them."""
        ranked = sorted(self.links, key=lambda link: (not link.drift, -(link.evidence or 0)))
        links = sorted(ranked[:count], key=lambda link: (link.child, link.parent, link.together))
        ends = {end for link in links for end in (link.parent, link.child)}
        return replace(self, variables=sorted(ends), links=links)

    def around(self, variable: str, steps: int) -> "Graph":
        """What leads to `variable`, and what follows from it, in at most `steps` links."""
        causes, effects, kept = {variable}, {variable}, set()
        for _ in range(steps):
            into = {link for link in self.links if link.child in causes}
            out = {link for link in self.links if link.parent in effects}
            causes |= {link.parent for link in into}
            effects |= {link.child for link in out}
            kept |= into | out
        links = [link for link in self.links if link in kept]
        return replace(self, variables=sorted(causes | effects), links=links)
