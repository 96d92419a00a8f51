"""Gives `watch` only the address of a Prometheus with two days of history, and scores its graph."""

import argparse
import resource
import statistics
import tempfile
import time
from pathlib import Path

from benchmarks.watch.history import service_f1, simulate
from tests.support.monitoring import server_with
from tests.support.watch import WatchProcess


def measure(seed: int, services: int, scrape: float, server: str) -> tuple[float, ...]:
    """F1, the F1 of guessing every pair, and the wall and CPU seconds until the model is served."""
    end = time.time()
    history = simulate(seed, end, services=services, scrape=scrape)
    with (
        tempfile.TemporaryDirectory() as folder,
        server_with(server, Path(folder), history.samples) as url,
    ):
        watch = WatchProcess({}, url)
        watch.settings = {"http.listen": watch.address, "state_dir": f"{folder}/state"}
        began, used = time.monotonic(), _cpu()
        with watch:
            model = watch.model_until(end - 2 * scrape - 60)
            wall = time.monotonic() - began
        every_pair = 2 * len(history.edges) / (services * (services - 1) + len(history.edges))
        return service_f1(model, history.edges), every_pair, wall, _cpu() - used


def _cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--services", type=int, default=10)
    parser.add_argument("--scrape", type=float, default=15, help="in seconds")
    parser.add_argument(
        "--server", choices=["prometheus", "victoria-metrics"], default="prometheus"
    )
    options = parser.parse_args()
    print("seed    F1  every pair  wall s  CPU s")
    rows, line = [], "{:>4}  {:.2f}  {:10.2f}  {:6.1f}  {:5.1f}"
    for seed in range(options.seeds):
        rows.append(measure(seed, options.services, options.scrape, options.server))
        print(line.format(seed, *rows[-1]), flush=True)
    print(line.format("mean", *map(statistics.mean, zip(*rows, strict=True))))


if __name__ == "__main__":
    main()
