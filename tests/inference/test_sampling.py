import numpy as np
import pytest
from scipy import stats

from benchmarks.networks import network, random_network
from ctbn_stream import Model
from ctbn_stream.errors import InputError
from ctbn_stream.inference.sampling import Sampler, sample
from tests.support.models import dense_joint, shop


def columns(*parts):
    return [np.concatenate([part[i] for part in parts]).tolist() for i in range(4)]


@pytest.mark.parametrize(
    ("model", "duration"), [(random_network(3, states=3, seed=5), 1500), (shop(), 200_000)]
)
def test_jumps_come_at_the_joint_matrix_s_rates(model, duration):
    events = sample(model, duration, entities=3, seed=1)
    rates = dense_joint(model)[1]
    time, jumps = np.zeros(len(rates)), np.zeros_like(rates)
    shape = [len(variable.states) for variable in model.variables.values()]
    now, since = np.zeros((3, len(shape)), int), [0, 0, 0]
    for t, e, v, s in zip(*columns(events), strict=True):
        before = np.ravel_multi_index(now[e], shape)
        now[e, v] = s
        if t:
            time[before] += (t - since[e]) / 1e6
            jumps[before, np.ravel_multi_index(now[e], shape)] += 1
            since[e] = t
    assert (now == events.final).all()
    assert not jumps[rates <= 0].any()
    expected = (rates * time[:, None])[rates > 0]
    misfit = ((jumps[rates > 0] - expected) ** 2 / expected).sum()
    assert stats.chi2.sf(misfit, len(expected)) > 0.001


def test_it_starts_with_every_state_drawn_from_initial():
    events = sample(shop(), 0, entities=30_000, start=5)
    assert set(events.time) == {5}
    assert len(set(zip(events.entity, events.variable, strict=True))) == 90_000
    assert events.final.mean(axis=0) == pytest.approx([0.1, 0.5, 0.2], abs=0.01)


def test_the_seed_alone_decides_however_a_run_is_cut():
    model, start = random_network(5), 1_700_000_000_000_001
    whole = sample(model, 20, entities=4, seed=3, start=start)
    sampler = Sampler(model, entities=4, seed=3, start=start)
    parts = [*sampler.reports(), *sampler.until(start + 7_000_000, 13)]
    parts += sampler.until(start + 20_000_000, 5)
    assert columns(*parts) == columns(whole) != columns(sample(model, 20, entities=4, start=start))
    assert (np.diff(whole.time) >= 0).all()
    assert start + 19_000_000 < whole.time[-1] <= start + 20_000_000


def test_a_run_goes_on_from_given_states_without_reports():
    one_way = network({"a": [], "b": []}, lambda name, context: [[0, 50], [0, 0]])
    events = sample(one_way, 10, states=[[1, 0], [1, 1]])
    assert columns(events)[1:] == [[0], [1], [1]]
    with pytest.raises(InputError, match="not those of this model"):
        sample(one_way, 10, states=[[2, 0]])


def test_rates_faster_than_the_clock_give_no_ties():
    events = sample(network({"a": [], "b": []}, lambda *_: [[0, 1e14], [1e14, 0]]), 0.001)
    assert 900 < len(events.time) <= 1002
    assert (np.diff(events.time[1:]) > 0).all()


def test_models_in_which_nothing_happens():
    assert not len(sample(Model(variables={}), 10).time)
    assert len(sample(network({"a": []}, lambda *_: [[0]], states=1), 1e9).time) == 1


def test_too_many_entities_are_refused():
    with pytest.raises(InputError, match="entities must be between 1 and"):
        sample(shop(), 1, entities=10**12)
