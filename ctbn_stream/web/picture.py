"""Chooses what part of the graph a page draws, so that it stays readable."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple
from urllib.parse import urlencode

from markupsafe import Markup

from ctbn_stream.drift.events import DriftEvent
from ctbn_stream.model.components import component_of
from ctbn_stream.model.network import Network
from ctbn_stream.present.drawing_graph import Graph
from ctbn_stream.present.drawing_svg import render, shape_of
from ctbn_stream.web.layouts import LayoutCache

_MOST_LINKS = 150
_CROWDED = 30
"""With more links than this, a chosen variable is drawn with its neighbours alone."""


class Picture(NamedTuple):
    """The whole graph, the part of it that is drawn, and the drawing."""

    whole: Graph
    drawn: Graph
    svg: Markup | None
    """The drawing. It is None while it is being laid out, or if that failed."""
    failure: str | None
    focused: bool
    chosen: str | None
    """The node of the chosen variable, which is its component where the graph is grouped."""

    @property
    def crowded(self) -> bool:
        return len(self.drawn.links) > _CROWDED

    @property
    def unlinked(self) -> list[str]:
        linked = {end for link in self.whole.links for end in (link.parent, link.child)}
        return [name for name in self.whole.variables if name not in linked]


def link_to(variable: str) -> str:
    """Returns the address of a variable or a component. It is relative, to work behind a proxy."""
    return "?" + urlencode({"variable": variable})


def link_home_to(variable: str) -> str:
    """Returns the address of a variable or a component, for a link from another page."""
    return "./" + link_to(variable)


def picture(
    model: Network, drift: Sequence[DriftEvent], chosen: str | None, layouts: LayoutCache
) -> Picture:
    """Draws the whole graph, or the part near the chosen variable if the whole is crowded."""
    whole = _graph(model, drift)
    node = (
        component_of(chosen) if whole.grouped and chosen in model.variables and chosen else chosen
    )
    part = whole
    if node and len(whole.links) > _CROWDED:
        near = whole.around(node, 2)
        near = near if len(near.links) <= _CROWDED else whole.around(node, 1)
        part = near if near.links else whole
    return _drawn(whole, part, node, layouts, link_to)


def path_picture(model: Network, path: list[str], layouts: LayoutCache) -> Picture:
    """Draws the graph with a cause's path marked. Of a crowded graph it draws the path alone."""
    whole = _graph(model, ())
    nodes = list(dict.fromkeys(map(component_of, path))) if whole.grouped else path
    whole = whole.with_path(list(pairwise(nodes)))
    part = whole
    if len(whole.links) > _CROWDED:
        part = whole.touching(nodes)
        part = part if len(part.links) <= _CROWDED else part.strongest(len(nodes) - 1)
    return _drawn(whole, part, nodes[0], layouts, link_home_to)


def _graph(model: Network, drift: Sequence[DriftEvent]) -> Graph:
    """Returns the graph, grouped by component unless that merges nothing or hides every edge."""
    calls, others = (
        [(e.kind, e.parent, e.child) for e in drift if bool(e.caller) == is_call]
        for is_call in (True, False)
    )
    graph = Graph.of(model).with_drift(others)
    components = set(map(component_of, graph.variables))
    if len(components) == len(graph.variables) and not (model.all_calls() or model.jitter_links):
        return graph
    grouped = graph.by_component(model).with_drift(calls)
    return grouped if grouped.links else graph


def _drawn(
    whole: Graph, part: Graph, chosen: str | None, layouts: LayoutCache, href: Callable[[str], str]
) -> Picture:
    drawn, focused = part.strongest(_MOST_LINKS), part is not whole
    layout = layouts.get(shape_of(drawn))
    if layout is None or isinstance(layout, str):
        return Picture(whole, drawn, None, layout, focused, chosen)
    return Picture(whole, drawn, Markup(render(drawn, layout, href)), None, focused, chosen)
