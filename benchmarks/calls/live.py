"""Runs `watch`, with no settings, on real HTTP services that call each other with no fault.

A real Prometheus scrapes them. They all run in this process, so they also share one interpreter.
"""

import argparse
import hashlib
import random
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.polled import measures as m
from benchmarks.polled.http_services import Services, edges_of
from benchmarks.polled.services import call_graph, name_of
from tests.support import monitoring
from tests.support.watch import WatchProcess


class HealthyServices(Services):
    """Each request hashes some bytes, waits as for a disk, and makes each call by chance."""

    def __init__(self, seed: int, services: int) -> None:
        rng = np.random.default_rng(seed)
        graph, names = call_graph(rng, services), list(map(name_of, range(services)))
        self._shares = {(names[a], names[b]): share for (a, b), share in graph.items()}
        self._work = {name: rng.uniform(0.002, 0.03) for name in names}
        calls = {name: [b for a, b in self._shares if a == name] for name in names}
        super().__init__(calls, lambda name, now: None)

    def own_work(self, name: str) -> float:
        hashlib.sha256(bytes(int(random.expovariate(1 / 50_000)))).digest()
        return self._work[name] * random.lognormvariate(0, 0.6)

    def callees(self, name: str) -> Sequence[str]:
        return [b for b in self.calls[name] if random.random() < self._shares[name, b]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for Prometheus' data")
    options = parser.parse_args()
    services = HealthyServices(options.seed, 10)
    with tempfile.TemporaryDirectory() as folder, services.running({name_of(0): 12}, pause=0.8):
        jobs = [monitoring.scrape_config(name, url) for name, url in services.urls.items()]
        with monitoring.prometheus(options.keep or Path(folder), {"scrape_configs": jobs}) as url:
            time.sleep(options.minutes * 60)
            watch = WatchProcess({}, url)
            watch.settings = {"http.listen": watch.address, "state_dir": f"{folder}/state"}
            with watch:
                model = watch.model_until(time.time() - 60)
    calls = {(call["callee"], call["caller"]): call for call in model.get("inferred_calls", [])}
    truth = edges_of(services.calls)
    print(f"F1 of the inferred calls: {m.f1(set(calls), truth):.2f}, of {len(truth)} true ones")
    print("Wrong:", [calls[pair] for pair in sorted(calls.keys() - truth)])
    print("Missing, as (callee, caller):", sorted(truth - calls.keys()))
    print("Links:", model.get("jitter_links", []))
    print("Edges:", [(e["parent"], e["child"], e["probability"]) for e in model["edges"]])


if __name__ == "__main__":
    main()
