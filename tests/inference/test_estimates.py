import pytest
from scipy import stats

from benchmarks.networks import learned, random_network, sample_batch
from tests.support.models import rates_in, shop


def test_expected_and_most_likely_rates():
    first = shop().estimates("db")[0]
    assert first[:4] == ({"disk": "ok"}, "ok", "slow", 0.005)
    assert first.max_likelihood == 29 / 5950
    posterior = stats.gamma(1 + 29, scale=1 / (50 + 5950))
    assert (first.low, first.high) == pytest.approx(posterior.interval(0.95))


def test_additive_rates_have_a_base_and_what_each_parent_adds():
    assert [(row.given, row.rate) for row in shop().estimates("page")] == [
        ({}, 0.001),
        ({"db": "slow"}, 0.05),
        ({"disk": "full"}, 0.02),
        ({}, 0.025),
    ]


def test_intervals_hold_the_true_rate_19_times_in_20():
    inside = []
    for seed in range(6):
        truth = random_network(5, states=3, seed=seed)
        model = learned(*sample_batch(truth, 2000, seed=seed))
        for name, variable in model.variables.items():
            if variable.parents == truth.variables[name].parents:
                for row in model.estimates(name):
                    rate = rates_in(truth, name, row.given)[int(row.source), int(row.target)]
                    inside.append(row.low <= rate <= row.high)
    assert len(inside) > 400
    assert 0.92 < sum(inside) / len(inside) < 0.98


def test_networkx():
    graph = shop().to_networkx()
    assert set(graph.edges) == set(shop().arcs())
    assert graph.edges["disk", "db"] == {"evidence": 57.2, "probability": 1}
    assert graph.nodes["db"] == {"states": ["ok", "slow"]}
