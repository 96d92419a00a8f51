"""A fault drill: the daemon's model must equal `learn` of what three brokers acknowledged.

Two idempotent producers send live events to the same partitions, while brokers and daemons are
killed, frozen, restarted and refused disk space. One daemon runs with each client, at the default
lateness and idle timeout. A third is never harmed, but has `kafka.retry_window: 0s`: it is the
control, which shows what the faults cost a daemon that does not wait for the producers' retries.

The seed fixes the events and the faults, though not how they interleave. It needs Linux.
"""

import argparse
import json
import math
import random
import resource
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import confluent_kafka

from tests.support.daemon import DaemonProcess
from tests.support.daemon_thread import assert_same, learned_from, sampled
from tests.support.kafka import Topics
from tests.support.kafka_broker import ApacheKafka, kafka_cluster, wait_in_sync

CLIENTS = ("kafka-python", "librdkafka")
BROKER_FAULTS = {"kill": 4, "freeze": 9, "long freeze": 2, "full disk": 1, "rolling restart": 1}
DAEMON_FAULTS = {"kill": 10, "freeze": 14, "full disk": 9}
"""How many of each there are in 50 faults."""

LONG_FREEZE = 70.0
"""Longer than the 60 s for which librdkafka waits for an answer before it sends again."""
ENTITIES, PARTITIONS = 24, 6
SETTINGS = {
    "window": {"pane": "30s", "recent": "1h", "reference": "3h"},
    "events.idle_timeout": "10s",
    "model.interval": "10s",
    "checkpoint.interval": "1s",
}


class Fault(NamedTuple):
    target: str | int
    """A client's daemon, or a broker's node id."""
    kind: str
    seconds: float


class Outcome(NamedTuple):
    """What one daemon made of the acknowledged events."""

    faults: int
    acknowledged: int
    counted: int
    equal: bool
    """Whether its model equals that of `learn`."""
    gaps: int


def plan(count: int, seed: int) -> list[Fault]:
    """Returns that many faults. Every 50 in a row have the mix above."""
    rng, faults = random.Random(seed), []
    while len(faults) < count:
        kinds = [((1, 2, 3), kind) for kind in Counter(BROKER_FAULTS).elements()]
        kinds += [(CLIENTS, kind) for kind in Counter(DAEMON_FAULTS).elements()]
        for targets, kind in rng.sample(kinds, len(kinds)):
            seconds = LONG_FREEZE if kind == "long freeze" else rng.uniform(1, 15)
            faults.append(Fault(rng.choice(targets), kind, seconds))
    return faults[:count]


class Senders:
    """Sends each event when its time has come. The producers retry until Kafka acknowledges it."""

    def __init__(self, topics: Topics, seconds: float, seed: int) -> None:
        options = {
            "bootstrap.servers": topics.address,
            "enable.idempotence": True,
            "message.timeout.ms": 0,
            "enable.metrics.push": False,
            "log_level": 0,
        }
        self._producers = [confluent_kafka.Producer(options) for _ in range(2)]
        self._topic, self._stopping = topics.events, threading.Event()
        self._events = sampled(seconds, ENTITIES, seed=seed, start=int(time.time()))
        self.acknowledged: list[dict[str, Any]] = []
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        self._thread.join()
        for producer in self._producers:
            assert not producer.flush(300), "Kafka did not acknowledge every event"

    def _run(self) -> None:
        for event in self._events:
            if self._stopping.wait(max(event["time"] - time.time(), 0)):
                return
            host = int(event["entity"].rpartition("-")[2])
            producer = self._producers[host // PARTITIONS % 2]
            producer.produce(
                self._topic,
                json.dumps(event),
                event["entity"],
                partition=host % PARTITIONS,
                on_delivery=lambda error, _, sent=event: error or self.acknowledged.append(sent),
            )
            producer.poll(0)


@contextmanager
def full_disk(pid: int) -> Iterator[None]:
    """Makes every write to a file fail in that process, by a file size limit of zero."""
    before = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, before[1]))
    yield
    with suppress(ProcessLookupError):
        resource.prlimit(pid, resource.RLIMIT_FSIZE, before)


def harm_broker(fault: Fault, brokers: dict[int, ApacheKafka], topics: Topics) -> None:
    """Returns once all replicas are in sync again, so that a majority is always up."""
    broker = brokers[int(fault.target)]
    if fault.kind == "rolling restart":
        for broker in brokers.values():
            broker.stop()
            broker.start()
            wait_in_sync(topics)
    elif "freeze" in fault.kind:
        with broker.frozen():
            time.sleep(fault.seconds)
    else:
        if fault.kind == "kill":
            broker.kill()
            time.sleep(fault.seconds)
        else:  # Kafka halts when its only log folder fails.
            with full_disk(broker.process.pid):
                time.sleep(fault.seconds)
            broker.kill()
        broker.start()
    wait_in_sync(topics)


def harm_daemon(fault: Fault, daemon: DaemonProcess) -> None:
    daemon.wait_until(lambda: daemon.get("/-/healthy")[0] == 200, "the daemon to start", 600)
    if fault.kind == "kill":
        time.sleep(fault.seconds)
        daemon.kill()
        daemon.start()
    elif fault.kind == "freeze":
        daemon.process.send_signal(signal.SIGSTOP)
        time.sleep(fault.seconds)
        daemon.process.send_signal(signal.SIGCONT)
    else:
        with full_disk(daemon.process.pid):
            time.sleep(fault.seconds)


def inflict(
    faults: list[Fault],
    brokers: dict[int, ApacheKafka],
    daemons: dict[str, DaemonProcess],
    topics: Topics,
    deadline: float,
) -> int:
    """Starts the faults in order until the deadline, and returns how many that was.

    The cluster and each daemon have one fault at a time, so up to three overlap.
    """
    started = 0
    running: dict[str, Future[None]] = {}
    with ThreadPoolExecutor(1 + len(daemons)) as threads:
        for fault in faults:
            victim = fault.target if isinstance(fault.target, str) else "cluster"
            if victim in running:
                running[victim].result()
            if time.monotonic() > deadline:
                break
            started += 1
            print(f"{time.strftime('%X')} {started}: {fault}", file=sys.stderr)
            if victim == "cluster":
                running[victim] = threads.submit(harm_broker, fault, brokers, topics)
            else:
                running[victim] = threads.submit(harm_daemon, fault, daemons[victim])
        for future in running.values():
            future.result()
    return started


def judge(daemon: DaemonProcess, events: list[dict[str, Any]], faults: int) -> Outcome:
    end = max(event["time"] for event in events)

    def final_model() -> dict[str, Any] | None:
        behind = daemon.metric("ctbn_consumer_lag_messages")
        behind += daemon.metric("ctbn_model_outdated_seconds")
        model = daemon.model()
        return model if model and model["end"] == end and not behind else None

    model = daemon.wait_until(final_model, "the last model", timeout=400)
    try:
        assert_same(model, learned_from(events, SETTINGS))
        equal = True
    except AssertionError:
        equal = False
    gaps = daemon.log.count("a gap in")  # The metric starts again with each process.
    return Outcome(faults, len(events), model["events"], equal, gaps)


def drill(
    brokers: dict[int, ApacheKafka],
    faults: list[Fault],
    folder: Path,
    variants: dict[str, dict[str, Any]],
    seed: int = 0,
    seconds: float = math.inf,
) -> dict[str, Outcome]:
    """Runs a daemon for each variant of the settings. Logs and events are left in `folder`."""
    with ExitStack() as running:
        address = ",".join(broker.address for broker in brokers.values())
        topics = running.enter_context(closing(Topics(address)))
        replicas = [[(p + i) % 3 + 1 for i in range(3)] for p in range(PARTITIONS)]
        topics.create(replicas=replicas, min_insync_replicas=2)
        daemons = {}
        for name, variant in variants.items():
            own = {"state_dir": str(folder / name), "kafka.group_id": name}
            daemon = daemons[name] = DaemonProcess(topics.settings | SETTINGS | own | variant)
            running.callback(lambda d=daemon, n=name: (folder / f"{n}.log").write_text(d.log))
            running.callback(daemon.start().kill)
        for daemon in daemons.values():
            daemon.wait_ready()
        with closing(Senders(topics, 60 * (len(faults) + 2), seed)) as senders:
            started = inflict(faults, brokers, daemons, topics, time.monotonic() + seconds)
        events = senders.acknowledged
        (folder / "acknowledged.jsonl").write_text("\n".join(map(json.dumps, events)))
        return {name: judge(daemon, events, started) for name, daemon in daemons.items()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a folder, in which to keep the logs")
    parser.add_argument("--minutes", type=float, default=math.inf, help="start no fault after this")
    options = parser.parse_args()
    variants: dict[str, dict[str, Any]] = {client: {"kafka.client": client} for client in CLIENTS}
    variants["control"] = {"kafka.client": "librdkafka", "kafka.retry_window": "0s"}
    faults = plan(options.faults, options.seed)
    with tempfile.TemporaryDirectory() as temporary:
        folder = options.keep or Path(temporary)
        with kafka_cluster(folder / "kafka") as brokers:
            outcomes = drill(brokers, faults, folder, variants, options.seed, 60 * options.minutes)
    print("| Daemon | Acknowledged | Counted | Equals `learn` | Gaps |\n|---|---|---|---|---|")
    for name, (_, acknowledged, counted, equal, gaps) in outcomes.items():
        print(f"| {name} | {acknowledged:,} | {counted:,} | {'yes' if equal else 'no'} | {gaps} |")
    print(f"\n{outcomes[CLIENTS[0]].faults} of {len(faults)} faults were run.")
    return not all(outcomes[client].equal for client in CLIENTS)


if __name__ == "__main__":
    sys.exit(main())
