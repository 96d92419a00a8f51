"""The test of the edges: screen every pair alone, then try the suspects given the other parents."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ctbn_stream.counts.families import Tables
from ctbn_stream.drift.calibration import Noise
from ctbn_stream.drift.changes import Changes
from ctbn_stream.drift.effects import Effect, Effects, effect_of, effects
from ctbn_stream.drift.events import DriftEvent
from ctbn_stream.drift.history import History, alike
from ctbn_stream.drift.kernel import Ints
from ctbn_stream.drift.kinds import CLEAR, kind_in_storms, kind_of
from ctbn_stream.drift.moves import moves_of
from ctbn_stream.drift.reporting import Finding, edge_event
from ctbn_stream.drift.series import Series, Step, near, sides
from ctbn_stream.drift.shortlist import Chosen

_SLACK = 7.0
"""How much weaker than the threshold a pair may be alone, where other parents blur its effect."""
_SMALL_WINDOW = 10**6
"""Transitions. In a larger one a trial is dear, and the slack is a third."""
_AGREES = 0.5
"""The share of the threshold that a step must keep when the other parents are held equal."""
_SIGN = 8.0
"""The strength at which a pair is worth a look, if its child's rate moved at the same time."""
_MOST_SUPPORT = 12.0
_SHARE = 1 / 3
"""Of the false alerts, for each way to pass: given the others, with support, or alone."""
_MOST_TRIALS = 6


class Suspect(NamedTuple):
    child: int
    parent: int
    step: Step


class Trial(NamedTuple):
    """A suspect, given the other parents."""

    suspect: Suspect
    given: list[int]
    tables: Tables
    """From the first pane that counts."""
    about: Ints
    """[series, 2]: the parent's place and the child's move."""
    series: Series
    step: Step
    """The clearest."""


class EdgeTest:
    """Of one window."""

    def __init__(
        self, history: History, changes: Changes, chosen: Chosen, hints: list[tuple[int, Step]]
    ) -> None:
        """`hints` are steps in variables' own rates, which a changed edge nearly always makes."""
        self.history, self.changes, self.hints = history, changes, hints
        self._pairs = chosen.pairs
        """By series."""
        self.suspects: list[Suspect] = []
        """The strongest first."""
        if len(chosen.pairs):
            series, about = self._alone(chosen.pairs)
            self.noise = Noise.of(history, series, chosen.coverage)
            self._pairs = chosen.pairs[about[:, 0]]
            self.suspects = self._screen()
            self.suspects += self._hinted()

    def events(self) -> Iterator[DriftEvent]:
        """The strongest first, and each with those before it held equal."""
        waiting = self.suspects[:_MOST_TRIALS]
        while trials := [trial for suspect in waiting if (trial := self._try(suspect))]:
            trial = max(trials, key=lambda trial: trial.step.strength)
            waiting = [other.suspect for other in trials if other is not trial]
            if event := self._event(trial):
                old_news = self._repeats(event, trial) or self._stands_by(event, trial)
                self.changes.add(event, trial.step.length)
                if not old_news:
                    yield event

    def may_explain(self, child: int, length: int) -> bool:
        """Whether an edge into the child shows signs of a change about that many panes ago."""
        return self._best_sign(child, length) is not None

    def _best_sign(self, child: int, length: int) -> Step | None:
        signs = (step for step in self._signs if self._pairs[step.row, 0] == child)
        return max((s for s in signs if near(s.length, length)), default=None)

    def _hinted(self) -> list[Suspect]:
        """Other parents can blur an effect so far that the pair alone shows little."""
        found: dict[int, Suspect] = {}
        taken = {suspect[:2] for suspect in self.suspects}
        for child, hint in self.hints:
            step = self._best_sign(child, hint.length)
            if step and not step.stormy and self.noise.series.shift(step) > CLEAR / 2:
                found.setdefault(child, Suspect(child, int(self._pairs[step.row, 1]), step))
        return [suspect for suspect in found.values() if suspect[:2] not in taken]

    def _supported(self, child: int, step: Step) -> Step:
        """Stronger, if the child's own rate stepped then too.

        The noise of the two steps is independent, and few variables have such a step at any time.
        The support is capped, so that a rate shift alone never comes near the threshold.
        """
        if step.stormy or self.history.alarm_storms:
            return step
        strengths = [
            hint.strength
            for other, hint in self.hints
            if other == child and near(hint.length, step.length)
        ]
        support = min(max(max(strengths, default=0) - _SIGN, 0), _MOST_SUPPORT)
        return step._replace(strength=step.strength + support)

    @cached_property
    def _signs(self) -> list[Step]:
        return list(self.noise.series.steps(self.noise.longest, _SIGN)) if len(self._pairs) else []

    def _alone(self, pairs: Ints) -> Effects:
        axes, first, parts = self.history.axes, self.changes.first_for_edges(pairs), []
        for rows in alike(axes, pairs):
            part = effects(axes, pairs[rows], self.history.tables(pairs[rows]), first[rows])
            part.about[:, 0] = rows[part.about[:, 0]]
            parts.append(part)
        series, about = zip(*parts, strict=True)
        return Effects(Series.join(series), np.concatenate(about))

    def _screen(self) -> list[Suspect]:
        series, pairs = self.noise.series, self._pairs
        small = sum(pane.tally.transitions for pane in self.history.panes) <= _SMALL_WINDOW
        floor = self.noise.floor
        least = max(floor - (_SLACK if small else _SLACK / 3), floor / 2)
        found: dict[tuple[int, int], Suspect] = {}
        for step in sorted(series.steps(self.noise.longest, least), reverse=True):
            child, parent = pairs[step.row].tolist()
            # Holding others equal seldom sharpens a stormy series, and storms distort its shift.
            if step.strength > 0.9 * floor if step.stormy else series.shift(step) > CLEAR / 2:
                found.setdefault((child, parent), Suspect(child, parent, step))
        return list(found.values())

    def _try(self, suspect: Suspect) -> Trial | None:
        """The trial, if noise does not explain what it shows."""
        (child, parent, alone), history, noise = suspect, self.history, self.noise
        rivals = [s.parent for s in self.suspects if s.child == child and s.parent != parent]
        changed = [other for other in self.changes.parents_of(child) if other != parent]
        shaky = [*changed[:1], *rivals[:1]]
        wanted = [*shaky, *history.parents(child, without=parent)]
        given, tables = history.given(child, wanted, [parent])
        pairs = np.array([[child, parent]])
        first = self.changes.first_for_edges(pairs)
        steady = [] if alone.stormy else [other for other in given if other not in shaky]
        folded = int(history.axes.sizes[steady].prod())
        series, about = effects(history.axes, pairs, tables, first, folded)
        step = max(series.steps(noise.longest, _AGREES * noise.floor), default=None)
        if step is None:
            return None
        # Holding others equal costs information, so the pair alone may speak where the two agree.
        # Beside a change that is known, it would speak for that one, and so would the child's rate.
        backed = not self.changes.around([child, parent], alone.length)
        step = self._supported(child, step) if backed else step
        if not (noise.rules_out(step, _SHARE) or (backed and noise.rules_out(alone, _SHARE))):
            return None
        tables = Tables._make(table[first[0] :] for table in tables)
        return Trial(suspect, given, tables, about[:, 1:], series, step)

    def _event(self, trial: Trial) -> DriftEvent | None:
        """None for a change that is too small to matter."""
        (child, parent, alone), axes, step = trial.suspect, self.history.axes, trial.step
        moves = moves_of(axes, child)

        def both_sides(place: int, move: int) -> tuple[Effect, Effect]:
            before, after = (
                effect_of(axes, child, parent, trial.tables, span, place, moves.signs[move])
                for span in sides(step.length)
            )
            return before, after

        # It is told by the plain move that changed most clearly, a simple one where that will do.
        each = [both_sides(*about) for about in trial.about.tolist()]
        clarity = trial.series.clarity(step.length) * (trial.about[:, 1] < len(moves.ends))
        told = int((clarity / np.abs(moves.signs[trial.about[:, 1]]).sum(axis=1) ** 0.5).argmax())
        stormy = step.stormy or alone.stormy or self.history.alarm_storms
        place, move = trial.about[told].tolist()
        if axes.known[parent] == 2 and _other_tells_better(*each[told]):
            place = 1 - place
        before, after = both_sides(place, move)
        kind = (
            kind_in_storms(before, after, self.history.alarm_storms)
            if stormy
            else kind_of(each, told)
        )
        if kind is None:
            return None
        chance = min(self.noise.chance(s) for s in (step, alone) if s.strength >= self.noise.floor)
        finding = Finding(child, moves.ends[move], trial.given, step.length, chance)
        return edge_event(self.history, finding, kind, parent, place, before, after)

    def _repeats(self, event: DriftEvent, trial: Trial) -> bool:
        """Whether it only takes further a change of the same edge, as a slow rollout does."""
        earlier = self.changes.of(trial.suspect.child)
        last = next((other for other in earlier if other.parent == event.parent), None)
        if last is None:
            return False
        if event.kind != "edge_changed":
            return event.kind == last.kind
        return last.kind != "edge_removed" and _growth(event) * _growth(last) > 0

    def _stands_by(self, event: DriftEvent, trial: Trial) -> bool:
        """Whether it is the wake of a change that is known.

        A new cause of a variable waters down the variable's other causes, and its effects. Between
        calm series that makes no edge come or go, so two edges that are swapped are both reported.
        """
        child, parent, alone = trial.suspect
        stormy = trial.step.stormy or alone.stormy or self.history.alarm_storms
        if event.kind != "edge_changed" and not stormy:
            return False
        known = self.changes.around([child, parent], trial.step.length)
        return any(abs(_growth(event)) < abs(_growth(other)) + CLEAR for other in known)


def _other_tells_better(before: Effect, after: Effect) -> bool:
    """Of two states, name the unusual one. If neither is, the one that speeds the child up."""
    inside = before.inside[1] + after.inside[1]
    share = inside / max(inside + before.outside[1] + after.outside[1], 1e-6)
    if abs(share - 0.5) > 0.25:
        return share > 0.5
    return max(before, after, key=lambda effect: effect.size).ratio < 1


def _growth(event: DriftEvent) -> float:
    """The log of the factor by which an edge's effect grew stronger."""
    before, after = (
        abs(math.log(side.ratio)) if side and side.ratio else 0.0
        for side in (event.before, event.after)
    )
    return after - before
