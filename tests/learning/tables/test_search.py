import math
import random

import pytest

from ctbn_stream.config.load import make_config
from ctbn_stream.errors import InputError
from ctbn_stream.learner import StreamLearner
from ctbn_stream.learning.fit import search_mode
from tests.support.events import SECOND, batch_of, data_of, edges_of, model_of

PARENTS = {"a": "", "b": "a", "c": "ab", "d": "e", "e": "d", "f": "", "g": "", "h": "", "i": "h"}
EDGES = {(parent, child) for child, parents in PARENTS.items() for parent in parents}
SMALL = {"model.memory": "256KiB", "model.pool": 3}


def sample(seed, parents=PARENTS, size=8000, factor=5):
    """Each parent that is on makes its child turn on `factor` times as fast."""
    rng, time = random.Random(seed), 0.0
    on = dict.fromkeys(parents, False)
    events = [(0, "", name, "off") for name in on]
    while len(events) < size:
        rates = [1 if on[v] else 0.3 * factor ** sum(on[p] for p in parents[v]) for v in on]
        time += rng.expovariate(sum(rates))
        (name,) = rng.choices(list(on), rates)
        on[name] = not on[name]
        events.append((round(time * SECOND), "", name, "on" if on[name] else "off"))
    return events


@pytest.mark.parametrize("search", ["exhaustive", "greedy"])
@pytest.mark.parametrize("score", ["bayes", "bic"])
def test_a_network_with_a_cycle_is_recovered(search, score):
    model = model_of(sample(0), {"model.search": search, "model.score": score})
    assert edges_of(model) == EDGES
    assert all(edge.probability > 0.99 for edge in model.edges)


def test_the_unit_of_time_changes_nothing_but_the_rates():
    events = sample(1, size=700)
    seconds, days = model_of(events), model_of([(t * 86400, *rest) for t, *rest in events])
    assert edges_of(seconds) == edges_of(days) != set()
    assert [e.evidence for e in days.edges] == pytest.approx([e.evidence for e in seconds.edges])
    for slow, fast in zip(days.variables["b"].cims, seconds.variables["b"].cims, strict=True):
        assert slow.rates[0][1] * 86400 == pytest.approx(fast.rates[0][1])


@pytest.mark.parametrize("size", [60, 600, 6000])
def test_independent_variables_get_no_edges(size):
    for seed in range(5):
        assert model_of(sample(seed, dict.fromkeys("abcdefghij", ""), size)).edges == []


def test_evidence_and_probability_follow_from_the_families_scores():
    events = sample(2, {"a": "", "b": "", "c": "ab"}, size=300, factor=3)

    def score(parents):
        settings = {"forbidden_edges": ["* -> *"], "required_edges": [f"{p}->c" for p in parents]}
        return model_of(events, {"model": settings, "model.edge_penalty": 0}).variables["c"].score

    scores = {parents: score(parents) for parents in ("", "a", "b", "ab")}
    best = max(scores, key=scores.get)
    edges = [e for e in model_of(events, {"model.edge_penalty": 0}).edges if e.child == "c"]
    assert "".join(edge.parent for edge in edges) == best != ""
    for edge in edges:
        weights = {parents: math.exp(s - scores[best]) for parents, s in scores.items()}
        share = sum(w for parents, w in weights.items() if edge.parent in parents)
        assert edge.probability == pytest.approx(share / sum(weights.values()))
        assert edge.evidence == pytest.approx(scores[best] - scores[best.replace(edge.parent, "")])


def test_required_edges_win_over_forbidden_ones_and_over_max_parents():
    settings = {
        "required_edges": ["g -> f", "h -> f", ["i", "f"]],
        "forbidden_edges": ["? -> f", "a->*"],
    }
    model = model_of(sample(3), {"model": settings})
    required = {(edge.parent, edge.child) for edge in model.edges if edge.required}
    assert required == {("g", "f"), ("h", "f"), ("i", "f")}
    assert edges_of(model) - required == {edge for edge in EDGES if edge[0] != "a"}


def test_too_many_required_parents_is_a_clear_error():
    events = sample(0, {f"v{i}": "" for i in range(40)}, size=400)
    with pytest.raises(InputError, match=r"model\.required_edges gives 'v0' 39 parents"):
        model_of(events, {"model.required_edges": ["* -> v0"]})


def test_a_pool_takes_over_where_all_families_do_not_fit():
    events, config = sample(4), make_config(SMALL)
    assert search_mode(data_of(events, config), config) == "pool"
    pooled, full = model_of(events, SMALL), model_of(events)
    assert pooled.variables == full.variables
    assert edges_of(pooled) == EDGES


@pytest.mark.parametrize("step", [97, 5000])
def test_a_pool_on_a_log_shorter_than_the_window(step):
    config = make_config(SMALL, {"window": {"pane": 100, "recent": 100, "reference": 9000}})
    events, learner = sample(5), StreamLearner(config)
    for first in range(0, len(events), step):
        learner.add(batch_of(events[first : first + step], learner.names))
        learner.advance(learner.latest)
    snapshot = learner.snapshot(everything=True)
    model = snapshot.model()
    assert snapshot.data.trajectory.changes.size == 256 * 1024 // 8 // 15
    assert edges_of(model) == EDGES
    assert model.variables["b"] == model_of(events).variables["b"]
