"""Draws a model's graph as SVG, DOT or Mermaid.

A thicker edge has more evidence, and a dashed one is in doubt. A dotted line with no arrow joins
two variables that move together.
"""

import json
import re

from ctbn_stream.model.network import Network
from ctbn_stream.present.drawing_graph import Graph
from ctbn_stream.present.drawing_layout import lay_out
from ctbn_stream.present.drawing_svg import render, shape_of
from ctbn_stream.present.words import printable


def svg(model: Network) -> str:
    graph = Graph.of(model).with_calls(model)
    return render(graph, lay_out(shape_of(graph)))


def dot(model: Network) -> str:
    graph = Graph.of(model).with_calls(model)
    lines = ["digraph ctbn {", "  rankdir=LR;", "  node [shape=box, style=rounded];"]
    lines += [f"  {_dot_id(name)} [label={_dot_text(name)}];" for name in graph.variables]
    for link in graph.links:
        style = "dotted, dir=none" if link.together else "dashed" if link.doubtful else "solid"
        lines.append(
            f"  {_dot_id(link.parent)} -> {_dot_id(link.child)} "
            f"[penwidth={link.thickness}, style={style}, tooltip={_dot_text(link.caption)}];"
        )
    return "\n".join([*lines, "}\n"])


def mermaid(model: Network) -> str:
    graph = Graph.of(model).with_calls(model)
    ids = {name: f"v{i}" for i, name in enumerate(graph.variables)}
    lines = ["flowchart LR"]
    lines += [f'  {ids[name]}("{_mermaid_text(name)}")' for name in graph.variables]
    for link in graph.links:
        arrow = "-.-" if link.together else "-.->" if link.doubtful else "-->"
        lines.append(f"  {ids[link.parent]} {arrow} {ids[link.child]}")
    lines += [
        f"  linkStyle {i} stroke-width:{link.thickness}px" for i, link in enumerate(graph.links)
    ]
    return "\n".join(lines) + "\n"


def _dot_id(name: str) -> str:
    # A JSON string is a DOT string too, and no two names share one.
    return json.dumps(name, ensure_ascii=not name.isprintable())


def _dot_text(text: str) -> str:
    # In a label, Graphviz reads HTML entities and backslash codes.
    return _dot_id(printable(text).replace("&", "&amp;"))


def _mermaid_text(name: str) -> str:
    # Mermaid reads HTML and Markdown in a label. An underscore is plain only inside a word.
    marks = r"[^\w -]|(?<![^\W_])_|_(?![^\W_])|^[ -]"
    return re.sub(marks, lambda mark: f"#{ord(mark[0])};", printable(name))
