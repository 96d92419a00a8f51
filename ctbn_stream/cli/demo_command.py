"""The `demo` command."""

import signal
import sys
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from ctbn_stream.cli.daemon_commands import serving_daemon
from ctbn_stream.cli.options import Assignments, ConfigFile, configure
from ctbn_stream.cli.printing import heading, line
from ctbn_stream.config.kafka import Kafka

if TYPE_CHECKING:
    from ctbn_stream.daemon.status import Status

app = typer.Typer()

_QUICK = ["model.interval=2s", "events.idle_timeout=2s", "log.level=error"]


@app.command()
def demo(
    config_file: ConfigFile = None,
    assignments: Assignments = None,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives other events.")] = 0,
) -> None:
    """The daemon on an embedded broker, fed by a simulated web shop. Runs until Ctrl-C."""
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(0))
    config = configure(config_file, [*_QUICK, *(assignments or ())])
    line("Starting. A first run compiles its kernels, which takes about half a minute.")

    from ctbn_stream.demo.feed import feed
    from ctbn_stream.kafka.embedded import embedded_broker

    learned, stop = threading.Event(), threading.Event()
    with embedded_broker() as address, tempfile.TemporaryDirectory(prefix="ctbn-demo-") as folder:
        # Never the user's own brokers or checkpoints, whatever their settings say.
        kafka = Kafka(bootstrap_servers=address, client=config.kafka.client)
        config = replace(config, kafka=kafka, state_dir=folder)
        with serving_daemon(config) as (daemon, url), ThreadPoolExecutor() as threads:
            line(f"Status page: {url}/   Metrics: {url}/metrics   Kafka: {address}")
            jobs = [
                threads.submit(feed, config, seed, heading, learned, stop),
                threads.submit(_narrate, daemon.status, learned, stop),
            ]
            for job in jobs:
                job.add_done_callback(lambda _: daemon.stop())
            try:
                daemon.run()
            finally:
                stop.set()
                learned.set()
        for job in jobs:
            job.result()
    heading("Stopped.")


def _narrate(
    status: Callable[[], "Status"], learned: threading.Event, stop: threading.Event
) -> None:
    """Print the graph once it is learned, and then each change to it and each drift event."""
    from ctbn_stream.cli.summary import print_summary

    shown: set[tuple[str, str]] = set()
    told: set[str] = set()
    while not stop.wait(0.2):
        now = status()
        if now.learned and not learned.is_set() and not (now.lag or now.outdated_since):
            heading("Learned from the history")
            print_summary(now.learned.model)
            shown = set(now.learned.model.arcs())
            learned.set()
        elif now.learned and learned.is_set():
            arcs = set(now.learned.model.arcs())
            for parent, child in sorted(arcs ^ shown):
                verb = "now has" if (parent, child) in arcs else "no longer has"
                line(f"The graph {verb} {parent} -> {child}.")
            shown = arcs
        for event in now.drift:
            if event.id not in told:
                told.add(event.id)
                heading(f"Drift ({event.kind}): {event.summary}")
