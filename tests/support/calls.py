"""Five healthy services whose calls are known."""

import numpy as np

from benchmarks.polled.services import Recording

SHARES = {
    ("web", "cart"): 0.6,
    ("web", "search"): 0.5,
    ("cart", "db"): 0.9,
    ("search", "index"): 0.8,
}
CALLS = set(SHARES)
WORK = {"web": 0.01, "cart": 0.01, "search": 0.02, "db": 0.02, "index": 0.03}


def small_shop(steps=1440, seed=0, slow=None, deploy=None, later=None):
    """A minute is a step. `slow` is a service and a step. From `deploy` on, `later` holds."""
    rng, later = np.random.default_rng(seed), later or SHARES
    minutes = {"web": np.repeat(np.arange(steps), rng.poisson(100, steps))}
    made, took = {}, {}
    for callee in list(WORK)[1:]:
        for call in sorted(call for call in {*SHARES, *later} if call[1] == callee):
            own = minutes[call[0]]
            share = np.where(own >= (deploy or steps), later.get(call, 0), SHARES.get(call, 0))
            made[call] = np.flatnonzero(rng.random(len(own)) < share)
        minutes[callee] = np.concatenate(
            [minutes[a][r] for (a, b), r in made.items() if b == callee]
        )
    for name, own in minutes.items():
        took[name] = WORK[name] * rng.lognormal(0, 1, len(own))
        if slow and slow[0] == name:
            took[name] *= np.where((own >= slow[1]) & (own < slow[1] + 90), 20, 1)
    columns = {}
    for name in reversed(WORK):
        first = 0
        for caller, rows in ((a, r) for (a, b), r in made.items() if b == name):
            took[caller][rows] += took[name][first : first + len(rows)]
            first += len(rows)
        count, total = (np.bincount(minutes[name], w, steps) for w in (None, took[name]))
        columns[f"{name}/latency"] = np.where(count > 0, total / count.clip(min=1), np.nan)
        columns[f"{name}/requests"] = count / 60
    return Recording(60, columns, set(), set())


def events_of(system):
    return [
        {"time": time, "variable": name, "state": float(own[i])}
        for i, time in enumerate(system.times.tolist())
        for name, own in system.columns.items()
    ]


def calls_of(model):
    return {(call.caller, call.callee) for call in model.inferred_calls}
