"""Runs `watch` on real HTTP services that are instrumented with the OpenTelemetry SDK.

Five services call each other on loopback, and each has random slow and failing spells of its own.
A real Prometheus scrapes them every second. Run it with `python -m benchmarks.watch.live`.
"""

import argparse
import os
import random
import tempfile
import threading
import time
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from wsgiref.types import StartResponse, WSGIEnvironment

import urllib3
from opentelemetry.exporter.prometheus import PrometheusMetricReader
from opentelemetry.instrumentation.wsgi import OpenTelemetryMiddleware
from opentelemetry.sdk.metrics import MeterProvider
from prometheus_client import CollectorRegistry, make_wsgi_app

from benchmarks.watch.history import service_f1
from ctbn_stream.http import serve
from tests.support import monitoring
from tests.support.watch import WatchProcess

CALLS = {"db": [], "auth": [], "cart": ["db"], "catalog": [], "web": ["cart", "catalog", "auth"]}
_CLIENTS = 10


class _Service:
    """A WSGI application that has a spell of 3 to 8 seconds about once a minute."""

    def __init__(self, name: str, callees: list[str]) -> None:
        self._random, self._callees = random.Random(name), callees
        self._start = self._end = time.monotonic()
        self._slow = True

    def __call__(self, _environ: WSGIEnvironment, respond: StartResponse) -> Iterable[bytes]:
        if (now := time.monotonic()) > self._end:
            self._start = now + self._random.expovariate(1 / 55)
            self._end = self._start + self._random.uniform(3, 8)
            self._slow = self._random.random() < 0.6
        in_spell = now > self._start
        time.sleep(0.4 if in_spell and self._slow else 0.02)
        statuses = [urllib3.request("GET", url).status for url in self._callees]
        failed = (in_spell and not self._slow) or 500 in statuses
        respond("500 Failed" if failed else "200 OK", [("Content-Length", "0")])
        return [b""]


def _start_services(stack: ExitStack) -> tuple[str, list[dict[str, object]]]:
    """The URL of the outermost service, and a scrape job for each."""
    os.environ["OTEL_SEMCONV_STABILITY_OPT_IN"] = "http"
    urls: dict[str, str] = {}
    jobs = []
    for name, callees in CALLS.items():
        registry = CollectorRegistry()
        meters = MeterProvider([PrometheusMetricReader(registry=registry)])
        service = _Service(name, [urls[callee] for callee in callees])
        app = OpenTelemetryMiddleware(service, meter_provider=meters)
        urls[name] = stack.enter_context(serve(app, "127.0.0.1:0", threads=_CLIENTS))
        exporter = stack.enter_context(serve(make_wsgi_app(registry), "127.0.0.1:0", threads=1))
        jobs.append(monitoring.scrape_config(name, exporter))
    return urls["web"], jobs


def _call(url: str, end: float) -> None:
    while time.time() < end:
        time.sleep(random.uniform(0, 1))
        urllib3.request("GET", url)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=15)
    end = time.time() + 60 * parser.parse_args().minutes
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        front, jobs = _start_services(stack)
        url = stack.enter_context(monitoring.prometheus(folder, {"scrape_configs": jobs}))
        clients = [threading.Thread(target=_call, args=[front, end]) for _ in range(_CLIENTS)]
        for client in clients:
            client.start()
        watch = WatchProcess({}, url)
        watch.settings = {"http.listen": watch.address, "state_dir": str(folder / "state")}
        time.sleep(15)  # Until Prometheus has begun to scrape.
        stack.enter_context(watch)
        for client in clients:
            client.join()
        model = watch.model_until(end - 5)
    truth = {(callee, caller) for caller, callees in CALLS.items() for callee in callees}
    print(*watch.log.splitlines()[:5], sep="\n")
    print(*(f"{edge['parent']} -> {edge['child']}" for edge in model["edges"]), sep="\n")
    every_pair = 2 * len(truth) / (len(CALLS) * (len(CALLS) - 1) + len(truth))
    print(f"F1 {service_f1(model, truth):.2f}; guessing every pair gives {every_pair:.2f}")


if __name__ == "__main__":
    main()
