"""The panels of the paper's Figure 2."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.paper.dbn import Dbn
from benchmarks.paper.experiments import CHAIN_SLICES, DRUG_SLICES, PENALTIES, Curves
from ctbn_stream import Model

_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00")
_MARKERS = "osD^v"
Point = tuple[float, float]


def plot_chain(curves: Curves, model: Model, dbns: Mapping[float, Dbn], path: Path) -> None:
    figure = Figure((11, 4), layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False)[0]
    axes = left.subplots()
    axes.axhline(14, color="black", linewidth=0.8, label="true network: 14")
    _lines(axes, curves, ["CTBN", *(f"DBN, slice {dt}" for dt in CHAIN_SLICES)], spread=True)
    axes.set(title="(a) Parameters learned", xlabel="time observed", ylabel="mean ± deviation")

    right.suptitle(f"(b) Structures learned from {curves.amounts[-1]:,} units of time")
    names, panels = list(model.variables), right.subplots(1, 4)
    arcs = [(names.index(parent), names.index(child)) for parent, child in model.arcs()]
    _structure(panels[0], "CTBN", {(0.5, -v): name for v, name in enumerate(names)}, arcs)
    nodes: dict[Point, str] = {
        (t, -v): name + "'" * t for t in (0, 1) for v, name in enumerate(names)
    }
    for panel, (length, dbn) in zip(panels[1:], dbns.items(), strict=True):
        arcs = [(p, len(names) + v) for v, parents in enumerate(dbn.parents) for p in parents]
        _structure(panel, f"DBN, slice {length}", nodes, arcs)
    figure.savefig(path, dpi=90)


def plot_drug(curves: Curves, path: Path) -> None:
    figure = Figure((11, 4.6), layout="constrained")
    panels = {
        "(c) Learned and true structure": [*(f"CTBN, {p}" for p in PENALTIES), "true structure"],
        "(d) CTBN and DBNs": ["CTBN, default", *(f"DBN, slice {dt}" for dt in DRUG_SLICES)],
    }
    for axes, (title, names) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        best = curves.of("true network").mean()
        axes.axhline(best, color="black", linewidth=0.8, label="true network")
        _lines(axes, curves, names)
        axes.legend(
            frameon=False, fontsize=9, ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.16)
        )
        axes.set(title=title, xlabel="trajectories", ylabel="log-likelihood of a test trajectory")
    figure.savefig(path, dpi=90)


def plot_random(curves: Curves, path: Path) -> None:
    figure = Figure((11, 4), layout="constrained")
    panels = {
        "(e) True and best structure": "truth to best",
        "(f) Best and greedy": "best to greedy",
    }
    for axes, (title, name) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        _lines(axes, curves, [f"{name}, {penalty}" for penalty in PENALTIES])
        axes.set(title=title, xlabel="trajectories", ylabel="Hamming distance", ylim=(0, None))
    figure.savefig(path, dpi=90)


def _lines(axes: Axes, curves: Curves, names: Iterable[str], *, spread: bool = False) -> None:
    """Bars are the standard error of the mean, or with `spread` the standard deviation."""
    for name, colour, marker in zip(names, _COLOURS, _MARKERS, strict=False):
        values = curves.of(name)
        bars = values.std(axis=1) / (1 if spread else np.sqrt(values.shape[1]))
        axes.errorbar(
            curves.amounts,
            values.mean(axis=1),
            bars,
            label=name,
            color=colour,
            marker=marker,
            markersize=4,
            capsize=2,
        )
    axes.set_xscale("log")
    axes.set_xticks(curves.amounts, [f"{amount:,}" for amount in curves.amounts])
    axes.minorticks_off()
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, fontsize=9)


def _structure(
    axes: Axes, title: str, nodes: Mapping[Point, str], arcs: Iterable[tuple[int, int]]
) -> None:
    points = list(nodes)
    for point, name in nodes.items():
        axes.scatter(*point, s=420, color="white", edgecolors="black", zorder=2)
        axes.text(*point, name, ha="center", va="center", zorder=3)
    for parent, child in arcs:
        (x, y), (to_x, to_y) = points[parent], points[child]
        bend = 0.35 * np.sign(to_y - y) * (x == to_x and abs(to_y - y) > 1)
        arrow = {"arrowstyle": "-|>", "shrinkA": 11, "shrinkB": 11, "color": "#444444"}
        axes.annotate(
            "", (to_x, to_y), (x, y), arrowprops=arrow | {"connectionstyle": f"arc3,rad={bend}"}
        )
    axes.set(xlim=(-0.35, 1.75), ylim=(-3.4, 0.4))
    axes.set_title(title, fontsize=10)
    axes.axis("off")
