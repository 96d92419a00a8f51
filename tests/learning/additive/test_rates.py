"""The rates that are learned, and what the model does not depend on."""

import random as plain_random

import numpy as np
import pytest

from benchmarks.networks import learned, network, sample_batch
from ctbn_stream import Model
from ctbn_stream.config.load import make_config
from ctbn_stream.events.names import Names
from ctbn_stream.learner import StreamLearner
from ctbn_stream.learning.additive import parents, rates
from ctbn_stream.model.additive import Additive, Effect
from ctbn_stream.model.document import dumps
from ctbn_stream.model.network import Variable
from tests.support.alarms import ALARMS, alarm_events, followers, onsets
from tests.support.events import SECOND, batch_of, edges_of, model_of

CONFIG = make_config({"events.default_state": "0"})
LEVELS = [[0, 0.2, 0.1], [1, 0, 0.2], [0.5, 0.5, 0]]


def three_states():
    """While a is 2, b goes from 0 to 2 more. While a is 1, b goes from 1 to 0 more."""
    effects = [
        Effect("a", "1", [[0, 0, 0], [3, 0, 0], [0, 0, 0]]),
        Effect("a", "2", [[0, 0, 1], [0, 0, 0], [0, 0, 0]]),
    ]
    states = ["0", "1", "2"]
    return Model(
        variables={
            "a": Variable(states, [], additive=Additive(LEVELS)),
            "b": Variable(states, ["a"], additive=Additive(LEVELS, effects)),
        }
    )


def pair(seed=0):
    random = np.random.default_rng(seed)
    a = onsets(random, [5, 20, 80, 200])
    b = np.vstack([onsets(random, [50] * 4), followers(random, a, 0.5, 5)])
    return alarm_events(random, {"a": a, "b": b, "c": onsets(random, [20] * 4)})


@pytest.mark.parametrize("sample", [10**6, 1500], ids=["all jumps", "a sample"])
@pytest.mark.parametrize("settings", [{"events.default_state": "0"}, {"model.rates": "additive"}])
def test_the_rates_of_several_states_are_recovered(monkeypatch, sample, settings):
    monkeypatch.setattr(parents, "_JUMPS", sample)
    monkeypatch.setattr(parents, "_FEWEST_JUMPS", 1)
    truth, config = three_states(), make_config(settings)
    model = learned(*sample_batch(truth, 20_000, entities=5, config=config), config)
    assert model.arcs() == [("a", "b")]
    found, true = model.variables["b"].additive, truth.variables["b"].additive
    for state in "012":
        assert found.rates({"a": state}) == pytest.approx(true.rates({"a": state}), rel=0.12)


def test_with_no_parents_the_rates_are_those_of_the_table():
    truth = network({"a": []}, lambda *_: [[0, 0.1], [2, 0]])
    table = make_config({"events.default_state": "0", "model.rates": "table"})
    one, other = (learned(*sample_batch(truth, 500, config=c), c) for c in (CONFIG, table))
    expected = np.array(other.variables["a"].cims[0].rates)
    assert one.variables["a"].additive.base_rates() == pytest.approx(expected, rel=0.005)


def test_each_entity_has_its_own_base_rate_and_a_new_one_gets_their_mean():
    form = model_of(pair(), ALARMS).variables["a"].additive
    for entity, count in (("e2", 80), ("e3", 200)):
        assert form.base_rates(entity)[0, 1] == pytest.approx(count / 100_000, rel=0.25)
    assert form.base_rates("new")[0, 1] == pytest.approx(305 / 4 / 100_000, rel=0.25)


def test_the_entities_that_differ_most_are_the_ones_listed(monkeypatch):
    monkeypatch.setattr(rates, "_ENTITY_FACTORS", 6)
    assert list(model_of(pair(), ALARMS).variables["a"].additive.entities) == ["e3"]


@pytest.mark.parametrize("scale", [1000, 10**7], ids=["slower", "past the overflow"])
def test_another_unit_of_time_gives_the_same_graph(scale):
    events = [(t, f"{e}-{copy}", v, s) for t, e, v, s in pair() for copy in range(2)]
    model = model_of(events, ALARMS)
    slow = model_of([(time * scale, *rest) for time, *rest in events], ALARMS)
    assert edges_of(slow) == edges_of(model) == {("a", "b")}
    assert slow.edges[0].evidence == pytest.approx(model.edges[0].evidence, rel=1e-3)


def test_ids_and_batches_make_no_difference():
    settings = ALARMS | {"events.forget_after": 1500}
    events, config = sorted(pair()), make_config(settings)
    names = Names(config.limits, "off")
    batch_of(plain_random.Random(0).sample(events, len(events)), names)
    learner = StreamLearner(config, names)
    for first in range(0, len(events), 97):
        learner.add(batch_of(events[first : first + 97], names))
        learner.advance(learner.latest)
    model = model_of(events, settings)
    assert edges_of(model) == {("a", "b")}
    assert dumps(learner.snapshot(everything=True).model()) == dumps(model)


def test_the_event_that_brings_an_entity_is_no_evidence():
    random, events = np.random.default_rng(0), []
    for entity in range(1500):
        alarms = {name: onsets(random, [1.0]) / [1, 100] for name in "abc"}
        events += [(t, f"e{entity}", v, s) for t, _, v, s in alarm_events(random, alarms)]
    assert not model_of(events, ALARMS).edges


@pytest.mark.parametrize("seed", range(40))
def test_any_small_stream_gives_a_valid_model(seed):
    """With ties, blips, unknown states, ends, and variables that never move."""
    random = plain_random.Random(seed)
    events = [(0, "x", "a", random.choice(["off", "on", None]))] + [
        (
            random.randrange(random.choice([1, 5, 60])) * SECOND,
            random.choice("xyz"),
            random.choice(["a", "a", "b", "b", "b", "c", None]),
            random.choice(["off", "off", "on", "on", "worse", None]),
        )
        for _ in range(random.choice([0, 3, 30, 300]))
    ]
    settings = {"model.rates": "additive", "model.edge_penalty": random.choice([0, "auto"])}
    settings |= ALARMS if seed % 2 else {}
    settings |= {"model.required_edges": ["* -> b"]} if seed % 3 else {}
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        model = model_of(events, settings)
    assert Model.from_json(model.to_json()) == model
