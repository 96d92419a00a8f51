import pytest

from ctbn_stream.config.load import make_config
from ctbn_stream.learner import StreamLearner
from tests.support.events import SECOND, batch_of, model_of

WINDOW = {"window": {"pane": 10, "recent": 20, "reference": 30}, "drift.enabled": False}
YEAR = 365 * 86400 * SECOND


def flips(first, last, entity="a", variables="x"):
    return [(t * SECOND, entity, v, str(t % 2)) for t in range(first, last) for v in variables]


def feed(learner, events):
    late = learner.add(batch_of(events, learner.names))
    learner.advance(learner.latest - 5 * SECOND)
    return late.tolist()


def test_the_model_covers_the_closed_panes_and_the_open_one():
    learner = StreamLearner(make_config(WINDOW))
    feed(learner, flips(0, 204))
    model = learner.snapshot(everything=True).model()
    assert (model.start, model.end, model.events) == (150, 203, 54)
    settled = learner.snapshot(everything=False).model()
    assert (settled.start, settled.end, settled.events) == (140, 198, 58)


def test_a_quiet_stream_still_takes_events_that_are_out_of_order():
    learner = StreamLearner(make_config(WINDOW))
    feed(learner, flips(0, 29))
    learner.flush()
    assert feed(learner, [(t * SECOND, "b", "x", "1") for t in (22, 23)]) == [True, False]
    assert learner.snapshot(everything=True).model().events == 30


def test_a_silence_of_years_is_crossed_in_a_few_panes():
    learner = StreamLearner(make_config(WINDOW))
    feed(learner, [*flips(0, 10), (30 * YEAR, "a", "x", "0")])
    model = learner.snapshot(everything=True).model()
    assert model.events == 1
    assert model.variables["x"].cims[0].time == [0, 50]


def test_what_has_left_the_window_leaves_the_model_and_frees_its_name():
    learner = StreamLearner(make_config(WINDOW, {"events.forget_after": 5, "limits.entities": 2}))
    feed(learner, flips(0, 10, "old", "y") + flips(0, 40))
    learner.release_entities()
    assert learner.names.find_entity("old") is not None
    feed(learner, flips(40, 100))
    learner.release_entities()
    feed(learner, flips(100, 105, "new"))
    assert list(learner.snapshot(everything=True).model().variables) == ["x"]


def test_the_window_keeps_to_its_memory(caplog):
    config = make_config(WINDOW, {"model.memory": "64KiB", "window.reference": 10_000})
    learner = StreamLearner(config)
    for start in range(0, 3000, 100):
        feed(learner, flips(start, start + 100, variables="xyz"))
        assert learner.window.nbytes <= 32 * 1024
    assert learner.window.shortened
    assert caplog.text.count("raise model.memory") == 1


def test_time_past_the_range_of_int64_is_still_counted():
    entities = 20_000
    events = [(0, f"e{i}", "x", "ok") for i in range(entities)]
    events += [(30 * YEAR, f"e{i}", "x", "bad") for i in range(entities)]
    events.append((40 * YEAR, "e0", "x", "bad"))
    learner = StreamLearner(make_config({"window": {"pane": "1000d", "reference": "20000d"}}))
    feed(learner, events)
    for model in (model_of(events), learner.snapshot(everything=True).model()):
        expected = [years * YEAR / SECOND * entities for years in (10, 30)]
        assert model.variables["x"].cims[0].time == pytest.approx(expected)
