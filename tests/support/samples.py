"""Polled samples with gaps, whole numbers and late starts, which each way in must read alike."""

import numpy as np

from benchmarks.polled.shapes import latencies, spells

STEP = 60


def awkward_samples(seed, start, polls=1500, entities=("a", "b")):
    """Returns events in time order, with db -> api -> web <- auth among their variables."""
    rng, events = np.random.default_rng(seed), []
    for number, entity in enumerate(entities):
        columns = {
            k: (v * (1 + 4 * number)).round(2) for k, v in latencies(rng, polls, 25, 250).items()
        }
        requests = rng.poisson(200, polls)
        failing = spells(rng, polls, 30, 0.3) * (np.arange(polls) > 0.6 * polls)
        columns |= {
            "db/latency": columns["db/latency"].round(),
            "pool/waiting": rng.integers(3, size=polls) + spells(rng, polls, 20, 9).round(),
            "pool/late": np.where(
                np.arange(polls) > 0.7 * polls, spells(rng, polls, 40, 30).round(), 0
            ),
            "pool/up": 1.0 * (spells(rng, polls, 8, 1) == 0),
            "pool/share": 0.25 + spells(rng, polls, 8, 1).clip(0, 1).round() / 2,
            "edge/requests": 1.0 * requests,
            "edge/errors": (rng.binomial(requests, failing) / requests).round(4),
            "new/load": np.where(
                np.arange(polls) > 0.8 * polls, rng.normal(5, 0.1, polls).round(3), np.nan
            ),
        }
        for name, values in columns.items():
            for first in rng.integers(polls - 40, size=2):
                values[first : first + rng.integers(1, 30)] = np.nan
            values[polls // 2 : polls // 2 + 45] = np.nan
            events += [
                {"time": start + STEP * i, "entity": entity, "variable": name, "state": value}
                for i, value in enumerate(values.tolist())
                if value == value
            ]
    return sorted(events, key=lambda event: event["time"])
