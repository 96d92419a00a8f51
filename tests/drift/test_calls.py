"""Calls that come and go, as the jitter of healthy services shows them."""

import json
import subprocess

import pytest

from benchmarks.polled import measures as m
from ctbn_stream.config.load import make_config
from ctbn_stream.learner import StreamLearner
from tests.support.calls import CALLS, SHARES, calls_of, small_shop
from tests.support.daemon import command

WINDOW = {"window.recent": "8h", "window.reference": "40h"}
STEPS, DEPLOY = 64 * 60, 52 * 60 + 20
ADDED = SHARES | {("cart", "index"): 0.9}
REMOVED = SHARES | {("cart", "db"): 0}


def deployed(later):
    return small_shop(STEPS, deploy=DEPLOY, later=later)


def test_replay_names_a_new_call_within_six_hours(tmp_path):
    system = deployed(ADDED)
    line = command("replay", WINDOW, str(system.write(tmp_path / "in.csv")))
    (event,) = map(json.loads, subprocess.check_output(line).splitlines())
    assert (event["kind"], event["caller"], event["callee"]) == ("call_added", "cart", "index")
    assert event["summary"].startswith("cart now calls index: ")
    assert 0 < event["time"] - system.times[DEPLOY] <= 6 * 3600
    assert abs(event["since"] - system.times[DEPLOY]) <= 2 * 3600


def test_a_call_that_ends():
    (event,) = m.drift_of(deployed(REMOVED), WINDOW)
    assert (event.kind, event.caller, event.callee) == ("call_removed", "cart", "db")


@pytest.mark.parametrize("slow", [None, ("db", DEPLOY), ("index", DEPLOY + 25)])
def test_neither_ordinary_life_nor_an_incident_is_a_change(slow):
    assert m.drift_of(small_shop(STEPS, slow=slow), WINDOW) == []


@pytest.mark.parametrize(
    ("later", "calls"), [(ADDED, set(ADDED)), (REMOVED, CALLS - {("cart", "db")})]
)
def test_the_graph_follows_at_once_and_a_restart_repeats_nothing(later, calls):
    config = make_config(WINDOW)
    learner = StreamLearner(config)
    events = m.batch_of(deployed(later), learner.names)
    cut = events.size * 60 // 64
    learner.add(events.take(slice(cut)))
    assert len(learner.advance(learner.latest)) == 1
    learner = StreamLearner.restore(config, learner.save())
    learner.add(events.take(slice(cut, None)))
    assert learner.advance(learner.latest) == []
    assert calls_of(learner.snapshot(everything=True).model()) == calls
