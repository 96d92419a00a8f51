"""The same samples give the same model, whichever way they come in."""

import json
import subprocess
import time

import pytest

from benchmarks.polled.measures import between_components
from benchmarks.polled.shapes import WEB
from ctbn_stream import Learner, learn
from tests.support.daemon import command
from tests.support.daemon_thread import assert_same
from tests.support.monitoring import server_with
from tests.support.ray_nodes import ENVIRONMENT
from tests.support.samples import STEP, awkward_samples
from tests.support.watch import WatchProcess

POLLS = 1200
START = (int(time.time()) // STEP - POLLS - 5) * STEP
EVENTS = awkward_samples(0, START, POLLS)
COLUMNS = ("time", "entity", "variable", "state")


@pytest.fixture(scope="module")
def expected():
    model = learn(EVENTS)
    assert between_components(model.arcs()) >= WEB
    assert model.variables["pool/waiting"].band and model.variables["pool/late"].band
    assert model.variables["pool/up"].states == ["0", "1"] and model.unwatched
    return json.loads(model.to_json())


def write_table(path):
    rows = (",".join(str(event[column]) for column in COLUMNS) for event in EVENTS)
    path.write_text("\n".join(["time,host,metric,value", *rows]))
    return path


def test_from_a_table(expected, tmp_path):
    assert_same(json.loads(learn(write_table(tmp_path / "in.csv")).to_json()), expected)


def test_from_json_lines(expected, tmp_path):
    (tmp_path / "in.jsonl").write_text("\n".join(map(json.dumps, EVENTS)))
    assert_same(json.loads(learn(tmp_path / "in.jsonl").to_json()), expected)


def test_fed_to_a_learner(expected):
    learner = Learner()
    for start in range(0, len(EVENTS), 777):
        learner.feed(EVENTS[start : start + 777])
    assert_same(json.loads(learner.model().to_json()), expected)


def test_sent_from_a_file_through_kafka(expected, topics, start_daemon, tmp_path):
    topics.create(partitions=2)
    subprocess.run(
        command("send", topics.settings, str(write_table(tmp_path / "in.csv"))), check=True
    )
    assert_same(start_daemon().wait_for_model(len(EVENTS)), expected)


@pytest.mark.parametrize("workers", [0, 2], ids=["in one process", "on Ray"])
def test_through_kafka_and_across_a_kill(expected, topics, start_daemon, monkeypatch, workers):
    for name, value in ENVIRONMENT.items():
        monkeypatch.setenv(name, value)
    topics.create(partitions=3)
    # The kill comes within the warm-up, and the whole numbers turn out to be numbers after it.
    early = [event for event in EVENTS if event["time"] < START + 400 * STEP]
    topics.send(early)
    daemon = start_daemon()
    daemon.wait_for_model(len(early))
    daemon.wait_until(lambda: daemon.metric("ctbn_checkpoint_size_bytes"), "a checkpoint")
    daemon.kill()
    daemon = start_daemon({"cluster.workers": workers})
    for sent, polls in ((400, 700), (700, POLLS)):
        topics.send([e for e in EVENTS if sent * STEP <= e["time"] - START < polls * STEP])
        model = daemon.wait_for_model(sum(e["time"] - START < polls * STEP for e in EVENTS))
    assert "resumed from the checkpoint" in daemon.log
    assert_same(model, expected)
    assert daemon.stop() == 0


def test_through_watch(expected, tmp_path):
    names = sorted({event["variable"] for event in EVENTS})
    samples = [
        (f'm{names.index(e["variable"])}{{instance="{e["entity"]}"}}', e["state"], e["time"])
        for e in sorted(EVENTS, key=lambda e: (e["variable"], e["entity"]))
    ]
    # A bare name would repeat each series' last sample for five minutes of each gap.
    queries = [{"variable": n, "query": f"last_over_time(m{i}[30s])"} for i, n in enumerate(names)]
    with server_with("prometheus", tmp_path / "server", samples) as url:
        watch = WatchProcess({}, url)
        watch.settings = {"http.listen": watch.address, "state_dir": str(tmp_path / "state")}
        watch.settings |= {"bridge.prometheus": {"queries": queries, "interval": STEP}}
        with watch:
            assert_same(watch.wait_for_model(len(EVENTS)), expected)
