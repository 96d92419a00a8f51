"""Numbers with no thresholds, from messages to a model."""

import json

import numpy as np
import pytest

from benchmarks.polled.services import record
from ctbn_stream import InputError, Learner, learn, log_likelihood
from ctbn_stream.config.load import make_config
from ctbn_stream.daemon.compatibility import binding_settings, check_fit
from ctbn_stream.daemon.entities import current_state
from ctbn_stream.events.decode import Decoder
from ctbn_stream.learner import StreamLearner, up_to_date
from ctbn_stream.model.document import dumps

START = 1_700_006_400


def polled(values, variable="x", entity="a", step=15):
    return [
        {"time": START + i * step, "entity": entity, "variable": variable, "state": value}
        for i, value in enumerate(values)
    ]


def spells(low, high, size=600):
    return [high if i % 100 >= 90 else low for i in range(size)]


def fed(events, settings=None, learner=None):
    learner = learner or StreamLearner(make_config(settings or {}))
    learner.add(Decoder(learner.config, learner.names).objects(events).batch)
    learner.advance(learner.latest)
    return learner


def rows_of(recording):
    return [
        {"time": time, "entity": name.split("/")[0], "variable": name.split("/")[1], "state": x}
        for time, *row in zip(recording.times.tolist(), *recording.columns.values(), strict=True)
        for name, x in zip(recording.columns, np.round(row, 6).tolist(), strict=True)
    ]


@pytest.mark.parametrize(("low", "high"), [(0.25, 7.5), (0, 0.5), (0.5, 3), (0.0, 1e-7)])
def test_whole_numbers_and_fractions_are_one_series(low, high):
    model = learn(polled(spells(low, high)))
    assert (model.variables["x"].states, model.transitions) == (["high", "low"], 11)
    assert low < model.variables["x"].thresholds[0] <= high


@pytest.mark.parametrize("distinct", [40, 400])
def test_a_polled_count_is_a_number_and_a_status_is_not(distinct):
    counts = np.random.default_rng(0).integers(distinct, size=600) + spells(0, 10 * distinct)
    model = learn(polled(counts.tolist()) + polled(spells(200, 503), "status"))
    assert model.variables["x"].unusual == "high"
    assert model.transitions == 2 * 11
    assert model.variables["status"].states == ["200", "503"]


def test_many_codes_at_exact_times_stay_labels():
    random = np.random.default_rng(0)
    times = START + random.exponential(10, 900).cumsum()
    events = [{"time": t, "variable": "x", "state": i * 7 % 30} for i, t in enumerate(times)]
    assert len(learn(events).variables["x"].states) == 30


def test_null_is_unknown_and_a_word_is_a_state():
    model = learn(polled([*spells(0.5, 9.5, 100), None, 0.5, "timeout", 0.5]))
    assert model.variables["x"].states == ["high", "low", "timeout"]
    assert model.transitions == 3


def test_a_series_that_stops_is_not_bad_for_ever():
    model = learn(polled(spells(0.5, 9.5, 295)) + polled([0.5] * 600, "other"))
    assert model.variables["x"].cims[0].time == [27 * 15, 270 * 15]


def test_the_order_of_arrival_and_restarts_make_no_difference(tmp_path):
    recording, settings = record(1, services=4, days=0.4), {"events.scope": "system"}
    events = rows_of(recording)
    whole = learn(events[::-1], settings)
    assert whole.resolution == 15
    assert whole == learn(recording.write(tmp_path / "wide.csv"))
    (tmp_path / "long.jsonl").write_text("\n".join(map(json.dumps, events)))
    assert whole == learn(tmp_path / "long.jsonl", settings)

    learner = fed(events[:7001], settings)
    learner = fed(events[7001:], learner=StreamLearner.restore(learner.config, learner.save()))
    assert dumps(learner.snapshot(everything=True).model()).decode() == whole.to_json()


def test_the_window_bounds_the_numbers_and_moves_the_cut():
    settings = {"window": {"pane": "10m", "recent": "1h", "reference": "3h"}}
    learner = fed(polled(spells(0.5, 9.5, 2000) + spells(50.5, 950.5, 5000)), settings)
    assert sum(part.size for part in learner.window.samples.parts) <= 4 * 240
    assert 50.5 < learner.snapshot(everything=True).model().variables["x"].thresholds[0] < 950


def test_samples_that_do_not_fit_leave_the_counts_whole():
    learner = Learner({"model.memory": 2**18})
    learner.feed(polled(spells(0.5, 9.5, 6000)))
    model = learner.model()
    assert (model.end - model.start, model.transitions) == (5999 * 15, 119)


def test_series_that_do_not_fit_share_their_variables_band():
    events = [e for host in range(8) for e in polled(spells(0.5, 9.5), entity=f"h{host}")]
    learner = fed(events, {"model.memory": 2**18})
    snapshot = learner.snapshot(everything=True)
    assert len(snapshot.whole.stage.memory.seasons.keys) == 3
    assert snapshot.model().transitions == 8 * 11


def test_other_events_are_scored_at_the_models_cut():
    model = learn(polled(spells(0.5, 9.5)))
    assert log_likelihood(model, polled(spells(0.5, 9.5))) < -20
    # These never reach the cut, so they are one stay in the low state.
    rate = model.variables["x"].cims[0].rates[1][0]
    assert log_likelihood(model, polled(spells(0.5, 0.6))) == pytest.approx(-rate * 599 * 15)


@pytest.mark.parametrize(("size", "transitions"), [(300, 5), (1500, 29)])
def test_thresholds_that_are_set_later_cut_the_earlier_numbers_too(size, transitions):
    saved = fed(polled(spells(0.5, 9.5, size))).save()
    config = make_config({"events.thresholds": {"x": {"cuts": [5], "states": ["ok", "slow"]}}})
    learner = StreamLearner.restore(config, up_to_date(config, saved))
    model = learner.snapshot(everything=True).model()
    assert (model.variables["x"].states, model.transitions) == (["ok", "slow"], transitions)


@pytest.mark.parametrize(
    ("last", "state"),
    [([0.5], "low"), ([9.5, 1.2], "high"), ([0.5, 1.2], "low"), ([8], "high"), ([None], None)],
)
def test_an_entitys_current_state(last, state):
    learner = fed(polled(spells(0.5, 9.5) + last))
    model = learner.snapshot(everything=True).model()
    assert current_state(learner, "a", model) == {"x": state}


def test_a_checkpoint_does_not_outlive_a_change_of_scope(tmp_path):
    saved = binding_settings(make_config({}))
    with pytest.raises(InputError, match=r"events\.scope was entity and is now system"):
        check_fit(saved, [], make_config({"events.scope": "system"}), tmp_path)
