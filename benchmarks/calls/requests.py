"""Simulates healthy services one request at a time, as Prometheus would record them.

No fault is injected. Work has heavy tails, some services call in parallel, some calls are saved by
a cache or retried, requests queue for a worker, and the services of one node slow down together.
The load follows the day, and each service is scraped at a phase of its own.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from benchmarks.polled.services import Recording, call_graph, deployed, edges_of, name_of

Floats = NDArray[np.float64]
Rows = NDArray[np.intp]

_SERVICES_ON_A_NODE = 3


class _Call(NamedTuple):
    share: float
    """The share of the caller's requests that make it."""
    repeats: int = 1
    is_cached: bool = False
    retried: float = 0
    start: float = 0
    end: float = np.inf


def record(
    seed: int,
    *,
    rate: float,
    services: int = 12,
    strangers: int = 0,
    days: float = 2,
    step: float = 60,
    node_noise: float = 0.05,
    deploy: float | None = None,
) -> Recording:
    """Returns each service's mean latency and requests a second. The front gets `rate` of them.

    The last `strangers` services make and get no calls, but share the nodes and the load. At
    `deploy` days, one call is added and one is removed.
    """
    rng, seconds = np.random.default_rng(seed), int(days * 86400)
    chance = _Chance(rng, seconds)
    calls = {pair: chance.call(w) for pair, w in call_graph(rng, services - strangers).items()}
    before, after = dict.fromkeys(calls, 1.0), dict.fromkeys(calls, 1.0)
    nodes = [chance.node(node_noise) for _ in range(max(services // _SERVICES_ON_A_NODE, 1))]
    placed = rng.permutation(services) % len(nodes)
    load = (
        rate * (1 + np.sin(2 * np.pi * np.arange(seconds) / 86400) / 2) * chance.wander(0.08, 900)
    )
    if deploy is not None:
        after = deployed(np.random.default_rng(seed), before, services - strangers)
        for pair in before.keys() - after.keys():
            calls[pair] = calls[pair]._replace(end=deploy * 86400)
        calls |= {pair: _Call(after[pair], start=deploy * 86400) for pair in after - before.keys()}

    times: dict[int, Floats] = {}
    made: dict[int, dict[int, Rows]] = defaultdict(dict)
    for s in range(services):
        made[s] = {a: chance.made(call, times[a]) for (a, b), call in calls.items() if b == s}
        parts = [times[caller][rows] for caller, rows in made[s].items()]
        share = rng.uniform(0.3, 1) if s and not parts else 1
        times[s] = np.concatenate(parts) if parts else chance.arrivals(share * load)
    waits: dict[int, list[Floats]] = defaultdict(list)
    columns = {}
    for s in reversed(range(services)):
        took = chance.own_time(times[s], nodes[placed[s]])
        if waits[s]:
            took += (np.max if rng.random() < 1 / 3 else np.sum)(waits.pop(s), axis=0)
        ends = np.cumsum([len(rows) for rows in made[s].values()], dtype=int)
        for (caller, rows), own in zip(made[s].items(), np.split(took, ends), strict=False):
            waits[caller].append(np.bincount(rows, own, len(times[caller])))
        latency, requests = chance.scraped(times[s], took, step)
        columns |= {f"{name_of(s)}/latency": latency, f"{name_of(s)}/requests": requests}
    return Recording(step, dict(sorted(columns.items())), edges_of(before), edges_of(after))


class _Chance:
    """Draws all that is random in a run of that many seconds."""

    def __init__(self, rng: np.random.Generator, seconds: int) -> None:
        self._rng, self._seconds = rng, seconds

    def call(self, share: float) -> _Call:
        rng = self._rng
        return _Call(
            share=float(rng.choice([1, share, share / 3])),
            repeats=int(rng.choice([1, 1, 1, 1, 3])),
            is_cached=rng.random() < 0.25,
            retried=float(rng.choice([0, 0, 0.03])),
        )

    def wander(self, size: float, memory: float) -> Floats:
        """Returns a factor for each second, which strays by `size` for about `memory` seconds."""
        keep = np.exp(-1 / memory)
        noise = self._rng.normal(0, size * np.sqrt(1 - keep**2), self._seconds)
        return np.exp(lfilter([1], [1, -keep], noise))

    def node(self, size: float) -> Floats:
        """Returns how slow a node is in each second. Every two hours, a neighbour is noisy."""
        slowness, bursts = self.wander(size, 300), np.ones(self._seconds)
        for start in self._rng.integers(0, self._seconds, self._seconds // 7200):
            end = start + int(self._rng.exponential(60))
            bursts[start:end] += self._rng.exponential(5 * size)
        return slowness * bursts

    def arrivals(self, rate: Floats) -> Floats:
        counts = self._rng.poisson(rate)
        return np.repeat(np.arange(self._seconds), counts) + self._rng.random(counts.sum())

    def made(self, call: _Call, time: Floats) -> Rows:
        """Returns, for each time that a call is made, which of the caller's requests makes it."""
        misses = 0.4 * self.wander(0.1, 600)[time.astype(int)] if call.is_cached else 1
        share = call.share * misses * (time >= call.start) * (time < call.end)
        rows = np.repeat(np.flatnonzero(self._rng.random(len(time)) < share), call.repeats)
        return np.append(rows, rows[self._rng.random(len(rows)) < call.retried])

    def own_time(self, time: Floats, node: Floats) -> Floats:
        rng = self._rng
        mean, spread = np.exp(rng.uniform(np.log(0.002), np.log(0.08))), rng.uniform(0.4, 1.2)
        work = mean * rng.lognormal(-(spread**2) / 2, spread, len(time))
        work *= (self.wander(rng.uniform(0, 0.06), 300) * node)[time.astype(int)]
        # A part of the work needs the one worker, for which requests wait (Lindley's recursion).
        order = np.argsort(time)
        held = work[order] * min(1, rng.uniform(0.1, 0.4) * self._seconds / max(work.sum(), 1))
        backlog = np.cumsum(np.append(0, held[:-1] - np.diff(time[order])))[: len(time)]
        work[order] += backlog - np.minimum.accumulate(backlog)
        stalls = np.flatnonzero(rng.random(len(time)) < 0.001)
        work[stalls] += 5 * mean * np.minimum(1 + rng.pareto(1.5, len(stalls)), 200)
        return work

    def scraped(self, time: Floats, took: Floats, step: float) -> tuple[Floats, Floats]:
        polls = int(self._seconds / step) - 2
        poll = ((time + took) / step + self._rng.random()).astype(int)
        count, total = (np.bincount(poll, w, polls + 1)[1 : polls + 1] for w in (None, took))
        return np.where(count > 0, total / np.maximum(count, 1), np.nan), count / step
