"""Places boxes in layers from left to right, and routes arrows between them.

The engine holds the interpreter's lock while it works, for seconds on a large graph, which would
stop every other thread of the daemon. So a large graph is laid out by this file as a program.
"""

import json
import os
import subprocess
import sys
from typing import Any, NamedTuple

import graphlay

from ctbn_stream.errors import CtbnError

Point = tuple[float, float]

_SMALL = 25
"""So many arrows take milliseconds, which is less than starting a process."""
_LARGE = 150
_PATIENCE = 300


class Shape(NamedTuple):
    """All that a layout depends on."""

    boxes: tuple[Point, ...]
    """Width and height."""
    arrows: tuple[tuple[int, int], ...]


class Layout(NamedTuple):
    width: float
    height: float
    centres: list[Point]
    routes: list[list[Point]]


def lay_out(shape: Shape) -> Layout:
    if len(shape.arrows) <= _SMALL:
        return _compute(shape)
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=json.dumps(shape).encode(),
            capture_output=True,
            timeout=_PATIENCE,
            check=True,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
    except subprocess.TimeoutExpired:
        cause = f"took more than {_PATIENCE} s"
    except subprocess.CalledProcessError as error:
        last_line = error.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        cause = f"failed: {last_line or f'status {error.returncode}'}"
    else:
        return Layout(*json.loads(done.stdout))
    raise CtbnError(f"the layout of {len(shape.arrows)} edges {cause}")


def _compute(shape: Shape) -> Layout:
    if not shape.boxes:
        return Layout(0, 0, [], [])
    graph = graphlay.Graph()
    for width, height in shape.boxes:
        graph.node(width=width, height=height)
    for source, target in shape.arrows:
        graph.edge(source, target)
    roomy = len(shape.arrows) <= 30
    options = {
        # Right angles keep the two arrows of a cycle apart, but in a crowd they run together.
        "routing": {"style": "orthogonal" if roomy else "diagonal"},
        "effort": "balanced" if len(shape.arrows) <= _LARGE else "fast",
        "spacing": {
            "layer_gap": 56 if roomy else 44,
            "node_gap": 30 if roomy else 10,
            "dummy_gap": 18 if roomy else 8,
            "isolated_gap": 16,
            "isolated_max_columns": 8,
        },
    }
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
