"""`events.forget_after: auto`: what it leaves out, and what it leaves exact."""

import random

import numpy as np
import pytest

from benchmarks.networks import learned, network, random_graph, sample_batch
from ctbn_stream import learner as learner_module
from ctbn_stream.config.load import make_config
from ctbn_stream.counts.counter import Counter, Judged, Piece, Span
from ctbn_stream.counts.families import recount
from ctbn_stream.counts.trajectory import Trajectory
from ctbn_stream.counts.window import Window
from ctbn_stream.events.names import Names
from ctbn_stream.learner import StreamLearner
from ctbn_stream.learning.fit import fit
from tests.counts.test_against_reference import streamed
from tests.support.events import SECOND, batch_of, data_of, model_of, named_counts

DAY = 86400 * SECOND


def chatter(entity, start, end, seed=0, variables="xy"):
    """One change a second on average, between two times in seconds."""
    rng, time = random.Random(f"{entity}{seed}{start}"), start * SECOND
    states, events = dict.fromkeys(variables, "ok"), [(time, entity, v, "ok") for v in variables]
    while (time := time + 1 + int(rng.expovariate(1) * SECOND)) < end * SECOND:
        variable = rng.choice(variables)
        states[variable] = "bad" if states[variable] == "ok" else "ok"
        events.append((time, entity, variable, states[variable]))
    return events


def watched(model):
    return sum(sum(cim.time) for cim in model.variables["x"].cims)


def test_a_dead_host_is_counted_up_to_its_last_event_and_named():
    alive, dead = chatter("a", 0, 900), chatter("b", 0, 300)
    model, silence = model_of(alive + dead), (alive[-1][0] - dead[-1][0]) / SECOND
    assert watched(model) == pytest.approx((alive[-1][0] + dead[-1][0]) / SECOND, abs=1e-6)
    assert (model.unwatched.seconds, model.unwatched.entities) == (silence, ["b"])
    (warning,) = model.warnings
    assert warning.kind == "unwatched_time"
    assert "Left out 10 min" in warning.message and "heard again: b." in warning.message


def test_a_late_tombstone_gives_the_counts_of_a_prompt_one():
    alive, dead = chatter("a", 0, 900), chatter("b", 0, 300)
    late, prompt = (
        model_of([*alive, *dead, (t, "b", None, None)]) for t in (800 * SECOND, dead[-1][0])
    )
    assert late.variables == prompt.variables
    assert (late.unwatched.forgotten, prompt.unwatched) == (0, None)


@pytest.mark.parametrize("time", [-DAY, DAY])
def test_one_stray_row_adds_no_time(time):
    events = chatter("a", 0, 300) + chatter("b", 0, 300)
    assert watched(model_of([*events, (time, "a", "x", "ok")])) == pytest.approx(600, abs=10)


@pytest.mark.parametrize("default", [None, "ok"])
def test_a_gap_that_only_the_whole_fleet_shows_is_left_out(default):
    """Each entity changes every five minutes or so, and the gap lasts twenty."""
    events = [
        (time * 300 + 1200 * SECOND * (time >= 10 * SECOND), *rest)
        for number in range(60)
        for time, *rest in chatter(f"e{number}", 0, 20)
    ]
    model = model_of(events, {"events.default_state": default, "model.rates": "table"})
    assert model.unwatched.seconds == pytest.approx(60 * 1200, rel=0.05)


def test_polled_states_that_never_change_are_watched_and_a_pause_in_polling_is_not():
    times = [*range(0, 300, 10), *range(86400, 86700, 10)]
    model = model_of([(t * SECOND, "a", "x", "ok") for t in times])
    assert watched(model) == pytest.approx(580)


def test_a_round_of_many_variables_does_not_make_the_pause_between_rounds_a_gap():
    events = [(t * 60 * SECOND + v, "a", f"v{v}", "ok") for t in range(40) for v in range(300)]
    assert data_of(events, make_config({})).gaps.size == 0


def test_a_state_that_explains_the_silence_keeps_it():
    events = [(0, "a", "power", "on"), *chatter("a", 0, 300), (300 * SECOND, "a", "power", "off")]
    assert model_of([*events, (DAY, "a", "power", "on")]).unwatched is None


def test_among_alarms_only_one_that_is_left_on_is_suspect():
    busy = chatter("a", 0, 900)
    cleared = [(0, "b", "x", "bad"), (SECOND, "b", "x", "ok")]
    model = model_of([*busy, *cleared, (0, "c", "x", "bad")], {"events.default_state": "ok"})
    assert model.unwatched.entities == ["c"]


@pytest.mark.parametrize("settings", [{"events.forget_after": None}, {"model.plain": True}])
def test_it_can_be_turned_off(settings):
    alive = chatter("a", 0, 900)
    model = model_of(alive + chatter("b", 0, 300), settings)
    assert (watched(model), model.unwatched) == (pytest.approx(2 * alive[-1][0] / SECOND), None)


def test_data_drawn_from_a_network_loses_no_time():
    """The rates span three orders of magnitude, so some stays are very long."""
    rng = np.random.default_rng(0)
    for seed in range(60):
        graph = random_graph(1 + seed % 4, 2, seed)
        truth = network(graph, lambda *_: 10 ** rng.uniform(-2, 1, (2, 2)))
        batch, names = sample_batch(truth, rng.choice([30, 3000]), entities=1 + seed % 3, seed=seed)
        assert learned(batch, names).unwatched is None


def troubled(seed):
    """A death, a late tombstone, a pause, a newcomer and an outage."""
    events = chatter("dead", 0, 100, seed) + chatter("ended", 0, 150, seed)
    events += [(random.Random(seed).choice([300, 700]) * SECOND, "ended", None, None)]
    events += chatter("pausing", 0, 100, seed) + chatter("pausing", 400, 500, seed)
    for name, start in (("steady", 0), ("new", 200)):
        events += chatter(name, start, 500, seed) + chatter(name, 900, 1000, seed, "xyz")
    return events


@pytest.mark.parametrize("seed", range(6))
def test_the_stream_the_batch_and_the_log_agree(seed, monkeypatch):
    rng, events = random.Random(seed), troubled(seed)
    monkeypatch.setattr(learner_module, "_STEP", rng.choice([20, 10**6]))
    config = make_config(
        {"events.default_state": [None, "ok"][seed % 2], "model.rates": "table"},
        {"window": {"pane": 70, "recent": 70, "reference": 9000}, "drift.enabled": False},
    )
    whole = data_of(events, config)
    assert whole.gaps.size >= 4
    assert fit(streamed(events, config, rng), config) == fit(whole, config)

    family = np.array([whole.axes.variables])
    from_log = recount(whole.trajectory, whole.axes, whole.axes.variables, 2)(family)[0]
    child, *parents = whole.axes.variables
    assert named_counts(whole, from_log, child, parents) == named_counts(
        whole, whole.tables(family), child, parents
    )


def test_counters_of_different_entities_give_the_same_model():
    config, events = make_config({}), troubled(0)
    names = Names(config.limits)
    batch = batch_of(events, names)
    pieces = []
    for share in range(2):
        counter = Counter(config, names)
        counter.add(batch.take(batch.entity % 2 == share))
        pieces += counter.count([Span(0, 0, int(batch.time.max()), closed=True)], Judged())
    window = Window(config, Trajectory.blank(0, names.initial_state))
    window.add(Piece.join(pieces))
    assert fit(window.dataset(names), config) == fit(data_of(events, config), config)


def test_pods_that_come_and_go_stay_within_the_limit_on_entities(monkeypatch):
    monkeypatch.setattr(learner_module, "_STEP", 10)
    window = {"pane": 20, "recent": 40, "reference": 160}
    settings = {"window": window, "limits.entities": 8, "drift.enabled": False}
    learner = StreamLearner(make_config(settings))
    for pod in range(30):
        for events in np.array_split(
            np.array(chatter(f"pod{pod}", 100 * pod, 100 * pod + 100), object), 20
        ):
            learner.add(batch_of(events.tolist(), learner.names))
            learner.advance(learner.latest)
        learner.release_entities()
    model = learner.snapshot(everything=True).model()
    assert watched(model) == pytest.approx(model.end - model.start, abs=10)


def test_a_checkpoint_with_no_record_of_silences_still_finds_a_dead_host():
    config = make_config({"window.pane": 50, "drift.enabled": False})
    learner, events = StreamLearner(config), sorted(chatter("a", 0, 900) + chatter("b", 0, 200))
    learner.add(batch_of(events, learner.names))
    learner.advance(400 * SECOND)
    saved = learner.save()
    del saved["window"]["silences"]
    model = StreamLearner.restore(config, saved).snapshot(everything=True).model()
    assert model.variables == model_of(events).variables
