"""Finds the polled variables of one entity that left their usual band, or vanished."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.events.batch import UNKNOWN
from ctbn_stream.inference.explain.answer import Question, Spell
from ctbn_stream.inference.explain.baseline import RAREST, Baseline, Baselines, Side, Values
from ctbn_stream.inference.explain.links import Links
from ctbn_stream.inference.explain.recording import Recording, Times, Track
from ctbn_stream.present import sentences

VANISHED = "no data"

LEAD_IN = 120
"""The polls before the incident that show what was unusual already."""
_SETTLED = 0.25
"""The quantile of those polls' scores that is subtracted. So a variable that moved off its old
baseline long ago scores nothing, and an alert may be up to 90 polls late."""
_MOST_POLLS = 500
"""A longer incident is looked at this many times, evenly spaced."""
_RECEDED, _LEFTOVER = 0.75, 0.2
"""A spell that began before the incident, and has fallen back to this part of its distance by the
end, is left over from earlier trouble. It keeps this part of its strength."""


class Anomaly(NamedTuple):
    """How unusual one variable was during the incident."""

    variable: str
    state: str
    """`high`, `low`, `no data`, or a label."""
    strength: float
    """The mean score of the incident's polls."""
    sustained: float
    """The greatest sum of scores over two or more polls in a row."""
    onset: int
    evidence: str
    spells: list[Spell]


class _Polls(NamedTuple):
    """The times at which an entity is looked at: first the lead-in, and then the incident."""

    times: Times
    first: int
    step: int
    entity: str


def find_anomalies(
    recording: Recording, entity: int, baselines: Baselines, links: Links, question: Question
) -> dict[str, Anomaly]:
    """Returns the variables that were unusual at some poll of the incident."""
    polls = _polls(recording, entity, question)
    if polls.first == len(polls.times):
        return {}
    found = {}
    for members in links.variables.values():
        tracks = {v: recording.track(entity, v).at(polls.times) for v in members if v in baselines}
        steady = [v for v in tracks if baselines.always_known(v)]
        gone = np.mean([tracks[v].missing for v in steady], axis=0) if steady else 0
        for name, track in tracks.items():
            options = [*_as_number(name, track, baselines[name], polls)]
            options += _as_label(name, track, recording.labels(name), baselines[name], polls)
            if name in steady and track.missing.any():
                # One series that is missing says little, and a whole component says much.
                scores = track.missing * gone * -math.log(RAREST)
                options.append(_anomaly(name, VANISHED, scores, polls))
            if best := max(filter(None, options), key=lambda a: a.strength, default=None):
                found[name] = best
    return found


def _polls(recording: Recording, entity: int, question: Question) -> _Polls:
    """Takes the last report within each step. Time in which no entity was heard has no polls."""
    step = recording.step(entity) or max(question.until - question.since, 1)
    start = question.since - LEAD_IN * step
    heard = recording.events.time
    heard = np.unique(heard[(heard >= start) & (heard <= question.until)])
    first = int(heard.searchsorted(question.since))
    wide = max(step, (question.until - question.since) // _MOST_POLLS)
    lead_in, incident = _thinned(heard[:first], step), _thinned(heard[first:], wide)
    name = recording.names.entities[entity] or ""
    return _Polls(np.concatenate([lead_in, incident]), len(lead_in), wide, name)


def _thinned(times: Times, step: int) -> Times:
    if not len(times):
        return times
    # The margin keeps polls that are a little less than a step apart in their own slots.
    slots = (times[-1] - times + step // 4) // step
    return times[np.append(np.diff(slots) != 0, True)]


def _as_number(
    name: str, track: Track, baseline: Baseline, polls: _Polls
) -> Iterator[Anomaly | None]:
    for side in baseline.sides:
        scores = side.score(track.value)
        if not scores[polls.first :].any():
            continue
        state, known = "high" if side.sign > 0 else "low", ~np.isnan(track.value)
        if anomaly := _anomaly(name, state, scores, polls, known):
            peak = float(track.value[polls.first + scores[polls.first :].argmax()])
            share = side.share_beyond(peak)
            evidence = sentences.left_band(name, anomaly.onset, side.centre, peak, share)
            factor = _LEFTOVER if _left_over(side, track.value, polls.first) else 1
            yield anomaly._replace(strength=anomaly.strength * factor, evidence=evidence)


def _left_over(side: Side, values: Values, first: int) -> bool:
    """Asks for two polls before the incident, since one can cover its start."""
    distances = side.distance(values)
    before, during = distances[max(first - 2, 0) : first], distances[first:]
    began = len(before) == 2 and before.min() > side.reach
    return bool(began and during[~np.isnan(during)][-1] < _RECEDED * before.max())


def _as_label(
    name: str, track: Track, labels: list[str | None], baseline: Baseline, polls: _Polls
) -> Iterator[Anomaly | None]:
    words = track.state[polls.first :][np.isnan(track.value[polls.first :])]
    for state in np.unique(words[words > UNKNOWN]).tolist():
        label = labels[state] or ""
        scores = (track.state == state) * baseline.rarity(label)
        if anomaly := _anomaly(name, label, scores, polls, track.state > UNKNOWN):
            share = baseline.shares.get(label, 0)
            yield anomaly._replace(evidence=sentences.went(name, label, anomaly.onset, share))


def _anomaly(
    name: str, state: str, scores: Values, polls: _Polls, known: NDArray[np.bool_] | None = None
) -> Anomaly | None:
    lead_in = (
        scores[: polls.first] if known is None else scores[: polls.first][known[: polls.first]]
    )
    if len(lead_in):
        scores = np.maximum(scores - np.quantile(lead_in, _SETTLED), 0)
    if not scores[polls.first :].any():
        return None
    edges = np.flatnonzero(np.diff(scores > 0, prepend=False, append=False)).reshape(-1, 2)
    runs = [(a, b) for a, b in edges.tolist() if b > polls.first]
    sums = [float(scores[max(a, polls.first) : b].sum()) for a, b in runs]
    times = [*polls.times.tolist(), int(polls.times[-1])]
    onset = times[runs[int(np.argmax(sums))][0]]
    spells = [
        Spell(name, polls.entity, state, times[a] / 1e6, times[b] / 1e6) for a, b in edges.tolist()
    ]
    sustained = max((float(scores[a:b].sum()) for a, b in runs if b - a > 1), default=0.0)
    evidence = sentences.vanished(name, onset)
    strength = float(scores[polls.first :].mean())
    return Anomaly(name, state, strength, sustained, onset, evidence, spells)
