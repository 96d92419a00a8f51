import numpy as np
import pytest

from ctbn_stream.learning import ties
from tests.support.alarms import ALARMS, alarm_events, followers, onsets, sampled
from tests.support.events import SECOND, edges_of, model_of

KINDS = pytest.mark.parametrize("rates", ["table", "additive"])


def pairs_of(model):
    return [pair.variables for pair in model.together]


def twins(random, share=1.0):
    """b copies that share of a's alarms, to the instant. c is on its own."""
    alarms = {name: onsets(random, [60] * 5) for name in "ac"}
    events = sorted(alarm_events(random, alarms), key=lambda event: (event[1:3], event[0]))
    own = [event for event in events if event[2] == "a"]
    copied = np.repeat(random.random(len(own) // 2) < share, 2)
    return events + [(t, e, "b", s) for (t, e, _, s), yes in zip(own, copied, strict=True) if yes]


@KINDS
def test_twins_move_together_and_get_no_edge(rates):
    events = twins(np.random.default_rng(0))
    model = model_of(events, ALARMS | {"model.rates": rates})
    assert (pairs_of(model), model.edges) == ([("a", "b")], [])
    changes = sum(event[2] == "a" for event in events)
    assert changes - 5 <= model.together[0].count <= changes
    assert model.together[0].expected < changes / 20


def test_shared_instants_make_no_additive_edge():
    random = np.random.default_rng(1)
    a = onsets(random, [300] * 5)
    b = np.vstack([followers(random, a, 0.8, 0), onsets(random, [20] * 5)])
    model = model_of(alarm_events(random, {"a": a, "b": b}, 60), ALARMS)
    assert (pairs_of(model), model.edges) == ([("a", "b")], [])


def test_a_sample_of_the_instants_finds_them_too(monkeypatch):
    monkeypatch.setattr(ties, "_MOST_PRODUCTS", 500)
    assert pairs_of(model_of(twins(np.random.default_rng(2), 0.5), ALARMS)) == [("a", "b")]


@KINDS
@pytest.mark.parametrize(("each", "duration"), [(20, 600), (300, 300)], ids=["quiet", "busy"])
def test_ties_on_a_grid_are_chance_unless_an_effect_is_faster_than_it(rates, each, duration):
    random = np.random.default_rng(3)
    alarms = {name: onsets(random, each * np.geomspace(0.1, 2, 12), cycle=4) for name in "abcde"}
    settings = ALARMS | {"model.rates": rates}
    model = model_of(sampled(alarm_events(random, alarms, duration), 300), settings)
    assert model.ties > 20
    assert not model.together

    alarms["b"] = followers(random, alarms["a"], 0.9, 5)
    model = model_of(sampled(alarm_events(random, alarms, duration), 300), settings)
    assert pairs_of(model) == [("a", "b")]


def test_an_effect_that_is_slower_than_the_grid_is_an_edge():
    random = np.random.default_rng(4)
    a = onsets(random, [100] * 5)
    events = alarm_events(random, {"a": a, "b": followers(random, a, 0.9, 20)}, 60)
    model = model_of(sampled(events, 1), ALARMS)
    assert (edges_of(model), model.together) == ({("a", "b")}, [])


def test_first_reports_are_not_changes():
    events = [(e * SECOND, f"e{e}", name, "on") for e in range(50) for name in "ab"]
    assert not model_of(events, ALARMS).together
