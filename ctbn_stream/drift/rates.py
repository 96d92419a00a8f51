"""The test of each variable's own rates, beyond what load and its parents explain."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ctbn_stream.counts.families import Tables
from ctbn_stream.drift.calibration import Noise
from ctbn_stream.drift.changes import Changes
from ctbn_stream.drift.events import DriftEvent
from ctbn_stream.drift.history import History, alike
from ctbn_stream.drift.kernel import Floats, Ints
from ctbn_stream.drift.moves import ANY, moves_of, padded
from ctbn_stream.drift.reporting import Finding, rate_event
from ctbn_stream.drift.series import Series, Step, near

_CLEAR = math.log(1.75)
"""The smallest shift that is worth a word."""
_CLEAR_IN_STORMS = math.log(4)
_POWERS = np.linspace(0, 2, 9)
"""A rate may follow the load to any of these powers: not at all, in step, or more steeply."""
_SIGN = 12.0
"""The strength at which a step is a hint for the test of the edges."""
_CROWD = 3
_MOST_TRIALS = 6


class RateTest:
    """Of one window."""

    def __init__(self, history: History, changes: Changes) -> None:
        self.history, self.changes, axes = history, changes, history.axes
        movers = np.array([[v] for v in axes.variables if len(axes.jumps_of(v))], np.int64)
        self.groups = [movers[rows] for rows in alike(axes, movers)] if len(movers) else []
        self.signs: list[tuple[int, Step]] = []
        """The variables whose rates may have moved, the strongest first."""
        if self.groups:
            tables = [history.tables(group) for group in self.groups]
            self.loads = self._loads(tables)
            parts = [
                self._series(group[:, 0], own)
                for group, own in zip(self.groups, tables, strict=True)
            ]
            series = Series.join([part for part, _ in parts])
            children, self._moves = np.concatenate([about for _, about in parts]).T
            self.noise = Noise.of(history, series)
            self.signs = [
                (int(children[step.row]), step)
                for step in sorted(series.steps(self.noise.longest, _SIGN), reverse=True)
                if series.shift(step) > _CLEAR / 2
            ]

    def hints(self) -> list[tuple[int, Step]]:
        """The signs, but for those of a variable that is simply faster or slower in every way."""
        strongest = dict(reversed(self.signs))
        return [
            (child, step)
            for child, step in self.signs
            if moves_of(self.history.axes, child).ends[self._moves[strongest[child].row]]
            != (ANY, ANY)
            and self._company(step) < _CROWD
        ]

    def events(self, edge_may_explain: Callable[[int, int], bool]) -> Iterator[DriftEvent]:
        """A shift that an edge may explain waits until that has had its time to show."""
        suspects = [
            child
            for child, step in self.signs
            if step.strength > self.noise.floor
            and self._lasts(step)
            and self._company(step) < max(_CROWD + 1, len(self.loads) / 3)
            and (
                step.length >= 0.8 * self.noise.longest or not edge_may_explain(child, step.length)
            )
        ]
        for child in list(dict.fromkeys(suspects))[:_MOST_TRIALS]:
            yield from self._try(child)

    def _company(self, step: Step) -> int:
        """How many variables stepped at about that time. A crowd is a change of load."""
        return len({child for child, other in self.signs if near(other.length, step.length)})

    def _lasts(self, step: Step) -> bool:
        """Or else it is an incident. Waiting also gives the edges the first word."""
        recent = self.history.config.window.recent_panes
        return step.length >= 0.8 * min(recent, self.noise.longest)

    def _try(self, child: int) -> Iterator[DriftEvent]:
        history, noise = self.history, self.noise
        wanted = [*self.changes.parents_of(child)[:1], *history.parents(child)]
        given, tables = history.given(child, wanted)
        series, about = self._series(np.array([child]), tables)
        step = max(series.steps(noise.longest, noise.floor), default=None)
        if step is None or not self._lasts(step):
            return
        row, length = step.row, step.length
        spans = (
            slice(int(self.changes.first_for_rates(about[:, 0])[0]), -length),
            slice(-length, None),
        )
        # The variance of a count is its expected value.
        excess, expected = series.excess[row], series.variance[row]
        before, after = ((excess + expected)[s].sum() + 0.5 for s in spans)
        factor = after / before * expected[spans[0]].sum() / expected[spans[1]].sum()
        least = _CLEAR_IN_STORMS if history.alarm_storms else _CLEAR
        if abs(math.log(factor)) < least or not noise.rules_out(step):
            return
        moves = moves_of(history.axes, child)
        chosen = moves.signs[about[row, 1]] > 0
        sources = np.unique(history.axes.jumps_of(child)[chosen, 0])
        sides = [
            (int(tables.jumps[s][..., chosen].sum()), float(tables.time[s][..., sources].sum()))
            for s in spans
        ]
        finding = Finding(child, moves.ends[about[row, 1]], given, length, noise.chance(step))
        event = rate_event(history, finding, factor, *sides)
        last = next(iter(self.changes.of(child)), None)
        self.changes.add(event, length)
        # A rate that keeps on going the way that it went is one change, as in a slow rollout.
        goes_on = last is not None and _faster(last) == _faster(event)
        # One that moved against its own count only makes up for load, or for its parents.
        if _faster(event) == (factor > 1) and not goes_on:
            yield event

    def _loads(self, tables: list[Tables]) -> dict[int, Floats]:
        """By variable and pane: how busy all the other variables were, against their usual."""
        seen, expected = [], []
        for group, own in zip(self.groups, tables, strict=True):
            sources = padded(self.history.axes, group[:, 0])[1]
            counts, usual = _at_usual_rates(own, sources, np.zeros(len(group), np.int64))
            seen.append(counts.sum(axis=1))
            expected.append(usual.sum(axis=1))
        counts, usual = np.concatenate(seen), np.concatenate(expected)
        loads = (counts.sum(axis=0) - counts + 1) / (usual.sum(axis=0) - usual + 1)
        return dict(zip(np.concatenate(self.groups)[:, 0].tolist(), loads, strict=True))

    def _series(self, children: Ints, tables: Tables) -> tuple[Series, Ints]:
        """Also the child and the move of each."""
        signs, sources = padded(self.history.axes, children)
        seen, usual = _at_usual_rates(tables, sources, self.changes.first_for_rates(children))
        logs = np.log([self.loads[child] for child in children.tolist()])
        total = seen.sum(axis=2, keepdims=True)
        # [child, jump, power]: the likelihood that the jump follows the load to that power.
        sums = np.maximum(usual @ np.exp(logs[:, :, None] * _POWERS), 1e-300)
        fits = seen @ logs[:, :, None] * _POWERS - total * np.log(sums)
        expected = usual * np.exp(_POWERS[fits.round(6).argmax(axis=2), None] * logs[:, None])
        expected *= total / np.maximum(expected.sum(axis=2, keepdims=True), 1e-300)
        named = [len(moves_of(self.history.axes, child).ends) for child in children.tolist()]
        plain = np.arange(signs.shape[1]) < np.array(named)[:, None]
        about = np.argwhere(plain)
        about[:, 0] = children[about[:, 0]]
        return Series((signs @ (seen - expected))[plain], (signs @ expected)[plain]), about


def _at_usual_rates(tables: Tables, sources: Ints, first: Ints) -> tuple[Floats, Floats]:
    """As [child, jump, pane]: the counts, and what each context's rate in the window leads to."""
    counted = (np.arange(len(tables.time))[:, None] >= first)[:, :, None, None]
    stay = np.take_along_axis(tables.time, sources[None, :, None], axis=3) * counted
    counts = tables.jumps * counted
    usual = stay * (counts.sum(axis=0) / np.maximum(stay.sum(axis=0), 1e-6))
    return counts.sum(axis=2, dtype=np.float64).transpose(1, 2, 0), usual.sum(axis=2).transpose(
        1, 2, 0
    )


def _faster(event: DriftEvent) -> bool:
    return bool(event.before and event.after and event.after.rate > event.before.rate)
