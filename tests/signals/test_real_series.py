"""Series in the shapes that real exports have."""

import json
import math

import numpy as np
import pytest

from benchmarks.polled import measures as m
from benchmarks.polled import shapes
from benchmarks.polled.services import START, record
from ctbn_stream import InputError, Learner, explain, learn

SIZE = 600
BUSY = np.arange(SIZE) % 97 >= 90


def events_of(values, name="x"):
    return [{"time": START + 60 * i, "variable": name, "state": v} for i, v in enumerate(values)]


def learned(tmp_path, name, values):
    rows = (f"{START + 60 * i},{value!r}" for i, value in enumerate(np.asarray(values).tolist()))
    (tmp_path / "in.csv").write_text("\n".join([f"time,{name}", *rows]))
    return learn(tmp_path / "in.csv")


def warned(model):
    return {warning.kind: warning.variables for warning in model.warnings}


@pytest.mark.parametrize("shape", shapes.SHAPES)
def test_each_shape_gives_the_true_graph(shape):
    made = shape(np.random.default_rng(1))
    assert m.between_components(learn(made.events()).arcs()) == made.edges


def test_what_was_guessed_is_said():
    probes, counts = (
        learn(shape(np.random.default_rng(0)).events())
        for shape in (shapes.failed_probes, shapes.absent_zeros)
    )
    assert len(warned(probes)["failed_probes"]) == 4
    assert warned(counts)["absent_zeros"] == ["proxy/5xx_count"]


def test_failed_probes_show_by_their_pattern_under_any_name():
    made = shapes.failed_probes(np.random.default_rng(2))
    made = made._replace(columns={k.replace("latency", "y"): v for k, v in made.columns.items()})
    assert m.between_components(learn(made.events()).arcs()) == made.edges


def test_traffic_that_falls_to_zero_is_no_failed_probe():
    model = learn(events_of((np.random.default_rng(0).normal(100, 3, SIZE) * ~BUSY).tolist()))
    assert (model.variables["x"].unusual, model.transitions) == ("low", 12)


def test_a_small_count_that_is_sometimes_zero_is_no_failed_probe():
    model = learn(events_of((np.arange(SIZE) * 5 % 3 + BUSY * (20 + np.arange(SIZE) % 9)).tolist()))
    assert "failed_probes" not in warned(model) and model.transitions == 12


@pytest.mark.parametrize("name", ["api/errors", "x"])
def test_a_ratio_of_rare_events_that_is_sometimes_zero_is_no_failed_probe(name):
    rng = np.random.default_rng(0)
    ratios = rng.poisson(1.5, SIZE) / rng.poisson(1000, SIZE)
    assert "failed_probes" not in warned(learn(events_of(ratios.tolist(), name)))


@pytest.mark.parametrize("seed", range(4))
def test_scattered_gaps_make_no_further_cause_direct(seed):
    rng = np.random.default_rng(seed)
    events = shapes.Shape(60, shapes.latencies(rng, 1400, 25, 250), set()).events()
    events = [event | {"state": None} if rng.random() < 0.09 else event for event in events]
    assert m.between_components(learn(events).arcs()) == shapes.WEB


@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_log_of_changes_at_exact_times_keeps_every_spell(noise):
    rng = np.random.default_rng(0)
    times = START + (30 + rng.exponential([100, 600] * 150)).cumsum()
    values = [10.5, 90.5] * 150 * rng.lognormal(0, noise, 300)
    events = [{"time": t, "variable": "x", "state": x} for t, x in zip(times, values, strict=True)]
    assert learn(events).transitions == 299


def test_a_gauge_that_is_stored_on_change_holds_and_is_named_as_the_cause():
    made = shapes.stored_on_change(np.random.default_rng(0))
    model = learn(made.events())
    assert not model.variables["api/latency"].unknown_cims
    first = np.flatnonzero(made.columns["db/locks"] > 0)[-3]
    found = explain(
        made.events(), START + 60 * first, START + 60 * first + 120, symptom="api/latency"
    )
    assert found.causes[0].variable == "db/locks"


def test_a_column_in_another_unit_is_linked_to_its_twin():
    columns = shapes.latencies(np.random.default_rng(0), 1400, 25, 250)
    columns["api/latency_us"] = columns["api/latency"] * 1000
    model = learn(shapes.Shape(60, columns, set()).events())
    assert m.between_components(model.arcs()) == shapes.WEB
    assert [pair.variables for pair in model.together] == [("api/latency", "api/latency_us")]


def increases(size):
    return size * (1 + 3 * BUSY) * np.random.default_rng(0).lognormal(0, 0.05, SIZE)


def stepping_back():
    totals = (10**6 + increases(100).cumsum()).round()
    totals[300] = totals[299] - 5
    return totals


@pytest.mark.parametrize(
    ("name", "totals", "rate"),
    [
        ("ifInOctets", increases(4e8).round().cumsum() % 2**32, 4e8 / 60),
        ("sent", increases(4e7).round().cumsum() % 2**32, 4e7 / 60),
        ("requests_total", stepping_back(), 100 / 60),
        ("cpu_seconds", increases(0.37).cumsum(), 0.37 / 60),
    ],
    ids=["wraps", "wraps with no name", "steps back", "fractions"],
)
def test_counters_become_their_rates(tmp_path, name, totals, rate):
    variable = learned(tmp_path, name, totals).variables[name]
    assert variable.band.centre[0] == pytest.approx(rate, rel=0.05)
    assert variable.states == ["high", "low"] and variable.quantiles[-1] < 6 * rate
    assert variable.cims[0].jumps[0][1] in (6, 7)


def test_a_queue_that_only_grows_is_a_level(tmp_path):
    growth = np.random.default_rng(0).poisson(20, SIZE) * (np.arange(SIZE) >= 500)
    variable = learned(tmp_path, "queue_depth", growth.cumsum()).variables["queue_depth"]
    assert variable.quantiles[-1] > 1900
    assert variable.cims[0].jumps == [[0, 0], [1, 0]]


def test_a_running_total_in_a_stream_is_named():
    assert warned(learn(events_of(increases(7).cumsum().tolist())))["running_total"] == ["x"]


@pytest.mark.parametrize("gap", [math.nan, math.inf, -math.inf, "NaN", "+Inf"])
def test_nan_and_infinity_are_unknown(tmp_path, gap):
    values = increases(7).round(3).tolist()
    expected = learn(events_of([None if i % 50 == 7 else v for i, v in enumerate(values)]))
    events = events_of([gap if i % 50 == 7 else v for i, v in enumerate(values)])
    (tmp_path / "in.jsonl").write_text("\n".join(map(json.dumps, events)))
    assert learn(events) == learn(tmp_path / "in.jsonl") == expected


def test_nan_among_words_is_a_mistake():
    with pytest.raises(InputError, match="reported no number"):
        learn(events_of(["on", math.nan]))


def test_polled_status_codes_stay_labels(tmp_path):
    codes = np.random.default_rng(0).choice([200, 204, 301, 404, 429, 500, 502, 503], SIZE)
    model = learn(events_of(codes.tolist(), "http_status"))
    assert len(model.variables["http_status"].states) == 8
    assert model == learned(tmp_path, "http_status", codes)


def test_a_daily_cycle_and_a_lasting_shift_are_no_drift():
    life = {"days": 11, "step": 60, "scrapes": 2, "latency_cycle": 0.5, "shift": 9}
    assert not m.drift_of(record(1001, **life))


def ratios_sent_on_change(seed):
    """Three services fail in turns, and after 42 s the web server calls the cache for the db."""
    rng, turns = np.random.default_rng(seed), ["db", "cache", "web", "cache", "db"]

    def fails(name, time):
        slot, into = divmod(time, 1.2)
        callee = "db" if time < 42 else "cache"
        return into < 0.6 and turns[int(slot) % 5] in (name, callee if name == "web" else name)

    for name in ("web", "db", "cache"):
        last = None
        for time in np.arange(1, 880) / 8:
            ratio = float(np.mean([fails(name, time - ago) for ago in rng.uniform(0, 1 / 8, 5)]))
            if ratio != last or ratio % 1:
                state = ratio if ratio % 1 else int(ratio)
                yield {"time": START + time, "variable": f"{name}/errors", "state": state}
            last = ratio


@pytest.mark.parametrize("seed", range(3))
def test_drift_is_seen_in_numbers_that_are_sent_on_change_and_in_a_short_window(seed):
    window = {"pane": "2s", "recent": "24s", "reference": "40s"}
    learner = Learner({"window": window, "events.resolution": "125ms"})
    found = learner.feed(list(ratios_sent_on_change(seed))) + learner.flush()
    assert sorted((event.kind, event.parent) for event in found) == [
        ("edge_added", "cache/errors"),
        ("edge_removed", "db/errors"),
    ]
