import math

import msgspec
import numpy as np
import pytest
from scipy.linalg import expm

from benchmarks.networks import network, random_network
from ctbn_stream.errors import InputError
from ctbn_stream.inference import forecast, sampled_forecast
from tests.support.models import dense_joint, shop


def by_dense_exponential(model, horizon, given, entity=None, stop=None):
    joint, rates = dense_joint(model, entity)
    start = np.ones(len(joint))
    for i, states in enumerate(joint):
        for name, variable in model.variables.items():
            initial = variable.initial or [1] * len(variable.states)
            chance = initial[variable.states.index(states[name])]
            start[i] *= given[name] == states[name] if name in given else chance
        if stop and states[stop[0]] == stop[1]:
            rates[i] = 0
    end = start / start.sum() @ expm(rates * horizon)
    return {
        name: {s: end[[states[name] == s for states in joint]].sum() for s in variable.states}
        for name, variable in model.variables.items()
    }


def assert_close(found, expected, error):
    assert list(found) == list(expected)
    for name in expected:
        assert found[name] == pytest.approx(expected[name], abs=error)


def ring(size, rates):
    return network({f"x{i}": [f"x{(i - 1) % size}"] for i in range(size)}, rates)


@pytest.fixture
def little_work(monkeypatch):
    monkeypatch.setattr(sampled_forecast, "_WORK", 1e6)


@pytest.mark.parametrize("model", [shop(), random_network(4, states=3, seed=2)])
def test_amalgamation_is_the_joint_matrix(model):
    assert model.amalgamate().rates.toarray() == pytest.approx(dense_joint(model)[1])


def test_amalgamation_takes_ancestors_and_has_a_limit():
    assert shop().amalgamate(["db"])[:2] == (["disk", "db"], (2, 2))
    with pytest.raises(InputError, match="fewer ancestors"):
        random_network(70).amalgamate()


@pytest.mark.parametrize("horizon", [0, 0.01, 0.8, 30, 5000])
@pytest.mark.parametrize("seed", range(3))
def test_against_a_dense_exponential(seed, horizon):
    model, given = random_network(4, 3, states=3, seed=seed), {"x0": "2", "x2": "0"}
    answer = model.forecast(horizon, given, reach=[("x2", 1), ("x0", 2)])
    assert_close(answer.states, by_dense_exponential(model, horizon, given), 1e-9)
    stopped = by_dense_exponential(model, horizon, given, stop=("x2", "1"))
    assert answer.reach == {"x2": {"1": pytest.approx(stopped["x2"]["1"])}, "x0": {"2": 1}}
    assert not answer.error


@pytest.mark.parametrize("entity", [None, "noisy", "new"])
def test_additive_rates_against_a_dense_exponential(entity):
    answer = shop().forecast("2m", {"page": "off", "db": None}, entity=entity)
    assert_close(answer.states, by_dense_exponential(shop(), 120, {"page": "off"}, entity), 1e-9)


def test_against_pyagrum():
    ctbn = pytest.importorskip("pyagrum.ctbn")
    import pyagrum

    model, theirs = random_network(4, states=3, seed=4), ctbn.CTBN()
    for name, variable in model.variables.items():
        theirs.add(pyagrum.LabelizedVariable(name, name, variable.states))
    for parent, child in model.arcs():
        theirs.addArc(parent, child)
    for name, variable in model.variables.items():
        for cim in variable.cims:
            for (x, to), rate in np.ndenumerate(cim.rates):
                cell = {**cim.given, f"{name}#i": str(x), f"{name}#j": str(to)}
                theirs.CIM(name)[cell] = float(rate)
    inference = ctbn.SimpleInference(theirs)
    for horizon in (0.3, 4):
        inference.makeInference(t=horizon)
        for name, chances in model.forecast(horizon).states.items():
            assert list(chances.values()) == pytest.approx(inference.posterior(name).tolist())


def test_stiff_rates_and_a_long_horizon_keep_their_digits():
    def rates(name, context):
        return [[0, 1e9], [3e9, 0]] if name == "fast" else [[0, 4e-9 * context[0]], [0, 0]]

    model = network({"fast": [], "slow": ["fast"]}, rates)
    answer = model.forecast(1e9, {"slow": 0}, reach=[("slow", 1)])
    assert answer.states["fast"]["1"] == pytest.approx(0.25, rel=1e-9)
    assert answer.states["slow"]["0"] == pytest.approx(math.exp(-1), rel=1e-9)
    assert answer.reach["slow"]["1"] == pytest.approx(1 - math.exp(-1), rel=1e-9)


def test_sampling_agrees_within_its_stated_error(monkeypatch):
    ask = {"given": {"page": "off"}, "reach": [("page", "on")], "entity": "noisy"}
    exact = shop().forecast(40, **ask)
    monkeypatch.setattr(forecast, "_MOST_ENTRIES", 5)
    answer = shop().forecast(40, **ask)
    assert answer.error == {"db": pytest.approx(0.0049), "page": pytest.approx(0.0049)}
    assert_close(answer.states, exact.states, 1.5 * 0.0049)
    assert_close(answer.reach, exact.reach, 1.5 * 0.0049)
    assert answer == shop().forecast(40, **ask) != shop().forecast(40, **ask, seed=1)


def test_a_large_model_is_exact_where_the_ancestors_are_few():
    chain = {f"x{i}": [f"x{i - 1}"][:i] for i in range(40)}
    answer = network(chain, lambda *_: [[0, 1], [1, 0]]).forecast(0.5, {"x39": 1}, samples=4000)
    assert "x9" not in answer.error
    assert answer.states["x39"]["1"] == pytest.approx(0.5 + 0.5 / math.e, abs=answer.error["x39"])


def test_a_horizon_too_long_to_sample_is_cut_where_the_start_is_forgotten(little_work):
    model = ring(30, lambda *_: [[0, 1], [3, 0]])
    answer = model.forecast("900d", {"x0": 1}, reach=[("x3", 1)])
    assert msgspec.to_builtins(answer)["settled_after"] < 100
    assert answer.states["x0"]["1"] == pytest.approx(0.25, abs=1.5 * answer.error["x0"])


@pytest.mark.parametrize("given", [{}, {"x0": 0}])
def test_it_is_refused_where_the_start_still_shows(little_work, given):
    model = ring(30, lambda name, _: np.ones((2, 2)) * (1e-5 if name == "x0" else 1))
    with pytest.raises(InputError, match="use a horizon under"):
        model.forecast("900d", given)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        ({"horizon": -1}, "horizon: -1 is not a duration"),
        ({"horizon": math.nan}, "horizon"),
        ({"given": {"dbb": "ok"}}, "did you mean 'db'"),
        ({"given": {"db": "bad"}}, "'db': there is no state 'bad', only 'ok', 'slow'"),
        ({"reach": [("db", "slo")]}, "did you mean 'slow'"),
        ({"variables": ["cpu"]}, "no variable 'cpu'"),
        ({"samples": 0}, "at least 1"),
    ],
)
def test_bad_questions(ask, message):
    with pytest.raises(InputError, match=message):
        shop().forecast(**{"horizon": 1, **ask})
