"""Ranks causes among changes of state whose order can be trusted, by asking the CTBN.

A transition happened at the rate q. Without a parent's last change the rate would have been q₀,
so that change is owed the share 1 - q₀ / q of it (the attributable fraction). Blame starts at the
symptom's transition and is passed back in those shares. What nothing explains stays where it is.
"""

import heapq
import math
from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np

from ctbn_stream.events.batch import UNKNOWN
from ctbn_stream.events.levels import bounds, held
from ctbn_stream.inference.explain.anomalies import VANISHED
from ctbn_stream.inference.explain.answer import Blame, Findings, Question, Spell
from ctbn_stream.inference.explain.baseline import RAREST, Baselines
from ctbn_stream.inference.explain.links import Links
from ctbn_stream.inference.explain.recording import UNWATCHED, Recording, Times
from ctbn_stream.inference.likelihood import cuts_of
from ctbn_stream.model.components import component_of
from ctbn_stream.model.network import Network
from ctbn_stream.model.terms import terms_of
from ctbn_stream.present import sentences

_PASSED = 0.95
"""The most blame that a transition passes on. The rest ranks it next after its cause."""
_WAITS = 3.0
"""An effect follows its cause within three mean waiting times, 95 times in 100. A change of that
age keeps half of its share."""
_EARLIER = 0.25
"""The weight of a change from before the incident."""
_SYMPTOM = 0.3
"""The weight of the symptom as its own cause, which tells the user little."""
_COINCIDENCE = 0.1
"""A change with no edge takes half of the unexplained blame if its chance to come so soon before,
by coincidence, is this small."""
_NEGLIGIBLE = 1e-3
_MOST_SYMPTOMS = 50


class _Change(NamedTuple):
    time: int
    variable: str
    source: str | None
    """None if the state before it is not known."""
    target: str
    """`VANISHED` where the variable became unknown."""


class _Passed(NamedTuple):
    """A share of one transition's blame."""

    share: float
    ratio: float | None
    """q / q₀, or None for a change that has no edge to the transition."""


class _History(NamedTuple):
    """One variable's changes. The first is to None, and None is also where it is not watched."""

    time: Times
    states: list[str | None]


class Tracer:
    """Follows blame back through the changes of one entity."""

    def __init__(
        self,
        model: Network,
        recording: Recording,
        entity: int,
        baselines: Baselines,
        links: Links,
        question: Question,
    ) -> None:
        self._model, self._recording, self._entity = model, recording, entity
        self._baselines, self._links, self._question = baselines, links, question
        self._name = recording.names.entities[entity] or ""
        self._variables = [name for members in links.variables.values() for name in members]
        self._slack = round(model.resolution * 1e6)
        self._cuts = cuts_of(model)
        self._history = cache(self._read)
        self._terms = cache(lambda name: terms_of(model, name, self._name))

    def findings(self) -> Findings:
        """Returns the blame for the symptom's transition, or for every unusual one."""
        kept: dict[_Change, float] = defaultdict(float)
        strongest: dict[_Change, tuple[float, list[_Change], _Passed | None]] = {}
        for start, weight in self._symptoms():
            # Each entry is minus its blame, the chain of changes to the symptom, and its last hop.
            queue: list[tuple[float, list[_Change], _Passed | None]] = [(-1.0, [start], None)]
            while queue:
                negative, chain, hop = heapq.heappop(queue)
                change, blame = chain[0], -negative
                passed = self._passed(chain) if blame > _NEGLIGIBLE else {}
                left = weight * blame * (1 - sum(p.share for p in passed.values()))
                kept[change] += left
                # Of two chains that bring about as much blame, the longer tells more.
                if left * len(chain) > strongest.get(change, (0,))[0]:
                    strongest[change] = left * len(chain), chain, hop
                for other, part in passed.items():
                    heapq.heappush(queue, (-blame * part.share, [other, *chain], part))
        blames = [self._blame(kept[c], chain, hop) for c, (_, chain, hop) in strongest.items()]
        return Findings(blames, self._spells() if blames else [])

    def _blame(self, weight: float, chain: list[_Change], hop: _Passed | None) -> Blame:
        time, name, _, target = chain[0]
        if target == VANISHED:
            evidence = sentences.vanished(name, time)
        else:
            share = self._baselines[name].shares.get(target, 0) if name in self._baselines else 0
            evidence = sentences.went(name, target, time, share)
            weight *= max(1 - share, RAREST)  # A return to the usual state is seldom the fault.
        shares = {other.variable: part.share for other, part in self._passed(chain).items()}
        parent = max(shares, key=shares.__getitem__) if sum(shares.values()) > 0.5 else None
        if hop:
            effect = chain[1]
            delay = (effect.time - time) / 1e6
            evidence += " " + sentences.led_to(effect.variable, effect.target, delay, hop.ratio)
        elif name == self._question.symptom:
            weight *= _SYMPTOM
        if parent or not hop:
            evidence += " " + (sentences.explained_by(parent, False) or sentences.UNEXPLAINED)
        path = [change.variable for change in chain]
        return Blame(name, self._name, weight, time, path, evidence)

    def _symptoms(self) -> list[tuple[_Change, float]]:
        """Returns the transitions to explain, with their weights."""
        since, until, symptom = self._question[:3]
        if symptom:
            during = self._changes(symptom, since, until)
            nearest = [c for c in during if self._rarity(c)][:1]
            nearest += [c for c in [self._last(symptom, since)] if c and self._rarity(c)]
            # A variable with no clearly usual state can be a symptom in any of them.
            nearest = nearest or [c for c in during if c.source and self._even(c)][:1]
            nearest.sort(key=lambda change: abs(change.time - since))
            return [(c, _EARLIER if c.time < since else 1.0) for c in nearest[:1]]
        found = [c for name in self._variables for c in self._changes(name, since, until)]
        found = [change for change in found if self._rarity(change)]
        length = (until - since) / 1e6
        # Something stands out if its like would seldom be seen in a span of this length.
        if all(self._by_chance(change, length) > _COINCIDENCE for change in found):
            return []
        found.sort(key=lambda change: (-self._rarity(change), change.time, change.variable))
        return [(change, self._rarity(change)) for change in found[:_MOST_SYMPTOMS]]

    def _passed(self, chain: list[_Change]) -> dict[_Change, _Passed]:
        """Returns the shares of the blame that the first change of a chain passes on."""
        change, visited = chain[0], {link.variable for link in chain}
        passed = {c: p for c, p in self._to_parents(change).items() if c.variable not in visited}
        passed = _scaled(passed, 1 - math.prod(1 - p.share for p in passed.values()))
        left = 1 - sum(part.share for part in passed.values())
        chance = self._to_coincidences(change, visited | {c.variable for c in passed}, len(chain))
        passed |= _scaled(chance, left * max((p.share for p in chance.values()), default=0))
        # An alert's own time may be given as the start, so the symptom's causes can be earlier.
        within = len(chain) > 1 and change.time >= self._question.since
        return {
            other: part._replace(share=part.share * _PASSED * (_EARLIER if earlier else 1))
            for other, part in passed.items()
            for earlier in [within and other.time < self._question.since]
        }

    def _to_parents(self, change: _Change) -> dict[_Change, _Passed]:
        variable = self._model.variables.get(change.variable)
        if variable is None or change.target not in variable.states:
            return {}
        lasts = {p: self._cause_before(p, change.time) for p in variable.parents}
        context = {p: last.target if last else None for p, last in lasts.items()}
        rate, passed = self._rate(change, context), {}
        for parent, last in lasts.items():
            if last and rate > 0:
                otherwise = self._rate(change, context | {parent: last.source})
                age = max(change.time - last.time - self._slack, 0) / 1e6
                share = (1 - otherwise / rate) / (1 + (rate * age / _WAITS) ** 2)
                if share > _NEGLIGIBLE:
                    passed[last] = _Passed(share, rate / otherwise if otherwise else math.inf)
        return passed

    def _to_coincidences(
        self, change: _Change, excluded: set[str], depth: int
    ) -> dict[_Change, _Passed]:
        """Weighs unusual changes that no rate accounts for, by how unlikely their timing is.

        They are sought in callees. For the symptom they are sought everywhere, since the history
        may hold no incident like this one.
        """
        callees = self._links.callees.get(component_of(change.variable), set())
        linked = {name for callee in callees for name in self._links.variables.get(callee, ())}
        variable = self._model.variables.get(change.variable)
        parents, passed = variable.parents if variable else [], {}
        searched = self._variables if depth == 1 and self._question.symptom else sorted(linked)
        for name in searched:
            last = None if name in excluded else self._cause_before(name, change.time)
            if not last or not self._rarity(last) or not (last.source or name in linked):
                continue
            if name in parents and last.target in self._baselines[name].shares:
                continue  # The rates have answered for it.
            tries = 1 if name in linked else len(self._variables)
            chance = self._by_chance(last, (abs(change.time - last.time) + self._slack) / 1e6)
            if (share := 1 / (1 + tries * chance / _COINCIDENCE)) > _COINCIDENCE:
                passed[last] = _Passed(share, None)
        return passed

    def _rate(self, change: _Change, context: dict[str, str | None]) -> float:
        """Returns a transition's rate. A state that the model lacks is read as the usual one."""

        def place(name: str, state: str | None) -> int:
            states = self._model.variables[name].states
            return states.index(state if state in states else self._baselines[name].usual)

        jump = place(change.variable, change.source), place(change.variable, change.target)
        return sum(
            float(term.rates[(*(place(p, context[p]) for p in term.parents), *jump)])
            for term in self._terms(change.variable)
        )

    def _by_chance(self, change: _Change, seconds: float) -> float:
        """Returns how many changes like this one the history would put into so many seconds."""
        baseline = self._baselines.get(change.variable)
        if not self._baselines.seconds:  # The model was written by hand, so it has only rates.
            known = baseline and change.target in baseline.shares
            return seconds * self._rate(change, defaultdict(lambda: None)) if known else 0
        seen = baseline.entries.get(change.target, 0) if baseline else 0
        return seconds * (seen + 0.5) / self._baselines.seconds

    def _rarity(self, change: _Change) -> float:
        if change.variable in self._baselines:
            if change.target == VANISHED and not self._baselines.always_known(change.variable):
                return 0.0
            return self._baselines[change.variable].rarity(change.target)
        # A variable that the history lacks is taken to begin in its usual state.
        usual = self._recording.names.default_state or self._first_state(change.variable)
        return 0.0 if change.target in (usual, VANISHED) else -math.log(RAREST)

    def _even(self, change: _Change) -> bool:
        baseline = self._baselines.get(change.variable)
        return baseline is not None and baseline.shares[baseline.usual] < 0.75

    def _first_state(self, name: str) -> str | None:
        return next((s for s in self._history(name).states if s not in (None, VANISHED)), None)

    def _cause_before(self, name: str, time: int) -> _Change | None:
        """Returns the last change, or an unusual one that came later within the resolution."""
        last = self._last(name, time)
        if self._slack and not (last and self._rarity(last)):
            near = self._changes(name, time - self._slack, time + self._slack)
            return next((change for change in near if self._rarity(change)), last)
        return last

    def _last(self, name: str, time: int) -> _Change | None:
        return self._change(name, int(self._history(name).time.searchsorted(time, "right")) - 1)

    def _changes(self, name: str, since: int, until: int) -> list[_Change]:
        rows = range(*self._history(name).time.searchsorted([since, until + 1]))
        return [change for row in rows if (change := self._change(name, row))]

    def _change(self, name: str, row: int) -> _Change | None:
        time, states = self._history(name)
        source, target = states[row - 1] if row else None, states[row]
        if target is None or (target == VANISHED and source is None):
            return None
        return _Change(int(time[row]), name, None if source == VANISHED else source, target)

    def _read(self, name: str) -> _History:
        track = self._recording.track(self._entity, name)
        labels = [VANISHED, *self._recording.labels(name)[1:]]
        ids = track.state.astype(np.int64)
        if cut := self._cuts.get(name):
            numbers = ~np.isnan(track.value)
            reached = np.searchsorted(bounds(cut), track.value[numbers], side="right")
            levels = held((reached // 2).astype(np.int8), ((reached + 1) // 2).astype(np.int8))
            ids[numbers] = len(labels) + levels.astype(np.int64)
            labels += cut.states
        else:
            ids[(ids == UNKNOWN) & ~np.isnan(track.value)] = UNWATCHED
        rows = np.flatnonzero(np.diff(ids, prepend=UNWATCHED - 1))
        states = [None if i == UNWATCHED else labels[i] for i in ids[rows].tolist()]
        return _History(track.time[rows], states)

    def _spells(self) -> list[Spell]:
        """Returns the unusual stays of the incident, and of as long a time before it."""
        since, until = self._question[:2]
        spells = []
        for name in self._variables:
            times = np.append(self._history(name).time, until)
            first, last = times[:-1].searchsorted([2 * since - until, until], side="right")
            for row in range(first - 1, last):
                if (change := self._change(name, row)) and self._rarity(change):
                    start, end = change.time / 1e6, min(int(times[row + 1]), until) / 1e6
                    spells.append(Spell(name, self._name, change.target, start, end))
        return spells


def _scaled(passed: dict[_Change, _Passed], total: float) -> dict[_Change, _Passed]:
    """Returns the shares in the same proportions, so that they add up to `total`."""
    factor = total / (sum(part.share for part in passed.values()) or 1)
    return {change: part._replace(share=part.share * factor) for change, part in passed.items()}
