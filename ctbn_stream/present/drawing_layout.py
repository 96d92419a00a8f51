"""Places boxes in layers from left to right, and routes arrows between them.

The engine holds the interpreter's lock while it works, for seconds on a large graph, which would
stop every other thread of the daemon. So a large graph is laid out by this file as a program.
"""

import json
import math
import os
import subprocess
import sys
from typing import Any, NamedTuple

import graphlay

from ctbn_stream.errors import CtbnError

Point = tuple[float, float]

_SMALL = 25
"""A graph of up to this many arrows takes milliseconds, which is less than starting a process."""
_ROOMY = 30
"""A graph of up to this many arrows gets wide spacing and right angles."""
_LARGE = 150
"""A graph of more arrows than this gets the engine's fast layout."""
_GAP = 20
_ASPECT = 2.0
"""The ratio of width to height that the rows of unconnected parts aim for."""
_TIMEOUT = 300
"""The seconds after which the layout process is given up."""


class Shape(NamedTuple):
    """The boxes and arrows of a graph, which are all that its layout depends on."""

    boxes: tuple[Point, ...]
    """The width and height of each box."""
    arrows: tuple[tuple[int, int], ...]


class Layout(NamedTuple):
    """The size of a drawing, each box's centre, and each arrow's points."""

    width: float
    height: float
    centres: list[Point]
    routes: list[list[Point]]


class _Part(NamedTuple):
    """Boxes that are connected, and their arrows, by their places in the shape."""

    boxes: list[int]
    arrows: list[int]


def lay_out(shape: Shape) -> Layout:
    """Returns the layout, which for a large graph is made in another process."""
    if len(shape.arrows) <= _SMALL:
        return _compute(shape)
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=json.dumps(shape).encode(),
            capture_output=True,
            timeout=_TIMEOUT,
            check=True,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
    except subprocess.TimeoutExpired:
        cause = f"took more than {_TIMEOUT} s"
    except subprocess.CalledProcessError as error:
        last_line = error.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        cause = f"failed: {last_line or f'status {error.returncode}'}"
    else:
        return Layout(*json.loads(done.stdout))
    raise CtbnError(f"the layout of {len(shape.arrows)} edges {cause}")


def _compute(shape: Shape) -> Layout:
    """Lays out each connected part, and sets the parts in rows."""
    options = _options(len(shape.arrows))
    parts = [(part, _lay_out_part(shape, part, options)) for part in _parts(shape)]
    area = sum((layout.width + _GAP) * (layout.height + _GAP) for _, layout in parts)
    room = max([math.sqrt(_ASPECT * area), *(layout.width for _, layout in parts)])
    centres: list[Point] = [(0, 0)] * len(shape.boxes)
    routes: list[list[Point]] = [[]] * len(shape.arrows)
    left = top = width = height = 0.0
    for part, layout in sorted(parts, key=lambda each: (-each[1].height, -len(each[0].arrows))):
        if left + layout.width > room:
            left, top = 0, height + _GAP
        for box, (x, y) in zip(part.boxes, layout.centres, strict=True):
            centres[box] = left + x, top + y
        for arrow, route in zip(part.arrows, layout.routes, strict=True):
            routes[arrow] = [(left + x, top + y) for x, y in route]
        width, height = max(width, left + layout.width), max(height, top + layout.height)
        left += layout.width + 2 * _GAP
    return Layout(width, height, centres, routes)


def _parts(shape: Shape) -> list[_Part]:
    """Returns the connected components of the graph."""
    owners = [_Part([box], []) for box in range(len(shape.boxes))]
    for arrow, (source, target) in enumerate(shape.arrows):
        kept, merged = owners[source], owners[target]
        if kept is not merged:
            kept.boxes.extend(merged.boxes)
            kept.arrows.extend(merged.arrows)
            for box in merged.boxes:
                owners[box] = kept
        kept.arrows.append(arrow)
    distinct = {id(part): part for part in owners}.values()
    return [_Part(sorted(part.boxes), sorted(part.arrows)) for part in distinct]


def _options(arrows: int) -> dict[str, Any]:
    roomy = arrows <= _ROOMY
    return {
        # Right angles keep the two arrows of a cycle apart, but in a crowd they run together.
        "routing": {"style": "orthogonal" if roomy else "diagonal"},
        "effort": "balanced" if arrows <= _LARGE else "fast",
        "spacing": {
            "layer_gap": 56 if roomy else 44,
            "node_gap": 30 if roomy else 10,
            "dummy_gap": 18 if roomy else 8,
            "port_gap": 9,
            "port_stroke_clear": 7,
        },
    }


def _lay_out_part(shape: Shape, part: _Part, options: dict[str, Any]) -> Layout:
    graph = graphlay.Graph()
    for box in part.boxes:
        width, height = shape.boxes[box]
        graph.node(str(box), width=width, height=height)
    for arrow in part.arrows:
        graph.edge(*map(str, shape.arrows[arrow]))
    result = graphlay.layout(graph, options=options)
    corner = result.bounds["min"]

    def point(at: dict[str, Any]) -> Point:
        return round(at["x"] - corner["x"], 1), round(at["y"] - corner["y"], 1)

    return Layout(
        *point(result.bounds["max"]),
        centres=[point(node["center"]) for node in result.nodes],
        routes=[[point(at) for at in edge["points"]] for edge in result.edges],
    )


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(10)  # Counting events comes first.
    json.dump(_compute(Shape(*json.load(sys.stdin))), sys.stdout)
