"""Simulates the OpenTelemetry HTTP histograms of services that call each other.

Each service has slow and failing spells of its own, which reach its callers through the share of
their requests that call it. It runs on two pods, each scraped at a phase of its own, and each pod
is replaced once by one that starts a minute before it ends.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

METRIC = "http_server_request_duration_seconds"
_BUCKETS = (0.05, 0.25, 1)
_TICKS = 5
"""The steps of the simulation in one scrape interval."""

Sample = tuple[str, float, float]
"""A series, its value and the Unix time."""


class History(NamedTuple):
    samples: Iterator[Sample]
    edges: set[tuple[str, str]]
    """From callee to caller."""


def simulate(
    seed: int,
    end: float,
    *,
    services: int = 10,
    hours: float = 48,
    scrape: float = 15,
    spells_a_day: float = 12,
    buckets: bool = True,
) -> History:
    """Every service but the first has one caller, and a third of them have two."""
    rng = np.random.default_rng(seed)
    names = [f"service-{number}" for number in rng.permutation(services)]
    shares = {
        (caller, callee): rng.uniform(0.3, 1)
        for callee in range(1, services)
        for caller in rng.permutation(callee)[: 1 + (rng.random() < 1 / 3)].tolist()
    }
    times = np.arange(end - hours * 3600, end, scrape / _TICKS)
    latency, failing = {}, {}
    for service in reversed(range(services)):
        latency[service] = rng.uniform(0.005, 0.05) + _spells(rng, times, spells_a_day, 0.1, 0.5)
        working = 0.9995 - _spells(rng, times, spells_a_day / 2, 0.2, 0.9)
        for (caller, callee), share in shares.items():
            if caller == service:
                latency[service] += share * latency[callee]
                working *= 1 - share * failing[callee]
        failing[service] = 1 - working

    def samples() -> Iterator[Sample]:
        for service, name in enumerate(names):
            a_tick = rng.uniform(3, 25) * scrape / _TICKS
            for replica in range(2):
                handover = int(rng.uniform(0.2, 0.8) * len(times))
                overlap = int(60 / scrape * _TICKS)
                for pod, life in enumerate((slice(handover + overlap), slice(handover, None))):
                    labels = f'job="pods",service_name="{name}",instance="{name}-{replica}-{pod}"'
                    requests = rng.poisson(a_tick, len(times[life]))
                    truth = times[life], latency[service][life], failing[service][life]
                    yield from _scraped(rng, labels, requests, truth, buckets)

    return History(samples(), {(names[callee], names[caller]) for caller, callee in shares})


def _spells(
    rng: np.random.Generator, times: NDArray[np.float64], a_day: float, least: float, most: float
) -> NDArray[np.float64]:
    sizes, days = np.zeros(len(times)), (times[-1] - times[0]) / 86400
    for start in rng.uniform(times[0], times[-1], rng.poisson(a_day * days)):
        first, last = times.searchsorted([start, start + 30 + rng.exponential(150)])
        sizes[first:last] = rng.uniform(least, most)
    return sizes


def _scraped(
    rng: np.random.Generator,
    labels: str,
    requests: NDArray[np.int64],
    truth: tuple[NDArray[np.float64], ...],
    buckets: bool,
) -> Iterator[Sample]:
    """One pod's samples. As with the SDK, a status has no series until a request has had it."""
    times, latency, failing = truth
    errors, phase = rng.binomial(requests, failing), int(rng.integers(_TICKS))
    for status, count in ((200, requests - errors), (500, errors)):
        own = f'{labels},http_response_status_code="{status}"'
        amounts = {f"_count{{{own}}}": count, f"_sum{{{own}}}": rng.gamma(2.0 * count, latency / 2)}
        if buckets:  # Durations have a gamma distribution of shape 2.
            for bound in _BUCKETS:
                share = 1 - np.exp(-2 * bound / latency) * (1 + 2 * bound / latency)
                amounts[f'_bucket{{{own},le="{bound}"}}'] = np.floor(count * share)
            amounts[f'_bucket{{{own},le="+Inf"}}'] = count
        seen = (np.cumsum(count) > 0)[phase::_TICKS]
        scrapes = times[phase::_TICKS][seen].round(3).tolist()
        for series, amount in amounts.items():
            values = np.cumsum(amount)[phase::_TICKS][seen].round(6).tolist()
            yield from ((METRIC + series, v, at) for v, at in zip(values, scrapes, strict=True))


def service_f1(model: dict, truth: set[tuple[str, str]]) -> float:
    """Directed F1 of a model document's edges between services."""
    ends = ((edge["parent"], edge["child"]) for edge in model["edges"])
    pairs = {(parent.rpartition("/")[0], child.rpartition("/")[0]) for parent, child in ends}
    found = {(callee, caller) for callee, caller in pairs if callee != caller}
    return 2 * len(found & truth) / (len(found) + len(truth))
