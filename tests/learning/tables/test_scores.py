import math

import numpy as np
import pytest
from scipy import integrate, stats

from tests.support.events import SECOND, model_of
from tests.support.reference import count_family


def walk(seed, steps=24):
    """A three-state child, and a binary parent that is unknown for a while."""
    rng, time = np.random.default_rng(seed), 0
    events = [(0, "", "x", "a"), (1, "", "x", "b"), (2, "", "x", "c")]
    for step in range(steps):
        time += int(rng.exponential(2) * SECOND) + 3
        variable, states = ("u", "01") if step % 3 == 2 else ("x", "abc")
        events.append((time, "", variable, str(rng.choice(list(states)))))
    return events


def by_state_and_context(events):
    durations, jumps = count_family(events, "x", ["u"])
    for (context, state), duration in durations.items():
        exits = [jumps.get((context, state, to), 0) for to in "abc" if to != state]
        yield context, state, duration / SECOND, exits


def integrated(time, exits, alpha, tau):
    """ln of the likelihood of Eq. 1, integrated over the priors of q and θ."""
    rate, share = stats.gamma(alpha + 1, scale=1 / tau), stats.beta(alpha / 2, alpha / 2)
    over_q = integrate.quad(
        lambda q: rate.pdf(q) * q ** sum(exits) * math.exp(-q * time), 0, np.inf, epsabs=0
    )
    over_theta = integrate.quad(lambda p: share.pdf(p) * p ** exits[0] * (1 - p) ** exits[1], 0, 1)
    return math.log(over_q[0] * over_theta[0])


@pytest.mark.parametrize(("seed", "alpha", "tau"), [(0, 1, 1), (1, 2.5, 0.3), (2, 4, 7)])
def test_the_bayesian_score_agrees_with_numerical_integration(seed, alpha, tau):
    events = walk(seed)
    settings = {"alpha": alpha, "tau": tau, "edge_penalty": 1.25, "required_edges": ["u -> x"]}
    expected = sum(integrated(*row[2:], alpha, tau) for row in by_state_and_context(events))
    score = model_of(events, {"model": settings}).variables["x"].score
    assert score == pytest.approx(expected - 1.25, abs=1e-5)


def test_bic_is_the_likelihood_less_half_a_log_per_parameter():
    events = walk(3, steps=90)
    rows = list(by_state_and_context(events))
    likelihood = sum(m * math.log(m / time) - m for *_, time, exits in rows for m in exits if m)
    transitions = sum(sum(exits) for *_, exits in rows)
    settings = {"score": "bic", "edge_penalty": 0, "required_edges": ["u -> x"]}
    score = model_of(events, {"model": settings}).variables["x"].score
    assert score == pytest.approx(likelihood - math.log(transitions) / 2 * (3 * 3 * 2))


def test_rates_are_the_expected_parameters():
    events = walk(4, steps=90)
    settings = {"alpha": 3, "tau": 2, "required_edges": ["u -> x"]}
    x = model_of(events, {"model": settings}).variables["x"]
    rates = {tuple(cim.given.values()): cim.rates for cim in x.cims + x.unknown_cims}
    assert [cim.given for cim in x.unknown_cims] == [{"u": None}]
    for context, state, time, exits in by_state_and_context(events):
        row, q = list(rates[context]["abc".index(state)]), (3 + sum(exits)) / (2 + time)
        assert row.pop("abc".index(state)) == pytest.approx(-q)
        assert row == pytest.approx([q * (1.5 + m) / (3 + sum(exits)) for m in exits])


@pytest.mark.parametrize("score", ["bayes", "bic"])
def test_one_state_dozens_of_states_and_stays_of_no_length_score_finitely(score):
    rng = np.random.default_rng(0)
    events = [
        (0, "", "still", "up"),
        (0, "", "blip", "a"),
        (9, "", "blip", "a"),
        (9, "", "blip", "b"),
    ]
    for name in ("many", "more", "most"):
        events += [(t * SECOND, "", name, f"s{rng.integers(60)}") for t in range(400)]
    model = model_of(events, {"model.score": score})
    assert all(math.isfinite(variable.score) for variable in model.variables.values())
    assert model.variables["still"].cims[0].rates == [[0.0]]
    assert model.variables["many"].states[:3] == ["s0", "s1", "s2"]
    assert model.edges == []
