import pytest

from benchmarks.networks import learned, network, sample_batch
from ctbn_stream.present.influence import Influence, influences
from tests.support.models import shop


def child_of_two(onset):
    def rates(name, context):
        return [[0, onset(*context) if context else 1], [2, 0]]

    return network({"a": [], "b": [], "c": ["a", "b"]}, rates)


def said(model, parent="a", child="c"):
    return [str(influence) for influence in influences(model, parent, child, 3)]


def test_tables_and_additive_rates_in_words():
    assert said(shop(), "disk", "db") == [
        "db goes from ok to slow about 20 times as often while disk is full as while it is ok"
    ]
    assert said(shop(), "db", "page") == [
        "page goes from off to on about 51 times as often while db is slow as while it is ok"
    ]


def test_a_parent_that_slows_or_stops_or_does_nothing():
    slower = child_of_two(lambda a, b: 4.0**-a)
    assert said(slower) == [
        "c goes from 0 to 1 about 4 times less often while a is 1 than while it is 0"
    ]
    assert said(slower, "b") == []
    assert said(child_of_two(lambda a, b: a)) == [
        "c goes from 0 to 1 while a is 1, and never while it is 0"
    ]


def test_effects_that_cancel_on_average_are_told_with_their_condition():
    assert said(child_of_two(lambda a, b: 9 if a != b else 1)) == [
        "c goes from 0 to 1 about 9 times as often while a is 1 as while it is 0, if b is 0"
    ]


def test_a_learned_model_tells_the_real_effect_and_not_the_noise():
    model = learned(*sample_batch(child_of_two(lambda a, b: 5**a * 2**b), 3000))
    [effect] = influences(model, "a", "c", 3)
    assert (effect.source, effect.target, effect.given) == ("0", "1", {})
    assert effect.ratio ** (1 if effect.state == "1" else -1) == pytest.approx(5, rel=0.15)


@pytest.mark.parametrize(
    ("ratio", "words"),
    [(0.97, "3% less often"), (1.04, "4% more often"), (1.001, "as often"), (0.5, "2 times less")],
)
def test_a_ratio_near_one_is_given_in_percent(ratio, words):
    assert f"about {words} " in str(Influence("a", "b", "0", "1", "on", "off", ratio, {}))
