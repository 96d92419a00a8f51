"""What the daemon publishes and shows."""

import json

from kafka import TopicPartition
from kafka.admin import ConfigResource, ConfigResourceType

from tests.support.daemon_thread import T0, event, flips, sampled
from tests.support.processes import wait_until


def test_bad_and_late_messages_go_to_the_dead_letter_topic_and_the_rest_count(
    topics, run_daemon, client
):
    bad = {
        100: (b"\xff{not json", "invalid_json"),
        101: (b'{"variable": "v"}', "missing_field"),
        102: (json.dumps(event(T0)).encode(), "late"),
        103: (json.dumps([event(T0 + 100), event("noon"), event("dusk")]).encode(), "bad_time"),
        104: (b"[" * 5000, "too_deep"),
    }
    topics.create()
    topics.send(flips(100))
    topics.send((value for value, _ in bad.values()), key=b"sender")
    topics.send(flips(100, start=T0 + 101))
    daemon = run_daemon({"kafka.client": client})
    daemon.model(201)
    assert daemon.rejected() == {reason: 1 for _, reason in bad.values()} | {"bad_time": 2}
    letters = {int(dict(r.headers)["offset"]): r for r in topics.read(topics.rejected, len(bad))}
    assert {o: (r.value, dict(r.headers)["reason"].decode()) for o, r in letters.items()} == bad
    late = dict(letters[102].headers)
    assert b"events.lateness (30s)" in late["cause"]
    assert (late["topic"].decode(), late["partition"]) == (topics.events, b"0")
    assert letters[102].key == b"sender"


def test_it_makes_its_topics_waits_for_the_events_topic_and_commits_for_lag_tools(
    apache_kafka_only, topics, run_daemon
):
    daemon = run_daemon()
    assert "does not exist yet" in daemon.wait(lambda status: status.ready).waiting_for
    assert topics.read(topics.drift) == topics.read(topics.models) == []
    resource = ConfigResource(ConfigResourceType.TOPIC, topics.models)
    configs = topics.admin.describe_configs([resource])["topic"][topics.models]
    assert configs["cleanup.policy"]["value"] == "compact"

    topics.create()
    topics.send(flips(50))
    daemon.model(50)
    assert daemon.status().waiting_for is None

    def committed():
        offsets = topics.admin.list_group_offsets(topics.prefix)[topics.prefix]
        return {partition: mark.offset for partition, mark in offsets.items()}

    wait_until(lambda: topics.prefix in str(topics.admin.list_groups()), "the group")
    wait_until(lambda: committed() == {TopicPartition(topics.events, 0): 50}, "the commit")


def test_an_event_with_no_time_takes_its_records(topics, run_daemon, client):
    topics.create()
    for second, state in enumerate("ababa"):
        topics.send([{"variable": "v", "state": state}], timestamp_ms=(T0 + second) * 1000)
    daemon = run_daemon({"kafka.client": client})
    model = daemon.model(5)
    assert (model["start"], model["end"]) == (T0, T0 + 4)
    assert daemon.daemon.entity_state("") == {"v": "a"}


def test_a_pane_is_scored_under_the_model_from_before_it(topics, run_daemon):
    events = sampled(601, start=T0)
    topics.create()
    topics.send(e for e in events if e["time"] < T0 + 501)
    daemon = run_daemon({"window.pane": "100s", "events.lateness": "5s"})
    calm = daemon.wait(lambda s: s.surprise and s.surprise.end == T0 + 500).surprise
    assert max(calm.variables.values()) < 7

    flapping = [event(T0 + 502 + i / 50, "host-3", "x1", str(i % 2)) for i in range(2000)]
    later = [e for e in events if e["time"] >= T0 + 501] + flapping
    topics.send(sorted(later, key=lambda e: e["time"]))
    found = daemon.wait(lambda s: s.surprise.end == T0 + 600).surprise
    assert found.start == T0 + 500
    assert max(found.variables, key=found.variables.get) == "x1"
    assert (found.entities[0].name, found.entities[0].variable) == ("host-3", "x1")
    assert found.entities[0].surprise > 100


def test_an_entitys_state_includes_events_that_are_not_settled(topics, run_daemon):
    topics.create()
    topics.send([*flips(100), event(T0 + 99, "b", "w", "high"), event(T0 + 99.5, state="odd")])
    daemon = run_daemon()
    daemon.model(102)
    assert daemon.daemon.entity_state("a") == {"v": "odd", "w": None}
    assert daemon.daemon.entity_state("b") == {"v": None, "w": "high"}
    assert daemon.daemon.entity_state("c") is None


def test_the_pool_mode_is_told(topics, run_daemon, caplog):
    caplog.set_level("INFO")
    events = [event(T0 + i, variable=f"v{i % 31}", state=i % 2) for i in range(2000)]
    topics.create()
    topics.send(events)
    daemon = run_daemon({"model.memory": "4MiB"})
    daemon.model(2000)
    assert daemon.status().learned.mode == "pool"
    assert "search mode pool" in caplog.text
