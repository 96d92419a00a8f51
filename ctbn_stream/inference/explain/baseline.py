"""Reads from a model what is usual for each variable."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.events.levels import is_decimal
from ctbn_stream.model.network import Network, Variable
from ctbn_stream.model.quantiles import LEVELS, quantiles_of

Values = NDArray[np.float64]

RAREST = 0.001
"""The smallest share of time that a model's quantiles can tell from none."""
_REACH = 4.0
"""The band ends this many times as far above the 35th percentile as the 5th lies below it. That is
five standard deviations, measured on the quiet side as for the cuts in `events.cuts`."""
_NOISE = 1e-4
"""A number is taken to vary by at least this part of its size. Without it, the last digit of a
constant would be as rare as an outage."""
_WEIGHTS = np.diff([0, *np.convolve(LEVELS, [0.5, 0.5], "valid"), 1])
"""The share of time that each quantile stands for."""


class Side(NamedTuple):
    """A variable's history, looking up (`sign` 1) or down (-1) from the centre of its band."""

    sign: int
    centre: float
    reach: float
    """The distance from the centre to the band's edge."""
    distances: Values
    """How far each quantile lies beyond the centre."""

    @classmethod
    def of(cls, quantiles: Values, sign: int) -> "Side":
        """Measures the band on one side, from a model's quantiles."""
        ordered = sign * quantiles[::sign]
        quiet, centre = np.interp([0.05, 0.35], LEVELS, ordered).tolist()
        reach = _REACH * (centre - quiet)
        return cls(sign, sign * centre, reach, np.maximum(ordered - centre, 0))

    def distance(self, values: Values) -> Values:
        return self.sign * (values - self.centre)

    def score(self, values: Values) -> Values:
        """Returns 0 inside the band, and otherwise (1 - reach / d) · -ln p at the distance d.

        p = E[min(1, D / d)] over the history's distances D. By Markov's inequality it bounds
        the share of time that was spent as far out, and it keeps falling past the largest D.
        """
        scores, distance = np.zeros(len(values)), self.distance(values)
        if len(far := distance[outside := distance > self.reach]):
            seen = np.maximum(self.distances, _NOISE * abs(self.centre))
            chance = np.minimum(1, seen / far[:, None]) @ _WEIGHTS + RAREST
            scores[outside] = (1 - self.reach / far) * -np.log(np.minimum(chance, 1))
        return scores

    def share_beyond(self, value: float) -> float:
        """Returns about what share of the history was at least as far out as the value."""
        distance = self.sign * (value - self.centre)
        # Of equal quantiles the lowest counts, as where an error ratio often reaches 1.
        upto = int(self.distances.searchsorted(distance * (1 - _NOISE))) + 1
        if upto > len(LEVELS):
            return 0.0
        return max(1 - float(np.interp(distance, self.distances[:upto], LEVELS[:upto])), RAREST / 2)


class Baseline:
    """One variable's history: its time in each state, and its numbers if it has any."""

    def __init__(self, variable: Variable) -> None:
        self.variable = variable
        time, entries = _time_and_entries(variable)
        self.seconds = 0.0 if entries is None else float(time.sum())
        """For how long it was known, over all entities. It is 0 in a model written by hand."""
        self.shares = dict(zip(variable.states, (time / (time.sum() or 1)).tolist(), strict=True))
        self.entries = dict(zip(variable.states, [] if entries is None else entries, strict=False))
        """How many times it went into each state."""
        ranked = sorted(variable.states, key=lambda s: (s == variable.unusual, -self.shares[s]))
        self.usual = ranked[0]
        self.unusual = variable.unusual or (ranked[1] if len(ranked) > 1 else None)

    @property
    def measured(self) -> bool:
        """Whether it is a measurement. Whole numbers with few values may be codes."""
        return self.quantiles is not None and (
            self.variable.quantiles is not None or bool((self.quantiles % 1).any())
        )

    @cached_property
    def quantiles(self) -> Values | None:
        if self.variable.quantiles:
            return np.array(self.variable.quantiles)
        if all(map(is_decimal, self.shares)) and any(self.shares.values()):
            values = np.array(list(map(float, self.shares))).clip(-1e37, 1e37)
            return np.array(quantiles_of(values, np.array(list(self.shares.values()))))
        return None

    @cached_property
    def sides(self) -> list[Side]:
        """The upper and the lower side of its band, or neither if its states are not numbers."""
        quantiles = self.quantiles
        return [] if quantiles is None else [Side.of(quantiles, sign) for sign in (1, -1)]

    def rarity(self, state: str) -> float:
        """Returns 0 for the usual state, and otherwise -ln of the state's share of time."""
        share = self.shares.get(state, 0) + RAREST
        return 0.0 if state == self.usual else max(-math.log(share), 0)


class Baselines(dict[str, Baseline]):
    """The baseline of each of a model's variables."""

    def __init__(self, model: Network) -> None:
        super().__init__({name: Baseline(v) for name, v in model.variables.items() if v.states})
        self.seconds = max((baseline.seconds for baseline in self.values()), default=0.0)
        """The length of the history, over all entities."""

    def always_known(self, name: str) -> bool:
        """Returns whether the variable had a value for nine tenths of the history."""
        return name in self and self.missing(name) <= 0.1

    def missing(self, name: str) -> float:
        """Returns the share of the history in which the variable had no value."""
        return 1 - self[name].seconds / self.seconds if self.seconds else 0.0


def _time_and_entries(variable: Variable) -> tuple[Values, list[float] | None]:
    """Returns the seconds in each state, and the jumps into each.

    A model written by hand has no jumps, and its times are only weights: `initial`, or else each
    state's mean stay.
    """
    form = variable.additive
    if form and form.time is not None and form.jumps is not None:
        jumps = np.sum([form.jumps, *(e.jumps for e in form.effects if e.jumps)], axis=0)
        return np.array(form.time), (jumps.sum(axis=0) - jumps.diagonal()).tolist()
    cims = [*variable.cims, *variable.unknown_cims]
    if learned := [(cim.time, cim.jumps) for cim in cims if cim.time and cim.jumps]:
        time, jumps = (np.sum(part, axis=0) for part in zip(*learned, strict=True))
        return time.astype(np.float64), (jumps.sum(axis=0) - jumps.diagonal()).tolist()
    if variable.initial:
        return np.array(variable.initial, np.float64), None
    rates = np.array(form.base if form else variable.cims[0].rates)
    return 1 / np.maximum(rates.sum(axis=1) - rates.diagonal(), 1e-12), None
