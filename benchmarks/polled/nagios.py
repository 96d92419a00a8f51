"""Simulates a Nagios history, in which a host's failure is logged after that of its checks.

Each check runs every five minutes at a phase of its own. The first one to fail makes Nagios test
the host, and the first one to recover makes it test the host again.
"""

from typing import Any

import numpy as np

from benchmarks.polled.services import START

_INTERVAL = 300
Span = tuple[float, float]


def history(
    seed: int, *, hosts: int = 20, checks: int = 6, days: float = 60, shared_names: bool = True
) -> list[dict[str, Any]]:
    """Returns the changes, after a first report of each state. The host's variable is `host`.

    With `shared_names`, the hosts are entities. Without, they are components of one system.
    """
    rng, end, events = np.random.default_rng(seed), days * 86400, []

    def log(host: int, variable: str, bad: str, spans: list[Span]) -> None:
        where = {"entity": f"h{host}", "variable": variable}
        if not shared_names:
            where = {"variable": f"h{host}/{variable}"}
        changes = [(0.0, "ok"), *(c for a, b in spans for c in ((a, bad), (b, "ok")))]
        events.extend(
            {"time": START + round(t), **where, "state": s} for t, s in changes if t < end
        )

    for host in range(hosts):
        outages, phases = _spans(rng, end, 0.25, 1200), rng.uniform(0, _INTERVAL, checks)
        for check, phase in enumerate(phases):
            own = _spans(rng, end, rng.uniform(0.05, 1), 900)
            log(host, f"check{check}", "critical", _seen([*outages, *own], np.array([phase])))
        tested = [(a + rng.uniform(2, 60), b + 5) for a, b in _seen(outages, phases)]
        log(host, "host", "down", _merged([(a, max(b, a + 10)) for a, b in tested]))
    return sorted(events, key=lambda event: event["time"])


def _spans(rng: np.random.Generator, end: float, a_day: float, length: float) -> list[Span]:
    starts = rng.uniform(_INTERVAL, end, rng.poisson(a_day * end / 86400))
    return [(start, start + 120 + rng.exponential(length)) for start in starts]


def _seen(spans: list[Span], phases: np.ndarray) -> list[Span]:
    """Returns the spans as polls at these phases see them. Some fall between two polls."""
    polled = [tuple(t + ((phases - t) % _INTERVAL).min() for t in span) for span in _merged(spans)]
    return _merged([(a, b) for a, b in polled if b > a + 1])


def _merged(spans: list[Span]) -> list[Span]:
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1] + 1:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return merged
