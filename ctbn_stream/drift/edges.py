"""The test of the edges: screen every pair alone, then try the suspects given the other parents."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ctbn_stream.counts.families import Tables
from ctbn_stream.drift.changes import Changes
from ctbn_stream.drift.effects import Effect, Effects, effect_of, effects
from ctbn_stream.drift.events import DriftEvent, Kind
from ctbn_stream.drift.explain import Finding, edge_event
from ctbn_stream.drift.history import History, Ints, alike
from ctbn_stream.drift.moves import moves_of
from ctbn_stream.drift.noise import Noise
from ctbn_stream.drift.series import Series
from ctbn_stream.drift.shortlist import Chosen

_CLEAR = math.log(1.5)
"""The smallest effect, and the smallest change of one, that is worth a word."""
_SLACK = 11.0
"""How much weaker than the threshold a pair may be alone, where other parents blur its effect."""
_SMALL_WINDOW = 10**6
"""Transitions. In a larger one a trial is dear, and the slack is a third."""
_MOST_TRIALS = 6


class Suspect(NamedTuple):
    child: int
    parent: int
    strength: float


class Trial(NamedTuple):
    """A suspect's clearest step, given the other parents."""

    pair: Ints
    given: list[int]
    tables: Tables
    """From the first pane that counts."""
    about: Ints
    """[series, 2]: the parent's place and the child's move."""
    series: Series
    row: int
    length: int
    strength: float


class EdgeTest:
    """Of one window."""

    def __init__(self, history: History, changes: Changes, chosen: Chosen) -> None:
        self.history, self.changes = history, changes
        self.suspects: list[Suspect] = []
        """The strongest first."""
        if len(chosen.pairs):
            series, about = self._alone(chosen.pairs)
            self.noise = Noise.of(history, series, chosen.coverage)
            self.suspects = self._screen(series, chosen.pairs[about[:, 0]])

    def events(self) -> Iterator[DriftEvent]:
        """The strongest first, and each with those before it held equal."""
        waiting = self.suspects[:_MOST_TRIALS]
        while waiting:
            trials = [(self._try(suspect), suspect) for suspect in waiting]
            passed = [pair for pair in trials if self.noise.rules_out(pair[0].strength)]
            if not passed:
                return
            trial, suspect = max(passed, key=lambda pair: pair[0].strength)
            waiting = [other for _, other in passed if other != suspect]
            if event := self._judge(trial):
                repeated = self._repeats(event, suspect.child)
                self.changes.add(event, trial.length)
                if not repeated:
                    yield event

    def _alone(self, pairs: Ints) -> Effects:
        axes, first, parts = self.history.axes, self.changes.first_for_edges(pairs), []
        for rows in alike(axes, pairs):
            part = effects(axes, pairs[rows], self.history.tables(pairs[rows]), first[rows])
            part.about[:, 0] = rows[part.about[:, 0]]
            parts.append(part)
        series, about = zip(*parts, strict=True)
        return Effects(Series.join(series), np.concatenate(about))

    def _screen(self, series: Series, pairs: Ints) -> list[Suspect]:
        strength, length = series.steps(self.noise.longest)
        small = sum(pane.tally.transitions for pane in self.history.panes) <= _SMALL_WINDOW
        least = max(self.noise.floor - (_SLACK if small else _SLACK / 3), self.noise.floor / 2)
        rows = np.flatnonzero(strength > least)
        found: dict[tuple[int, int], float] = {}
        for row in rows[np.argsort(-strength[rows], kind="stable")]:
            if abs(series.shift(row, length[row])) > _CLEAR / 2:
                found.setdefault(tuple(pairs[row].tolist()), float(strength[row]))
        return [Suspect(*pair, strength) for pair, strength in found.items()]

    def _try(self, suspect: Suspect) -> Trial:
        child, parent, history = suspect.child, suspect.parent, self.history
        rivals = [s.parent for s in self.suspects if s.child == child and s.parent != parent]
        changed = [other for other in self.changes.parents_of(child) if other != parent]
        wanted = [*changed[:1], *rivals[:1], *history.parents(child, without=parent)]
        given, tables = history.given(child, wanted, [parent])
        pairs = np.array([[child, parent]])
        first = self.changes.first_for_edges(pairs)
        series, about = effects(history.axes, pairs, tables, first)
        strengths, lengths = series.steps(self.noise.longest)
        row = int(strengths.argmax())
        length, strength = int(lengths[row]), float(strengths[row])
        strength = series.doubted(row, length, strength) if length else 0.0
        tables = Tables._make(table[first[0] :] for table in tables)
        return Trial(pairs[0], given, tables, about[:, 1:], series, row, length, strength)

    def _judge(self, trial: Trial) -> DriftEvent | None:
        """The kind of change, unless it is too small to matter."""
        axes, length = self.history.axes, trial.length
        moves = moves_of(axes, trial.pair[0])

        def sides(place: int, move: int) -> tuple[Effect, Effect]:
            before, after = (
                effect_of(
                    axes,
                    trial.pair,
                    Tables._make(table[span] for table in trial.tables),
                    place,
                    moves.signs[move],
                )
                for span in (slice(-length), slice(-length, None))
            )
            return before, after

        each = [sides(*about) for about in trial.about.tolist()]
        before, after = each[trial.row]
        change = abs(math.log(after.ratio / before.ratio))
        # Beside a large change, a faint effect is more likely a shared cause than an edge.
        least, clear = max(_CLEAR, 0.4 * change), 9 + 2 * math.log(len(each))
        was, now = (
            any(effect.size > least and effect.z**2 > clear for effect in side)
            for side in zip(*each, strict=True)
        )
        if change < _CLEAR or not (was or now):
            return None
        kind: Kind = "edge_changed" if was and now else "edge_removed" if was else "edge_added"

        # Tell it by the plain move that changed most clearly.
        plain = np.flatnonzero(trial.about[:, 1] < len(moves.ends))
        row = plain[np.abs(trial.series.step_at(length)[plain]).round(9).argmax()]
        place, move = trial.about[row].tolist()
        if axes.known[trial.pair[1]] == 2 and _other_tells_better(*each[row]):
            place = 1 - place
        finding = Finding(
            int(trial.pair[0]),
            moves.ends[move],
            trial.given,
            length,
            self.noise.chance(trial.strength),
        )
        return edge_event(
            self.history, finding, kind, int(trial.pair[1]), place, *sides(place, move)
        )

    def _repeats(self, event: DriftEvent, child: int) -> bool:
        """Whether it only takes further a change of the same edge, as a slow rollout does."""
        last = next((e for e in self.changes.of(child) if e.parent == event.parent), None)
        if last is None:
            return False
        if event.kind != "edge_changed":
            return event.kind == last.kind
        return last.kind != "edge_removed" and _grew(event) == _grew(last)


def _other_tells_better(before: Effect, after: Effect) -> bool:
    """Of two states, name the unusual one. If neither is, the one that speeds the child up."""
    inside = before.inside[1] + after.inside[1]
    share = inside / max(inside + before.outside[1] + after.outside[1], 1e-6)
    if abs(share - 0.5) > 0.25:
        return share > 0.5
    return max(before, after, key=lambda effect: effect.size).ratio < 1


def _grew(event: DriftEvent) -> bool:
    before, after = (
        abs(math.log(r.ratio)) if r and r.ratio else 0 for r in (event.before, event.after)
    )
    return after > before
