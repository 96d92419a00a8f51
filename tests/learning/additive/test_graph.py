"""Which edges additive rates find, and which they do not."""

import numpy as np
import pytest

from benchmarks.networks import learned, network, quiet_network, random_graph, sample_batch
from ctbn_stream.config.load import make_config
from tests.support.alarms import ALARMS, alarm_events, followers, in_bursts, onsets
from tests.support.events import edges_of, model_of

CONFIG = make_config({"events.default_state": "0"})


def relearned(truth, duration, entities=5, config=CONFIG):
    return learned(*sample_batch(truth, duration, entities=entities, config=config), config)


def chain(seed=0):
    """a triggers b, which triggers c. d is on its own."""
    random = np.random.default_rng(seed)
    a, b, c, d = (onsets(random, [40] * 10) for _ in range(4))
    b = np.vstack([b, followers(random, a, 0.5, 5)])
    c = np.vstack([c, followers(random, b, 0.5, 5)])
    return alarm_events(random, {"a": a, "b": b, "c": c, "d": d})


@pytest.mark.parametrize(
    ("entities", "each", "spread", "cycle", "burst"),
    [
        pytest.param(10, 50, 0, 1, 1, id="alike"),
        pytest.param(30, 20, 2, 1, 1, id="unlike entities"),
        pytest.param(600, 1, 2, 1, 1, id="many quiet entities"),
        pytest.param(10, 200, 1, 9, 1, id="load cycle"),
        pytest.param(10, 20, 1, 1, 4, id="bursts"),
    ],
)
def test_independent_alarms_get_no_edges(entities, each, spread, cycle, burst):
    random = np.random.default_rng(1)
    activity = random.lognormal(0, spread, entities)
    activity *= each / activity.mean()
    alarms = {
        f"v{v}": in_bursts(random, onsets(random, activity, cycle=cycle), burst, 200)
        for v in range(8)
    }
    model = model_of(alarm_events(random, alarms), ALARMS)
    assert (model.edges, model.together) == ([], [])


def test_a_chain_of_triggers_has_no_shortcut_and_no_reverse():
    model = model_of(chain(), ALARMS)
    assert edges_of(model) == {("a", "b"), ("b", "c")}
    assert all(edge.evidence > 100 and edge.probability == 0.5 for edge in model.edges)


def test_a_trigger_is_found_when_the_parent_is_off_again():
    random = np.random.default_rng(2)
    a = onsets(random, [40] * 10)
    b = np.vstack([onsets(random, [40] * 10), followers(random, a, 0.3, 30)])
    assert edges_of(model_of(alarm_events(random, {"a": a, "b": b}, 0), ALARMS)) == {("a", "b")}


def test_a_weak_reverse_within_bursts_is_no_edge():
    random = np.random.default_rng(3)
    a = in_bursts(random, onsets(random, [30] * 10), 4, 100)
    b = followers(random, a, 0.9, 3)
    a = np.vstack([a, followers(random, b, 0.3, 3)])
    events = alarm_events(random, {"a": a, "b": b}, 1)
    assert edges_of(model_of(events, ALARMS)) == {("a", "b")}
    one_way = ALARMS | {"model.forbidden_edges": ["a -> b"]}
    assert edges_of(model_of(events, one_way)) == {("b", "a")}


def test_an_additive_network_with_many_parents_is_recovered():
    graph = random_graph(12, 4, seed=4) | {"hub": [f"x{v}" for v in range(10)]}
    truth = network(graph, lambda _, u: [[0, 0.005 + 0.1 * sum(u)], [1, 0]])
    assert set(relearned(truth, 5000).arcs()) == set(truth.arcs())


@pytest.mark.parametrize(
    "rates",
    [
        pytest.param(lambda u: [[0, 0.5 - 0.4 * u], [1, 0]], id="slower onset"),
        pytest.param(lambda u: [[0, 0.3], [1 + 3 * u, 0]], id="faster recovery"),
        pytest.param(lambda u: [[0, 0.3], [1 - 0.75 * u, 0]], id="slower recovery"),
    ],
)
def test_any_kind_of_effect_is_an_edge(rates):
    truth = network({"a": [], "b": ["a"], "c": []}, lambda _, u: rates(sum(u)))
    assert relearned(truth, 1000).arcs() == [("a", "b")]


def test_a_cycle_with_a_weak_and_a_strong_side_keeps_both():
    def rates(name, u):
        return [[0, 0.05 * {"a": 2, "b": 30}[name] ** u[0]], [1, 0]]

    truth = network({"a": ["b"], "b": ["a"]}, rates)
    model = relearned(truth, 5000)
    weak, strong = model.edges
    assert set(model.arcs()) == set(truth.arcs())
    assert weak.evidence < strong.evidence / 10


def test_a_slow_parent_of_everything_is_not_taken_for_load():
    def rates(name, u):
        return [[0, 0.002], [0.004, 0]] if name == "deploy" else [[0, 0.02 + 0.1 * u[0]], [1, 0]]

    truth = network({"deploy": []} | {f"v{v}": ["deploy"] for v in range(5)}, rates)
    assert set(relearned(truth, 20_000, entities=1).arcs()) == set(truth.arcs())


def test_more_variables_than_the_pool_holds():
    truth = quiet_network(80, seed=5)
    assert set(relearned(truth, 5000).arcs()) == set(truth.arcs())


def test_more_parents_than_the_pool_holds():
    random = np.random.default_rng(6)
    alarms = {f"v{v}": onsets(random, [60]) for v in range(45)}
    alarms["child"] = followers(random, np.vstack(list(alarms.values())), 0.6, 0.3)
    model = model_of(alarm_events(random, alarms, 1), ALARMS)
    assert len(model.variables["child"].parents) == 45


def test_required_and_forbidden_edges():
    settings = {"model.required_edges": ["d -> a"], "model.forbidden_edges": ["* -> b"]}
    model = model_of(chain(), ALARMS | settings)
    assert edges_of(model) == {("d", "a"), ("b", "c")}
    required, found = model.edges
    assert (required.required, found.required) == (True, False)
    assert required.evidence < 0


def test_the_edge_penalty_comes_off_the_evidence_and_the_score():
    low, high = (model_of(chain(), ALARMS | {"model.edge_penalty": p}) for p in (30, 50))
    assert low.edges[0].evidence - high.edges[0].evidence == pytest.approx(20)
    assert low.variables["b"].score - high.variables["b"].score == pytest.approx(20)
    assert not model_of(chain(), ALARMS | {"model.edge_penalty": 1e6}).edges
