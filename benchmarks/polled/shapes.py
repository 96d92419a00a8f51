"""Simulates a small system, db -> api -> web <- auth, in the shapes that real exports have."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.polled.services import START

Values = NDArray[np.float64]

WEB = {("db", "api"), ("api", "web"), ("auth", "web")}
_WORK = {"db": 20, "auth": 12, "api": 15, "web": 30}


class Shape(NamedTuple):
    step: int
    columns: dict[str, Values]
    """NaN is a sample that is left out."""
    edges: set[tuple[str, str]]

    def events(self) -> list[dict[str, Any]]:
        rows = zip(*(own.round(1).tolist() for own in self.columns.values()), strict=True)
        return [
            {"time": START + i * self.step, "variable": name, "state": value}
            for i, row in enumerate(rows)
            for name, value in zip(self.columns, row, strict=True)
            if value == value
        ]


def spells(rng: np.random.Generator, size: int, count: int, height: float) -> Values:
    """Returns what `count` spells of 3 to 8 polls add to a series."""
    added = np.zeros(size)
    for start in rng.integers(0, size, count):
        added[start : start + rng.integers(3, 9)] = height * rng.uniform(0.7, 1.3)
    return added


def latencies(
    rng: np.random.Generator,
    size: int,
    count: int,
    height: float,
    work: Callable[[str], Values | float] = lambda service: 1,
) -> dict[str, Values]:
    """Returns each service's latency. `work` gives the factor on a service's own work."""
    found: dict[str, Values] = {}
    for service, own in _WORK.items():
        took = (own * work(service) + spells(rng, size, count, height)) * rng.lognormal(
            0, 0.06, size
        )
        found[service] = took + sum(found[a] for a, b in sorted(WEB) if b == service)
    return {f"{service}/latency": own for service, own in found.items()}


def daily_cycle(rng: np.random.Generator) -> Shape:
    day = 1.5 - 0.5 * np.cos(np.arange(8 * 288) * 2 * np.pi / 288 + rng.uniform(0, 7))
    columns = latencies(rng, len(day), 30, 50, lambda service: day)
    return Shape(
        300, columns | {"web/requests": 2000 * (day - 0.9) * rng.normal(1, 0.03, len(day))}, WEB
    )


def lasting_shift(rng: np.random.Generator) -> Shape:
    later = np.arange(18 * 288) >= rng.integers(6 * 288, 12 * 288)
    return Shape(
        300, latencies(rng, len(later), 170, 250, lambda s: 1 + 4 * later * (s == "api")), WEB
    )


def two_statistics(rng: np.random.Generator) -> Shape:
    columns = {}
    for name, mean in latencies(rng, 1400, 25, 250).items():
        tail = 2.2 * mean * rng.lognormal(0, 0.1, len(mean))
        columns |= {name.replace("latency", "avg"): mean, name.replace("latency", "p99"): tail}
    return Shape(60, columns, WEB)


def failed_probes(rng: np.random.Generator) -> Shape:
    columns = latencies(rng, 1400, 25, 250)
    return Shape(60, {name: own * (rng.random(1400) > 0.09) for name, own in columns.items()}, WEB)


def absent_zeros(rng: np.random.Generator) -> Shape:
    slow = {name: spells(rng, 1400, 25, 250) for name in ("db", "auth")}
    columns = {f"{s}/latency": (20 + own) * rng.lognormal(0, 0.06, 1400) for s, own in slow.items()}
    errors = rng.poisson(sum(slow.values()) / 4).astype(float)
    columns["proxy/5xx_count"] = np.where(errors > 0, errors, np.nan)
    return Shape(60, columns, {("db", "proxy"), ("auth", "proxy")})


def stored_on_change(rng: np.random.Generator) -> Shape:
    slow = spells(rng, 2800, 50, 250)
    locks = rng.poisson(slow / 7).astype(float)
    latency = (35 + slow + spells(rng, 2800, 40, 250)) * rng.lognormal(0, 0.06, 2800)
    is_stored = (np.diff(locks, prepend=-1) != 0) | (np.arange(2800) % 60 == 0)
    columns = {"db/locks": np.where(is_stored, locks, np.nan), "api/latency": latency}
    return Shape(60, columns, {("db", "api")})


SHAPES = (daily_cycle, lasting_shift, two_statistics, failed_probes, absent_zeros, stored_on_change)
