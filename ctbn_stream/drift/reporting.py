"""Turns what a test found into an event that explains itself."""

import hashlib
import math
from typing import Any, NamedTuple

import msgspec

from ctbn_stream.drift.effects import Effect
from ctbn_stream.drift.events import DriftEvent, Kind, Rates
from ctbn_stream.drift.history import History
from ctbn_stream.drift.moves import ANY
from ctbn_stream.present.words import span

Exposure = tuple[int, float]
"""Transitions and seconds."""

_SELDOM = 0.15
"""The share of one alarm's onsets that another can follow by being in the same storms."""


class Finding(NamedTuple):
    child: int
    ends: tuple[int, int]
    """Of the child's move: the places from and to, or ANY."""
    given: list[int]
    length: int
    """How many panes lie after the change."""
    chance: float
    """Per pane, of noise as strong."""


def edge_event(
    history: History,
    finding: Finding,
    kind: Kind,
    parent: int,
    place: int,
    before: Effect,
    after: Effect,
) -> DriftEvent:
    name, state = history.names.variables[parent], _state(history, parent, place)
    child, does = history.names.variables[finding.child], _does(history, finding)
    where = f"while {name} is {state}"
    if kind == "edge_added":
        then = f"{name} made {'no' if before.size < math.log(1.5) else 'no clear'} difference"
        if before.ratio > 3 and before.z > 3:
            then = f"only {_as_often(before.ratio)}"
        summary = f"{child} now {does} {_as_often(after.ratio)} {where}; before, {then}"
    elif kind == "edge_removed":
        summary = (
            f"{child} no longer depends on {name}; "
            f"before, it {_does(history, finding, past=True)} {_as_often(before.ratio)} "
            f"while {name} was {state}"
        )
    else:
        now, then = _as_often(after.ratio), _as_often(before.ratio)
        summary = f"{child} now {does} {now} {where}; before, {then}"
    rates = [
        Rates(
            rate=_rate(side.inside),
            otherwise=_rate(side.outside),
            ratio=_rounded(side.ratio),
            transitions=side.inside[0] + side.outside[0],
        )
        for side in (before, after)
    ]
    return _event(history, finding, kind, summary, rates, parent=name, parent_state=state)


def follower_event(
    history: History,
    finding: Finding,
    parent: int,
    delay: float,
    before: tuple[int, int],
    after: tuple[int, int],
) -> DriftEvent:
    """Each side is how many of the parent's onsets the child followed, and how many there were."""
    name, state = history.names.variables[parent], _state(history, parent, 1)
    then, now = (followed / max(onsets, 1) for followed, onsets in (before, after))
    summary = (
        f"{history.names.variables[finding.child]} now {_does(history, finding)} within "
        f"{span(delay)} of {now:.0%} of the times that {name} goes {state}; before, {then:.0%}"
    )
    rates = [
        Rates(rate=_rate((followed, onsets * delay)), transitions=followed)
        for followed, onsets in (before, after)
    ]
    kind: Kind = "edge_added" if then < _SELDOM else "edge_changed"
    return _event(history, finding, kind, summary, rates, parent=name, parent_state=state)


def rate_event(
    history: History, finding: Finding, factor: float, before: Exposure, after: Exposure
) -> DriftEvent:
    summary = (
        f"{history.names.variables[finding.child]} now {_does(history, finding)} "
        f"{_as_often(factor)} as before, which neither load nor its dependencies explain"
    )
    rates = [Rates(rate=_rate(side), transitions=side[0]) for side in (before, after)]
    return _event(history, finding, "rate_shift", summary, rates)


def _event(
    history: History, finding: Finding, kind: Kind, summary: str, rates: list[Rates], **edge: Any
) -> DriftEvent:
    names, end = history.names.variables, history.panes[-1].end
    source, target = (_state(history, finding.child, place) for place in finding.ends)
    identity = msgspec.json.encode([end, kind, edge.get("parent"), names[finding.child]])
    return DriftEvent(
        id=hashlib.sha256(identity).hexdigest()[:16],
        time=end / 1e6,
        kind=kind,
        child=names[finding.child],
        summary=summary,
        since=history.panes[-finding.length].start / 1e6,
        confidence=min(round(math.exp(-finding.chance * len(history.panes)), 4), 0.9999),
        from_state=source,
        to_state=target,
        before=rates[0],
        after=rates[1],
        given=[names[variable] for variable in finding.given],
        **edge,
    )


def _state(history: History, variable: int, place: int) -> str | None:
    return None if place == ANY else history.axes.state_names(history.names, variable)[place]


def _does(history: History, finding: Finding, *, past: bool = False) -> str:
    source, target = (_state(history, finding.child, place) for place in finding.ends)
    goes, leaves, changes = ("went", "left", "changed") if past else ("goes", "leaves", "changes")
    if target is None:
        return f"{changes} state" if source is None else f"{leaves} {source}"
    if source is not None and history.axes.known[finding.child] > 2:
        return f"{goes} from {source} to {target}"
    return f"{goes} {target}" if target.isalpha() else f"{goes} to {target}"


def _as_often(ratio: float) -> str:
    """
    >>> _as_often(4.12), _as_often(0.0261), _as_often(1234), _as_often(1.01)
    ('4.1 times as often', '0.026 times as often', '1,200 times as often', 'just as often')
    """
    rounded = float(f"{ratio:.2g}")
    if rounded == 1:
        return "just as often"
    return f"{rounded:,.{max(0, 1 - math.floor(math.log10(rounded)))}f} times as often"


def _rate(exposure: Exposure) -> float:
    transitions, seconds = exposure
    return _rounded(transitions / max(seconds, 1e-6))


def _rounded(number: float) -> float:
    return float(f"{number:.4g}")
