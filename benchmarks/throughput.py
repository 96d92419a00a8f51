"""The daemon on Apache Kafka, one event a message, beside a bare consume loop of each client.

    python -m benchmarks.throughput

The daemon is the real process, with drift tests, searches and checkpoints on. Each figure is the
best of some runs over the same backlog, timed after its first tenth, so start-up is left out.
"""

import argparse
import gc
import re
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

import confluent_kafka
from kafka import KafkaConsumer, TopicPartition

from benchmarks.networks import random_network, sample_batch
from ctbn_stream.config import Config
from ctbn_stream.events.encode import Encoder
from ctbn_stream.kafka.producer import open_producer
from tests.support.daemon import DaemonProcess
from tests.support.kafka import Topics
from tests.support.kafka_broker import ApacheKafka

PARTITIONS, VARIABLES, ENTITIES = 4, 20, 32
EVENTS_PER_PANE = 100_000
RECENT, REFERENCE = 5, 15

Counts = Iterator[int]
"""How many events have been read, time and again."""


def fill(topics: Topics, events: int) -> float:
    """Sends that many. Returns the length of a pane."""
    model = random_network(VARIABLES, seed=1)
    per_second = sample_batch(model, 100, entities=ENTITIES)[0].size / 100
    seconds, start = 1.1 * events / per_second, 1_700_000_000 * 10**6
    batch, names = sample_batch(model, seconds, entities=ENTITIES, start=start)
    batch, encoder = batch.in_time_order().take(slice(events)), Encoder(Config().events.fields)
    assert batch.size == events
    topics.create(partitions=PARTITIONS)
    with open_producer(topics.config(client="librdkafka")) as producer:
        for first in range(0, events, 100_000):
            for key, value in encoder.messages(batch.take(slice(first, first + 100_000)), names):
                producer.send(topics.events, value, key)
    return round(EVENTS_PER_PANE / per_second)


def bare_python(topics: Topics) -> Counts:
    options = {"auto_offset_reset": "earliest", "max_poll_records": 10_000}
    with KafkaConsumer(bootstrap_servers=topics.address, **options) as consumer:
        consumer.assign([TopicPartition(topics.events, p) for p in range(PARTITIONS)])
        count = 0
        while True:
            for records in consumer.poll(100).values():
                count += len([record.value for record in records])
            yield count


def bare_librdkafka(topics: Topics) -> Counts:
    # With the default back-off it would sleep for much of the run, and be easy to match.
    options = {
        "bootstrap.servers": topics.address,
        "group.id": "bare",
        "fetch.queue.backoff.ms": 10,
    }
    with closing(confluent_kafka.Consumer(options | {"enable.auto.commit": False})) as consumer:
        consumer.assign(
            [confluent_kafka.TopicPartition(topics.events, p, 0) for p in range(PARTITIONS)]
        )
        count = 0
        while True:
            count += len([message.value() for message in consumer.consume(10_000, 0.1)])
            yield count


def daemon(topics: Topics, client: str, pane: float) -> Counts:
    window = {"pane": pane, "recent": RECENT * pane, "reference": REFERENCE * pane}
    usual = {"events.idle_timeout": "10s", "model.interval": "10s", "checkpoint.interval": "10s"}
    with tempfile.TemporaryDirectory() as folder:
        own = {"kafka.client": client, "window": window, "state_dir": folder}
        process = DaemonProcess(topics.settings | usual | own).start()
        try:
            process.wait_ready()
            while True:
                time.sleep(0.25)
                assert process.process.poll() is None, process.log
                found = re.search(rb"^ctbn_events_total (\S+)", process.get("/metrics")[1], re.M)
                yield int(float(found[1])) if found else 0
        finally:
            process.kill()


def rate(counts: Counts, events: int) -> float:
    first, began = next((count, time.perf_counter()) for count in counts if count >= events / 10)
    # The daemon holds the last few back until it knows that their times are right.
    last = next(count for count in counts if count >= events * 0.999)
    return (last - first) / (time.perf_counter() - began)


def measure(events: int, runs: int) -> dict[str, float]:
    """Events a second. kafka-python is given a third of the backlog."""
    with (
        tempfile.TemporaryDirectory() as folder,
        ApacheKafka(Path(folder)) as kafka,
        closing(Topics(kafka.address)) as topics,
    ):
        pane = fill(topics, events)
        readers: dict[str, tuple[Callable[[], Counts], int]] = {
            "bare kafka-python": (lambda: bare_python(topics), events // 3),
            "daemon kafka-python": (lambda: daemon(topics, "kafka-python", pane), events // 3),
            "bare librdkafka": (lambda: bare_librdkafka(topics), events),
            "daemon librdkafka": (lambda: daemon(topics, "librdkafka", pane), events),
        }
        # As the daemon does. Otherwise the collector would slow the bare loops.
        gc.freeze()
        gc.set_threshold(200_000)
        best = dict.fromkeys(readers, 0.0)
        for _ in range(runs):
            for name, (read, size) in readers.items():
                best[name] = max(best[name], rate(read(), size))
        return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=9_000_000)
    parser.add_argument("--runs", type=int, default=2)
    arguments = parser.parse_args()
    rates = measure(arguments.events, arguments.runs)
    for name, value in rates.items():
        print(f"{name:<22}{value:>12,.0f} events/s")
    for one, other, target in [
        ("daemon kafka-python", "bare kafka-python", 0.8),
        ("daemon librdkafka", "bare librdkafka", 0.5),
        ("daemon librdkafka", "daemon kafka-python", 5),
    ]:
        ratio = rates[one] / rates[other]
        verdict = "met" if ratio >= target else "MISSED"
        print(f"{one} / {other}: {ratio:.2f} (target {target}: {verdict})")


if __name__ == "__main__":
    main()
