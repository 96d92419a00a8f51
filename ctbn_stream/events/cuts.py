"""Chooses where to cut a variable's numbers into `low` and `high`, with no settings.

A number is unusual when it leaves the band that the variable keeps to when all is well. That band
is measured on the quiet side of the distribution, since trouble can fill the other half.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.config.events import Threshold

Values = NDArray[np.float64]
KnownCuts = Mapping[str, Threshold | None]
"""The variables of a model, each with its cuts, or with None where its states are labels."""

_CENTRE, _QUIET = 0.35, 0.05
"""The quantiles at the band's centre and on its quiet side. Both are low, so that the band is still
found when trouble takes 60% of the time."""
_BETWEEN = 1.26
"""The standard deviations between those two quantiles of a normal distribution."""
_DEVIATIONS = 5.0
"""The band's reach above its centre, in standard deviations. Normal noise leaves it about twice in
a million samples."""
_LEAST_REACH = 0.1
"""The band reaches at least this share of a large spell's size. The quiet side shows no spread
where a series rests on a floor, as errors do, or on the edge of a histogram's bucket."""
_HANDFUL = 5
"""Few numbers cannot measure a band, so with n of them `_LEAST_REACH` rises to 5 / n, up to 1/2."""
_LARGE_SPELLS = 3
"""A size counts as that of a large spell if this many reach it, so one outage does not set it."""
_NEARLY_CONSTANT, _LAG, _WAVE = 0.1, 5, 0.3
"""A series with no spells is nearly constant, and stays low, if its deviation is under a tenth of
its level and is mere noise: its autocorrelation past the usual four scrapes of a rate is low."""
_TOO_OFTEN = 0.25
"""Noise that is outside the band for this share of the time is not trouble."""
_TIMES = 20_000
"""A cut is chosen from the numbers at this many evenly spaced times."""


class Cut(NamedTuple):
    """The threshold that was chosen for a variable, and which side of it is the unusual one."""

    threshold: Threshold
    unusual: str | None
    """The state that lies outside the usual band. None if no number does, as in a daily wave."""
    quantiles: tuple[float, ...] = ()
    """The quantiles of the variable's numbers, at `model.quantiles.LEVELS`."""


class _Band(NamedTuple):
    centre: float
    reach: float
    outside: float
    """The share of the time that is spent above it."""


def choose_cut(values: Values, lengths: NDArray[np.int64] | None = None) -> Cut:
    """Returns the cut for finite numbers in time order. `lengths` says how long each held.

    A state is left only half way back to the band's centre, so noise at the cut is no transition.

    >>> cut = choose_cut(np.array([1.0] * 97 + [0.8, 0.9, 0.8]))
    >>> cut.threshold, cut.unusual
    (Threshold(cuts=(0.99,), states=('low', 'high'), hysteresis=0.01), 'low')
    """
    even = evenly_in_time(values, lengths)
    ordered = np.sort(even)
    # A handful of numbers cannot measure a band, so their cut moves towards half way.
    least = min(max(_LEAST_REACH, _HANDFUL / len(values)), 0.5)
    up, down = _band(even, ordered, least), _band(-even, -ordered[::-1], least)
    middle, spread = _quantile(ordered, 0.5), float(even.std())
    if ordered[0] == ordered[-1]:
        return Cut(_rounded(middle + (abs(middle) or 1), 0), None)
    # Rounded noise leaves a band of no width all the time, and that is no trouble either.
    has_spells = 0 < max(up.outside, down.outside) < _TOO_OFTEN or len(values) < _HANDFUL**2
    is_noise = not has_spells and _autocorrelation(values) < _WAVE
    if is_noise and spread < _NEARLY_CONSTANT * abs(middle):
        return Cut(_rounded(max(up.centre + up.reach, float(ordered[-1])) + spread, spread), None)
    # With two clear levels, each looks like a band that the other leaves. Trouble is mostly high.
    if down.outside > 2 * up.outside:
        return Cut(_rounded(-down.centre - down.reach / 2, down.reach / 2), "low")
    if up.outside:
        return Cut(_rounded(up.centre + up.reach, up.reach / 2), "high")
    # A wave is cut about its mean, with one deviation of hysteresis against its noise.
    return Cut(_rounded(float(even.mean()) + spread / 2, spread), None)


def evenly_in_time(values: Values, lengths: NDArray[np.int64] | None) -> Values:
    """Returns the numbers at evenly spaced times, so that each weighs as long as it held."""
    if lengths is None or not lengths.any():
        return values
    elapsed, size = np.cumsum(lengths, dtype=np.float64), _TIMES
    picked: Values = values[elapsed.searchsorted((np.arange(size) + 0.5) * elapsed[-1] / size)]
    return picked


def _band(values: Values, ordered: Values, least: float) -> _Band:
    """Measures the usual band of the values, looking upwards. `ordered` is the same, sorted."""
    quiet, centre, top = (_quantile(ordered, q) for q in (_QUIET, _CENTRE, 0.99))
    reach = _DEVIATIONS * (centre - quiet) / _BETWEEN
    outside = values > centre + reach
    if not outside.any():
        return _Band(centre, reach, 0.0)
    starts = np.flatnonzero(outside & ~np.append(False, outside[:-1]))
    peaks = np.sort(np.maximum.reduceat(values, starts))[-_LARGE_SPELLS:]
    large = min(max(top, _quantile(ordered[-outside.sum() :], 0.9)), float(peaks[0]))
    reach = max(reach, least * (large - centre))
    return _Band(centre, reach, float((values >= centre + reach).mean()))


def _quantile(ordered: Values, share: float) -> float:
    place = share * (len(ordered) - 1)
    below, above = ordered[math.floor(place)], ordered[math.ceil(place)]
    return float(below + (above - below) * (place % 1))


def _autocorrelation(values: Values) -> float:
    early, late = values[:-_LAG], values[_LAG:]
    if len(early) < _LAG or not (early.std() and late.std()):
        return 1.0
    return float(np.corrcoef(early, late)[0, 1])


def _rounded(cut: float, hysteresis: float) -> Threshold:
    """Returns a threshold with three digits of hysteresis, and a cut with as many decimals."""
    digits = 2 - math.floor(math.log10(hysteresis or abs(cut) or 1))
    return Threshold((round(float(cut), digits),), hysteresis=round(float(hysteresis), digits))
