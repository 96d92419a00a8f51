"""A web shop as a CTBN."""

from itertools import product
from math import cos, pi, prod
from typing import NamedTuple

from ctbn_stream.model.network import Cim, Network, Variable

HOSTS = [f"shop-{number}" for number in range(1, 9)]


class _Service(NamedTuple):
    usual: str
    unusual: str
    every: float
    """The mean minutes in the usual state before a spell in the unusual one, at average load."""
    lasts: float
    causes: dict[str, float]
    """How many times as often a spell starts while each of these is in its unusual state."""


_PARTS = {
    "traffic": _Service("normal", "surge", 35, 10, {}),
    "backup": _Service("idle", "running", 50, 10, {}),
    "cache": _Service("warm", "cold", 25, 10, {}),
    "cpu": _Service("normal", "busy", 50, 6, {"traffic": 7, "retries": 4}),
    "disk_io": _Service("normal", "saturated", 55, 6, {"backup": 9}),
    "db_latency": _Service("normal", "high", 30, 5, {"disk_io": 6}),
    "queue": _Service("short", "long", 55, 6, {"cpu": 5, "db_latency": 5}),
    "payment_api": _Service("ok", "slow", 45, 7, {}),
    "error_rate": _Service("normal", "high", 70, 5, {"queue": 6, "payment_api": 6}),
    "retries": _Service("few", "many", 70, 5, {"error_rate": 9}),
}
DEPLOY = ("cache", "db_latency")
"""The dependency that the deploy adds."""
INCIDENT = ("disk_io", "db_latency", "queue", "error_rate")
"""The variables of the staged incident, from its cause to its symptom."""
INCIDENT_HOSTS = [1, 2, 5, 6]
"""The hosts of the staged incident, as indexes into `HOSTS`."""


def shop(hour: int, *, deployed: bool) -> Network:
    """Returns the shop's model for one hour. All rates triple from the daily low to the peak."""
    load, variables = 1 - 0.5 * cos(2 * pi * (hour - 3) / 24), {}
    for name, part in _PARTS.items():
        causes = part.causes | ({DEPLOY[0]: 6} if deployed and name == DEPLOY[1] else {})
        cims = []
        for active in product((0, 1), repeat=len(causes)):
            factor = prod(f for f, on in zip(causes.values(), active, strict=True) if on)
            up, down = load * factor / (60 * part.every), load / (60 * part.lasts)
            given: dict[str, str | None] = {
                cause: _PARTS[cause].unusual if on else _PARTS[cause].usual
                for cause, on in zip(causes, active, strict=True)
            }
            cims.append(Cim(given, [[-up, up], [down, -down]]))
        variables[name] = Variable([part.usual, part.unusual], list(causes), cims, initial=[1, 0])
    return Network(variables=variables)
