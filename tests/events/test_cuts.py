import numpy as np
import pytest

from ctbn_stream.events.cuts import choose_cut
from ctbn_stream.events.levels import labels

SIZE = 5000
STEPS = np.arange(SIZE)
IN_SPELL = STEPS % 250 >= 230


def noise(scale, seed=0):
    return np.random.default_rng(seed).normal(0, scale, SIZE)


def is_high(values):
    threshold, state, found = choose_cut(values).threshold, None, []
    for value in values:
        own, hold = labels(threshold, value)
        state = hold if hold == state else own
        found.append(state == "high")
    return np.array(found)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e12])
@pytest.mark.parametrize("offset", [0, -500])
def test_spells_are_high_in_any_unit(scale, offset):
    values = (10 + noise(1) + 30 * IN_SPELL + offset) * scale
    assert choose_cut(values).unusual == "high"
    assert (is_high(values) == IN_SPELL).all()


def test_trouble_may_take_more_than_half_the_time():
    bad = STEPS % 100 < 58
    assert (is_high(10 + noise(1) + bad * (50 + noise(5, 1))) == bad).all()


def test_availability_is_bad_when_low():
    values = 1 - 0.002 * IN_SPELL
    assert choose_cut(values).unusual == "low"
    assert (is_high(values) == ~IN_SPELL).all()


def test_stray_errors_above_a_floor_are_no_spells():
    stray = np.random.default_rng(0).random(SIZE) < 0.25
    assert (is_high(0.01 * stray + 0.5 * IN_SPELL) == IN_SPELL).all()


def test_one_long_outage_does_not_hide_the_usual_spells():
    values = 10 + noise(1) + 30 * IN_SPELL
    values[:200] = 10_000
    assert (is_high(values)[200:] == IN_SPELL[200:]).all()


@pytest.mark.parametrize(
    "values", [np.zeros(SIZE), np.full(SIZE, -3.5), 80 + noise(0.01), (80.5 + noise(0.3)).round()]
)
def test_a_constant_or_nearly_constant_series_never_changes(values):
    assert not is_high(values).any()


def test_a_wave_changes_twice_a_period_and_has_no_bad_side():
    values = 100 + 50 * np.sin(2 * np.pi * STEPS / 500) + noise(4)
    high = is_high(values)
    assert choose_cut(values).unusual is None
    assert np.count_nonzero(np.diff(high)) == 2 * SIZE // 500
    assert 0.4 < high.mean() < 0.6


def test_a_handful_of_numbers_is_cut_between_its_two_levels():
    values = np.array([20.25, 21.25, 22.25, 83.25, 84.25, 85.25, 86.25, 27.25])
    assert (is_high(values) == (values > 50)).all()


def test_a_number_weighs_as_long_as_it_held():
    values = np.tile([1.0, 5.0], 100)
    assert choose_cut(values, np.tile([97, 3], 100)).unusual == "high"
    assert choose_cut(values, np.tile([3, 97], 100)).unusual == "low"
