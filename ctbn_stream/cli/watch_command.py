"""The watch command."""

import logging
import signal
import sys
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ctbn_stream.cli import printing
from ctbn_stream.cli.daemon_commands import serving_daemon
from ctbn_stream.cli.options import Assignments, ConfigFile, configure
from ctbn_stream.cli.progress import progress
from ctbn_stream.config import Config
from ctbn_stream.config.calls import Calls
from ctbn_stream.config.values import format_duration
from ctbn_stream.errors import InputError

if TYPE_CHECKING:
    from ctbn_stream.watch.plan import QueryPlan
    from ctbn_stream.watch.survey import Survey

app = typer.Typer()
log = logging.getLogger(__name__)

_NAMES_SHOWN = 12


@app.command()
def watch(
    url: Annotated[
        str | None,
        typer.Argument(
            metavar="URL", help="Such as http://prometheus:9090. Unset: bridge.prometheus.url."
        ),
    ] = None,
    config_file: ConfigFile = None,
    assignments: Assignments = None,
    target: Annotated[
        Path | None,
        typer.Option(
            "--write-config",
            metavar="FILE",
            help="Write what was found as settings to edit, and stop.",
        ),
    ] = None,
) -> None:
    """Learn what depends on what from a Prometheus. Needs no Kafka and no settings."""
    for number in (signal.SIGTERM, signal.SIGINT):  # There is nothing to save until it has started.
        signal.signal(number, lambda *_: sys.exit(0))
    config = configure(config_file, assignments)
    from ctbn_stream.watch import settings

    assigned = {assignment.partition("=")[0].strip() for assignment in assignments or ()}
    config, start = settings.for_server(config, assigned, url), None
    calls: Calls = ()
    if queries := config.bridge.prometheus.queries:
        printing.line(f"Reading your queries: {', '.join(query.variable for query in queries)}.")
    else:
        found: Survey | None
        if target:
            found = settings.discover(config)
            plan = settings.plan_for(config, assigned, found)
        else:
            plan, found = settings.resume_or_plan(config, assigned)
        if found:
            _print_findings(config, found, plan)
        # The daemon follows the calls itself, so only a file of settings is given them.
        calls, plan = plan.calls, plan if target else replace(plan, calls=())
        config, start = settings.planned(config, assigned, plan), plan.start
    if target:
        _write(target, settings.as_yaml(config))
        return
    from ctbn_stream.watch.backend import open_prometheus

    with _HistoryBar() as bar:
        backend = partial(open_prometheus, start=start, on_progress=bar.show, calls=calls)
        with serving_daemon(settings.for_daemon(config), backend) as (daemon, page):
            printing.line(f"The graph is at {page}")
            daemon.run()
    log.info("stopped")


class _HistoryBar(ExitStack):
    """A progress bar that shows from the first range until the present is reached."""

    def __init__(self) -> None:
        super().__init__()
        self._first: int | None = None
        self._done = False

    def show(self, reached: int, until: int) -> None:
        self._done |= reached >= until
        if self._done:
            self.close()
            return
        if self._first is None:
            self._first = reached
            self._update = self.enter_context(progress("Reading the history"))
        self._update(reached - self._first, until - self._first)


def _print_findings(config: Config, found: "Survey", plan: "QueryPlan") -> None:
    from ctbn_stream.bridges.following import shown_time
    from ctbn_stream.present.words import count
    from ctbn_stream.watch.catalog import load_catalog
    from ctbn_stream.watch.settings import advice

    printing.line(f"Found at {config.bridge.prometheus.url}:")
    rows = [("Metrics", "Variables", "Components")]
    for finding in found.findings:
        metric, names = finding.metric, sorted(filter(None, finding.variables))
        more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
        kind = f"{metric.entry.name}{' (native histograms)' if metric.native else ''}"
        rows.append((kind, ", ".join(metric.variables), ", ".join(names[:_NAMES_SHOWN]) + more))
    printing.table(rows, "<<<")
    if all(finding.metric.entry.metric for finding in found.findings):
        entries = (e for e in load_catalog(config.bridge.discovery).metrics if not e.metric)
        printing.line(f"There are no metrics of requests. {advice(entries)}")
    if plan.calls:
        printing.line(f"The metrics name {count(len(plan.calls), 'call')} between them.")
    if plan.left_out:
        printing.line(
            f"Left out, past bridge.discovery.max_variables: {', '.join(plan.left_out)}. Raise it, "
            "or choose with bridge.discovery.where."
        )
    step = format_duration(plan.interval)
    printing.line(
        f"One sample is read every {step}, from {shown_time(plan.start)} at the earliest."
    )


def _write(target: Path, text: str) -> None:
    try:
        with target.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"--write-config: cannot create {target}: {error.strerror}") from None
    printing.line(f"Wrote {target}. Use it with: ctbn-stream watch -c {target}")
