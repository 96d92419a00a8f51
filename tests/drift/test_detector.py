from dataclasses import replace

import msgspec
import numpy as np
import pytest

from benchmarks.drift.scoring import events_in
from benchmarks.drift.streams import PANE, WINDOW, System, onsets, simulate
from ctbn_stream.config.load import make_config
from ctbn_stream.drift import shortlist
from ctbn_stream.errors import InputError
from ctbn_stream.events.names import Names
from ctbn_stream.learner import StreamLearner
from tests.support.events import SECOND, batch_of

EVEN = np.full((2, 2), 0.08)
PLAIN = System(dict.fromkeys("abcd", EVEN))


def times(ratio, states=2):
    return np.where(onsets(states), ratio, 1.0)


LINKED = PLAIN.with_edge("a", "b", times(6))


def stream_of(*phases, seed=0, **settings):
    return simulate(list(phases), np.random.default_rng(seed), **settings)


def told(stream):
    return [(event.kind, event.parent, event.child) for event in events_in(stream)]


def rows_of(stream):
    names = stream.names
    return [
        (time, names.entities[e], names.variables[v], names.states[v][s])
        for time, e, v, s, _ in zip(*(column.tolist() for column in stream.batch[:5]), strict=True)
    ]


def from_rows(stream, rows):
    names = Names(stream.config.limits, stream.config.events.default_state)
    return stream._replace(batch=batch_of(rows, names), names=names)


def test_one_change_gives_one_event_that_explains_itself():
    (event,) = events_in(stream_of((PLAIN, 55), (LINKED, 70)))
    assert (event.kind, event.parent, event.child) == ("edge_added", "a", "b")
    assert (event.parent_state, event.from_state, event.to_state) == ("1", "0", "1")
    assert event.since == 55 * PANE < event.time <= 61 * PANE
    assert 0.97 < event.confidence < 1
    assert event.before.ratio == pytest.approx(1, rel=0.2)
    assert event.after.ratio == pytest.approx(6, rel=0.4)
    assert event.before.rate == pytest.approx(0.08, rel=0.2)
    assert event.after.rate == pytest.approx(0.48, rel=0.3)
    assert event.after.otherwise == pytest.approx(0.08, rel=0.3)
    assert event.summary == (
        f"b now goes to 1 {event.after.ratio:.1f} times as often while a is 1; "
        "before, a made no difference"
    )


def test_a_rollback_is_reported_too():
    stream = stream_of((PLAIN, 55), (LINKED, 14), (PLAIN, 60))
    assert told(stream) == [("edge_added", "a", "b"), ("edge_removed", "a", "b")]


def test_an_edge_that_stays_with_another_effect_has_changed():
    weak, strong = (PLAIN.with_edge("a", "b", times(ratio)) for ratio in (3, 12))
    assert told(stream_of((weak, 55), (strong, 20))) == [("edge_changed", "a", "b")]


@pytest.mark.parametrize("seed", [9, 12])
def test_a_slow_rollout_is_one_event(seed):
    steps = [(PLAIN.with_edge("a", "b", times(1.1**step)), 1) for step in range(30)]
    stream = stream_of((PLAIN, 50), *steps, (steps[-1][0], 30), seed=seed)
    assert told(stream) == [("edge_added", "a", "b")]


def test_swapped_parents_are_both_reported():
    stream = stream_of((LINKED, 55), (PLAIN.with_edge("c", "b", times(6)), 20))
    assert sorted(told(stream)) == [("edge_added", "c", "b"), ("edge_removed", "a", "b")]


@pytest.mark.parametrize("seed", range(3))
def test_a_variable_that_follows_the_new_parent_is_not_named(seed):
    follows = np.array([[1, 16], [1 / 16, 1]])
    before = replace(PLAIN, base=PLAIN.base | {"c": np.array([[1, 0.05], [0.8, 1]])})
    before = before.with_edge("a", "c", follows).with_edge("b", "d", times(5))
    stream = stream_of((before, 55), (before.with_edge("a", "b", times(8)), 25), seed=seed)
    assert told(stream) == [("edge_added", "a", "b")]


def test_a_faster_variable_is_a_rate_shift_and_its_child_is_not():
    (event,) = events_in(stream_of((LINKED, 55), (LINKED.scaled(times(4), "a"), 70)))
    assert (event.kind, event.parent, event.child) == ("rate_shift", None, "a")
    assert event.after.rate / event.before.rate == pytest.approx(4, rel=0.25)


@pytest.mark.parametrize("factor", [4, 1e-9])
def test_a_step_in_load_or_a_silence_is_no_drift(factor):
    assert told(stream_of((LINKED, 55), (LINKED.scaled(factor), 25), (LINKED, 25))) == []


def test_what_happens_every_day_is_no_drift():
    day = [(LINKED.scaled(3, "c"), 12), (PLAIN, 12)]
    window = {"pane": PANE, "recent": 24 * PANE, "reference": 72 * PANE}
    assert told(stream_of(*day * 6, window=window)) == []


@pytest.mark.parametrize("state", ["0", "1", None])
def test_a_parent_that_stays_in_one_state_has_not_lost_its_edge(state):
    stream, at = stream_of((LINKED, 120)), 55 * PANE * SECOND
    if state is not None:
        rates = np.array([[1, 1e-9], [1e3, 1]])
        stuck = LINKED.scaled(rates if state == "0" else rates.T, "a")
        stream = stream_of((LINKED, 55), (stuck, 65))
    rows = [row for row in rows_of(stream) if row[2] != "a" or row[0] < at]
    events = told(from_rows(stream, [*rows, (at, "e0", "a", state)]))
    assert set(events) <= {("rate_shift", None, "a")}


def test_storms_raise_nothing_and_hide_nothing():
    """The effect of c on d differs wildly from pane to pane, and always has.

    Where the earlier storms happened to last, a change shows only as a rate shift of d.
    """
    quiet, named = PLAIN.scaled(times(0.05), "d"), 0
    for seed in range(5):
        ratios = np.random.default_rng(seed).lognormal(0, 1.5, 110)
        panes = [(quiet.with_edge("c", "d", times(ratio)), 1) for ratio in ratios]
        assert told(stream_of(*panes)) == []
        panes[80:] = [(quiet.with_edge("c", "d", times(300 * ratio)), 1) for ratio in ratios[80:]]
        ((kind, parent, child),) = told(stream_of(*panes))
        assert child == "d" and parent in ("c", None) and kind != "edge_removed"
        named += parent == "c"
    assert named >= 4


def test_a_shift_of_many_variables_is_one_event():
    before = System(dict.fromkeys("abcdefgh", EVEN))
    after = before.scaled(times(4), "a").scaled(times(4), "c").scaled(times(4), "d")
    (event,) = events_in(stream_of((before, 55), (after.scaled(times(4), "g"), 40)))
    assert (event.kind, sorted([event.child, *event.also])) == ("rate_shift", list("acdg"))
    assert event.summary.endswith("sped up at the same time")


def test_no_event_rests_on_a_handful_of_transitions():
    rare = PLAIN.scaled(times(0.004), "b")
    events = events_in(stream_of((rare, 55), (rare.with_edge("a", "b", times(30)), 20)))
    assert all(min(e.before.transitions, e.after.transitions) >= 20 for e in events if e.parent)


def test_one_wild_pane_is_no_change():
    busy = PLAIN.scaled(10)
    assert told(stream_of((busy, 52), (busy.with_edge("a", "b", times(30)), 1), (busy, 12))) == []


def test_a_forbidden_edge_raises_no_structure_event():
    stream = stream_of((PLAIN, 55), (LINKED, 15), model={"forbidden_edges": ["a -> *"]})
    assert all(parent is None for _, parent, _ in told(stream))


@pytest.mark.parametrize(
    "settings", [{"events": {"default_state": "0"}}, {"model": {"max_parents": 0}}], ids=str
)
def test_it_works_where_the_panes_hold_pairs_alone(settings):
    before = PLAIN.with_edge("c", "b", times(3))
    stream = stream_of((before, 55), (before.with_edge("a", "b", times(6)), 15), **settings)
    (event,) = events_in(stream)
    assert (event.kind, event.parent, event.child, event.given) == ("edge_added", "a", "b", ["c"])


def test_a_large_graph_is_screened_by_its_totals():
    before = System({f"v{i}": EVEN for i in range(60)})
    stream = stream_of((before, 52), (before.with_edge("v7", "v41", times(6)), 9))
    assert shortlist._ALL < 60 * 59 * 8
    assert told(stream) == [("edge_added", "v7", "v41")]


def test_odd_variables_do_not_hide_a_change():
    """One with dozens of states, one that never moves, one that comes late and one that leaves."""
    stream, random = stream_of((PLAIN, 55), (LINKED, 12)), np.random.default_rng(0)
    rows = [*rows_of(stream), (0, "e0", "still", "ok")]
    for time in random.integers(67 * PANE * SECOND, size=4000).tolist():
        rows.append((time, "e0", "wide", str(random.integers(40))))
        name = "late" if time > 57 * PANE * SECOND else "gone" if time < 3 * PANE * SECOND else None
        rows += [(time + 1, "e0", name, random.choice(["x", "y", None]))] if name else []
    events = told(from_rows(stream, [*rows, (3 * PANE * SECOND + 2, "e0", "gone", None)]))
    assert events == [("edge_added", "a", "b")]


def test_events_do_not_depend_on_batching_ids_or_restarts():
    fleet = replace(PLAIN.with_edge("c", "b", times(3)).with_edge("d", "b", times(3)), entities=2)
    later = fleet.with_edge("a", "b", times(6)).scaled(4, "d")
    stream = stream_of((fleet, 53), (later, 16), (fleet, 12))
    expected = events_in(stream)
    assert len(expected) >= 3

    names = Names(stream.config.limits)
    batch = batch_of(rows_of(stream)[::-1], names).in_time_order()
    learner, events = StreamLearner(stream.config, names), []
    for turn, rows in enumerate(np.array_split(np.arange(batch.size), 47)):
        learner.add(batch.take(rows))
        events += learner.advance(int(batch.time[rows[-1]]))
        if turn % 3 == 0:
            saved, fresh = learner.save(), learner.detector.status(learner.window).fresh
            saved["drift"] = msgspec.msgpack.decode(msgspec.msgpack.encode(saved["drift"]))
            learner = StreamLearner.restore(stream.config, saved)
            assert learner.detector.status(learner.window).fresh == fresh
    assert events + learner.flush() == expected


def test_status_counts_down_the_warm_up_and_keeps_an_event_fresh_for_the_recent_window():
    stream = stream_of((PLAIN, 55), (LINKED, 25))
    learner = StreamLearner(stream.config, stream.names)
    assert learner.detector.status(None) == (50 * PANE, [])
    learner.add(stream.batch)
    learner.advance(20 * PANE * SECOND)
    assert learner.detector.status(learner.window).warmup_left == 30 * PANE
    (event,) = learner.advance(62 * PANE * SECOND)
    learner.advance(int(event.time + 9 * PANE) * SECOND)
    assert learner.detector.status(learner.window) == (0, [event])
    learner.advance(int(event.time + 10 * PANE) * SECOND)
    assert learner.detector.status(learner.window) == (0, [])


def test_accepting_more_false_alerts_finds_a_change_sooner():
    phases = (PLAIN, 55), (PLAIN.with_edge("a", "b", times(3)), 20)
    eager, wary = (
        next(e.time for e in events_in(stream_of(*phases, drift=drift)) if e.child == "b")
        for drift in ({"false_alerts": "1 per 12h"}, {"false_alerts": "0.01 per year"})
    )
    assert eager < wary


@pytest.mark.parametrize("text", ["0 per 1d", "often", 3, "1 per 0s", "1 per fortnight", "-1/1d"])
def test_a_bad_sensitivity_is_refused_by_name(text):
    with pytest.raises(InputError, match=r"drift\.false_alerts"):
        make_config({"drift": {"false_alerts": text}})


@pytest.mark.parametrize(("recent", "reference"), [(1, 1), (1, 4), (7, 1)])
def test_windows_too_short_to_tell_say_so(recent, reference, caplog):
    window = {"pane": PANE, "recent": recent * PANE, "reference": reference * PANE}
    events = told(stream_of((PLAIN, 15), (LINKED, 15), window=window))
    assert set(events) <= {("edge_added", "a", "b")}
    assert caplog.text.count("too few for drift") == 1


def test_a_stream_with_no_transitions_has_no_drift():
    learner = StreamLearner(make_config({"window": WINDOW}))
    rows = [(pane * PANE * SECOND, "host", "up", "yes") for pane in range(60)]
    learner.add(batch_of(rows, learner.names))
    assert learner.flush() == []
