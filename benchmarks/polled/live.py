"""Runs the main job for real, with no cuts given.

HTTP services are scraped by Prometheus, and reach the daemon through the bridge and Apache Kafka.
Half way to the deploy, the daemon is killed and started again.
"""

import argparse
import json
import random
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from benchmarks.polled import measures as m
from benchmarks.polled.http_services import QUERIES, Services, Trouble, edges_of
from ctbn_stream.model.components import component_of
from tests.support import monitoring
from tests.support.bridge import bridge
from tests.support.daemon import DaemonProcess
from tests.support.kafka import Topics
from tests.support.kafka_broker import ApacheKafka

BEFORE = {
    "front": ["orders", "search"],
    "orders": ["billing", "stock"],
    "search": ["index"],
    "stock": ["db"],
    **{name: [] for name in ("billing", "index", "db", "mail")},
}
AFTER = BEFORE | {"orders": ["billing"], "billing": ["mail"]}


@contextmanager
def pipeline(
    services: Services,
    topics: Topics,
    folder: Path,
    step: float,
    variables: Sequence[str],
    settings: Mapping[str, Any],
) -> Iterator[DaemonProcess]:
    """Starts Prometheus, the bridge and the daemon, and yields the daemon."""
    interval = f"{round(step * 1000)}ms"
    jobs = [monitoring.scrape_config(n, url, interval=interval) for n, url in services.urls.items()]
    queries = [{"variable": name, "query": QUERIES[name]} for name in variables]
    topics.create(partitions=3)
    daemon = DaemonProcess(
        {"state_dir": str(folder / "daemon"), "events.scope": "system", "events.lateness": "2s"}
        | topics.settings
        | settings
    )
    with ExitStack() as stack:
        url = stack.enter_context(monitoring.prometheus(folder, {"scrape_configs": jobs}))
        own = {
            "url": url,
            "interval": step,
            "delay": 2,
            "entity_labels": ["job"],
            "queries": queries,
        }
        stack.enter_context(
            bridge("prometheus", folder, {"bridge.prometheus": own} | topics.settings)
        )
        daemon.start()
        stack.callback(daemon.kill)
        daemon.wait_until(daemon.model, "the first model")
        yield daemon


def graph_of(daemon: DaemonProcess) -> m.Edges:
    edges = (daemon.model() or {}).get("edges", [])
    return m.between_components((edge["parent"], edge["child"]) for edge in edges)


def drift_events(topics: Topics) -> list[dict[str, Any]]:
    exists = topics.drift in topics.admin.list_topics()
    return [json.loads(record.value) for record in topics.read(topics.drift)] if exists else []


def named(event: Mapping[str, Any]) -> tuple[str, str, str]:
    return event["kind"], component_of(event.get("parent", "")), component_of(event["child"])


def _random_spells(seed: int) -> Trouble:
    """In each 8 s, a service has a spell of 2 to 5 s with a chance of a third."""

    def trouble(name: str, now: float) -> str | None:
        slot, into = divmod(now + random.Random(name).uniform(0, 8), 8)
        rng = random.Random(f"{seed} {name} {slot}")
        start, length, kind = rng.uniform(0, 3), rng.uniform(2, 5), rng.choice(["slow", "failing"])
        return kind if rng.random() < 1 / 3 and start <= into < start + length else None

    return trouble


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    services = Services(BEFORE, _random_spells(parser.parse_args().seed))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        kafka = stack.enter_context(ApacheKafka(folder / "kafka"))
        topics = stack.enter_context(closing(Topics(kafka.address)))
        stack.enter_context(services.running({"front": 4, "stock": 2, "mail": 2}, pause=0.2))
        settings = m.SHORT_WINDOW | {"model.interval": "30s", "checkpoint.interval": "10s"}
        daemon = stack.enter_context(
            pipeline(services, topics, folder, 0.5, list(QUERIES), settings)
        )
        time.sleep(8 * 60)
        daemon.kill()
        daemon.start()
        time.sleep(8 * 60)
        found, deploy, services.calls = graph_of(daemon), time.time(), AFTER
        print(f"Before the deploy: F1 {m.f1(found, edges_of(BEFORE)):.2f}", flush=True)
        print("Wrong or missing:", sorted(found ^ edges_of(BEFORE)), flush=True)
        time.sleep(9 * 60)
        changes = m.changes_between(edges_of(BEFORE), edges_of(AFTER))
        for event in drift_events(topics):
            verdict = "Right" if named(event) in changes else "Wrong"
            print(f"{verdict}, after {event['time'] - deploy:.0f} s: {event['summary']}")
        print(f"Rejected events: {daemon.metric('ctbn_events_rejected_total'):.0f}")


if __name__ == "__main__":
    main()
