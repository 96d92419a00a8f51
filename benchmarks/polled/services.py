"""Simulates services that call each other, as Prometheus would record them.

Each service has slow and failing spells of its own. A share of its requests calls each callee,
waits for it, and fails if it fails. Counters of requests, errors and seconds are scraped at a phase
of each service's own, and a query takes their rates over several scrapes.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

START = 1_700_006_400
_TICKS = 5
"""The steps of the simulation in one scrape interval."""

Calls = dict[tuple[int, int], float]
"""By caller and callee, the share of the caller's requests that make the call."""


@dataclass(frozen=True)
class Recording:
    step: float
    columns: dict[str, NDArray[np.float64]]
    edges: set[tuple[str, str]]
    """From callee to caller, at the start."""
    later_edges: set[tuple[str, str]]

    @property
    def times(self) -> NDArray[np.float64]:
        return START + self.step * np.arange(len(next(iter(self.columns.values()))))

    def write(self, path: Path) -> Path:
        rounded = {name: values.round(6) for name, values in self.columns.items()}
        csv.write_csv(pa.table({"time": self.times, **rounded}), path)
        return path


def call_graph(rng: np.random.Generator, services: int) -> Calls:
    """Every service but the first has a caller before it, and a third have two."""
    calls = {}
    for callee in range(1, services):
        callers = min(callee, 2 if rng.random() < 1 / 3 else 1)
        for caller in rng.choice(callee, callers, replace=False).tolist():
            calls[caller, callee] = rng.uniform(0.3, 1)
    return calls


def record(
    seed: int,
    *,
    services: int = 10,
    days: float = 2,
    step: float = 15,
    scrapes: int = 4,
    linked: bool = True,
    deploy: float | None = None,
    load_cycle: float = 0,
    work: float = 0.05,
    latency_cycle: float = 0,
    shift: float | None = None,
    spells_a_day: float = 12,
) -> Recording:
    """At `deploy` days, one call is added and one is removed.

    A service's own work takes up to `work` seconds, and a slow spell adds 0.1 to 0.5.

    The two cycles are the shares by which the load and all latencies follow the day. At
    `shift` days, the service that is called most gets 300 ms slower for good.
    """
    rng = np.random.default_rng(seed)
    before = after = call_graph(rng, services) if linked else {}
    ticks = int(days * 86400 / step + scrapes + 1) * _TICKS
    time = np.arange(ticks) * step / _TICKS
    if deploy is not None:
        after = deployed(rng, before, services)
    is_later = time >= (deploy or 0) * 86400
    day = np.sin(2 * np.pi * time / 86400)
    load = 1 + load_cycle * day
    shifted = max(range(services), key=lambda s: sum(callee == s for _, callee in before))
    latency, failing, columns = {}, {}, {}
    for s in reversed(range(services)):
        own = work * rng.uniform(0.1, 1)
        if shift is not None and s == shifted:
            own = own + 0.3 * (time >= shift * 86400)
        latency[s] = own + _spells(rng, time, spells_a_day, 0.1, 0.5)
        working = 1 - 0.0005 - _spells(rng, time, spells_a_day / 2, 0.2, 0.9)
        for call in sorted(c for c in {*before, *after} if c[0] == s):
            share = np.where(is_later, after.get(call, 0), before.get(call, 0))
            latency[s] = latency[s] + share * latency[call[1]]
            working = working * (1 - share * failing[call[1]])
        failing[s] = 1 - working
        requests = rng.poisson(rng.uniform(5, 50) * load * step / _TICKS) + 1
        seconds = rng.gamma(2.0 * requests, latency[s] * (1 + latency_cycle * day) / 2)
        errors = rng.binomial(requests, failing[s])
        phase = int(rng.integers(_TICKS))
        count, *sums = (_increase(x, phase, scrapes) for x in (requests, seconds, errors))
        columns[f"{name_of(s)}/latency"], columns[f"{name_of(s)}/errors"] = (
            x / count for x in sums
        )
    return Recording(step, dict(sorted(columns.items())), edges_of(before), edges_of(after))


def deployed(rng: np.random.Generator, calls: Calls, services: int) -> Calls:
    """The new call joins two services that had no path between them."""
    reaches = np.eye(services, dtype=bool)
    for caller, callee in sorted(calls, reverse=True):
        reaches[caller] |= reaches[callee]
    free = np.argwhere(np.triu(~reaches)).tolist()
    added, removed = tuple(free[rng.integers(len(free))]), sorted(calls)[rng.integers(len(calls))]
    return {call: share for call, share in calls.items() if call != removed} | {added: 0.8}


def _spells(
    rng: np.random.Generator, time: NDArray[np.float64], a_day: float, least: float, most: float
) -> NDArray[np.float64]:
    size = np.zeros(len(time))
    for start in rng.uniform(0, time[-1], rng.poisson(a_day * time[-1] / 86400)):
        first, last = time.searchsorted([start, start + 30 + rng.exponential(150)])
        size[first:last] = rng.uniform(least, most)
    return size


def _increase(amounts: NDArray[np.number], phase: int, scrapes: int) -> NDArray[np.float64]:
    counter = np.cumsum(amounts, dtype=np.float64)[phase::_TICKS]
    return counter[scrapes:] - counter[:-scrapes]


def name_of(service: int) -> str:
    # Scrambled, so that the order of names says nothing of the order of calls.
    return f"svc{service * 37 % 101 + service // 101 * 101:03}"


def edges_of(calls: Calls) -> set[tuple[str, str]]:
    return {(name_of(callee), name_of(caller)) for caller, callee in calls}
