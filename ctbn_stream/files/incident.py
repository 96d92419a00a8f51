"""Explains an incident in a body of events, against a model or against the rest of the events."""

from ctbn_stream.config import Config
from ctbn_stream.errors import InputError
from ctbn_stream.events.batch import END, Batch
from ctbn_stream.events.cuts import KnownCuts
from ctbn_stream.events.names import Names
from ctbn_stream.inference.explain.answer import Explanation
from ctbn_stream.inference.explain.links import with_calls, with_new_edges
from ctbn_stream.inference.explain.ranking import check_names, explain, make_question
from ctbn_stream.inference.explain.recording import without
from ctbn_stream.inference.likelihood import cuts_of
from ctbn_stream.learner import all_of
from ctbn_stream.learning.fit import fit
from ctbn_stream.model.network import Network

_RECENT = 4
"""The latest quarter of the time before an incident is searched for new edges."""


def cuts_for_reading(model: Network | None) -> KnownCuts:
    """Returns the cuts of the variables whose numbers the model knows only as states.

    The others are read as numbers, to be judged against the model's quantiles.
    """
    if model is None:
        return {}
    cuts = cuts_of(model).items()
    return {name: cut for name, cut in cuts if cut and not model.variables[name].quantiles}


def explain_events(
    events: Batch,
    names: Names,
    config: Config,
    *,
    since: object,
    until: object = None,
    symptom: str | None = None,
    entity: str | None = None,
    model: Network | None = None,
) -> Explanation:
    """Explains an incident. With no `model`, it learns one from the events outside the incident."""
    times = events.time[events.variable != END]
    if not len(times):
        raise InputError("there are no events")
    question = make_question(since, until, symptom, entity, (int(times.min()), int(times.max())))
    check_names(question, names, model)
    if model is None:
        own = None if entity is None else names.find_entity(entity)
        history = without(events, names, question.since, question.until, own)
        model = fit(all_of(history, names.copy(), config), config)
        if not model.variables or model.start == model.end:
            raise InputError(
                "the incident takes up all the data, so there is no history to judge it against: "
                "give more data, a shorter span, or a model"
            )
        model = with_new_edges(model, _recent_edges(history, names, config, model, question.since))
    return explain(with_calls(model, config.model.calls), events, names, question)


def _recent_edges(
    history: Batch, names: Names, config: Config, model: Network, since: int
) -> list[tuple[str, str]]:
    """Returns the edges that spells shortly before the incident show, if the data is polled."""
    if not any(variable.quantiles for variable in model.variables.values()):
        return []
    start = since - (since - int(history.time.min())) // _RECENT
    recent = history.take((history.time >= start) & (history.time < since))
    edges = fit(all_of(recent, names.copy(), config), config).edges
    return [(e.parent, e.child) for e in edges if e.spells is not None and e.probability > 0.9]
