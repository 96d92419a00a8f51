"""Chooses what part of the graph the page draws, so that it stays readable."""

from typing import NamedTuple
from urllib.parse import urlencode

from markupsafe import Markup

from ctbn_stream.daemon.status import Status
from ctbn_stream.model.network import Network
from ctbn_stream.present.drawing_graph import Graph
from ctbn_stream.present.drawing_svg import render, shape_of
from ctbn_stream.web.layouts import LayoutCache

_MOST_LINKS = 150
_CROWDED = 30
"""With more links than this, a chosen variable is drawn with its neighbours alone."""


class Picture(NamedTuple):
    whole: Graph
    drawn: Graph
    svg: Markup | None
    """None while it is being laid out, or if that failed."""
    failure: str | None
    focused: bool

    @property
    def crowded(self) -> bool:
        return len(self.drawn.links) > _CROWDED

    @property
    def unlinked(self) -> list[str]:
        linked = {end for link in self.whole.links for end in (link.parent, link.child)}
        return [name for name in self.whole.variables if name not in linked]


def link_to(variable: str) -> str:
    """Relative, so that it works behind a proxy's path."""
    return "?" + urlencode({"variable": variable})


def picture(model: Network, status: Status, chosen: str | None, layouts: LayoutCache) -> Picture:
    whole = Graph.of(model).with_drift((e.kind, e.parent, e.child) for e in status.fresh_drift)
    part = whole
    if chosen and len(whole.links) > _CROWDED:
        near = whole.around(chosen, 2)
        near = near if len(near.links) <= _CROWDED else whole.around(chosen, 1)
        part = near if near.links else whole
    drawn = part.strongest(_MOST_LINKS)
    layout = layouts.get(shape_of(drawn))
    if layout is None or isinstance(layout, str):
        return Picture(whole, drawn, None, layout, part is not whole)
    return Picture(whole, drawn, Markup(render(drawn, layout, link_to)), None, part is not whole)
