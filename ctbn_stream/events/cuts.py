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
"""The quantiles that measure the band. It is still found when trouble takes 60% of the time."""
_BETWEEN = 1.26
"""The standard deviations between those two quantiles of a normal distribution."""
_DEVIATIONS = 5.0
"""The band's half width. Normal noise leaves it about twice in a million samples."""


class Cut(NamedTuple):
    threshold: Threshold
    unusual: str | None
    """The state that lies outside the usual band. None if no number does, as in a daily wave."""


def choose_cut(values: Values) -> Cut:
    """`values` are finite, and each stands for an equal span of time.

    >>> choose_cut(np.array([1.0] * 97 + [0.9, 0.8, 0.9])).unusual
    'low'
    """
    ordered = np.sort(values)
    centre, reach, above = _band(ordered)
    mirrored, depth, below = _band(-ordered[::-1])
    if below > 2 * above:
        return Cut(_rounded(-mirrored - depth / 2, depth / 2), "low")
    if above:
        return Cut(_rounded(centre + reach, reach / 2), "high")
    low, middle, high = np.quantile(ordered, [0.4, 0.6, 1.0])
    if ordered[0] == high:
        return Cut(_rounded(high + max(abs(high), 1), 0), None)
    return Cut(_rounded(middle, middle - low), None)


def _band(ordered: Values) -> tuple[float, float, float]:
    """Returns the band's centre, its reach upwards, and the share of the numbers above that."""
    quiet, centre = np.quantile(ordered, [_QUIET, _CENTRE]).tolist()
    reach = _DEVIATIONS * (centre - quiet) / _BETWEEN
    outside = ordered[ordered > centre + reach]
    if not len(outside):
        return centre, reach, 0.0
    reach = max(reach, 0.2 * (float(np.median(outside)) - centre))
    return centre, reach, float((ordered >= centre + reach).mean())


def _rounded(cut: float, hysteresis: float) -> Threshold:
    """Keeps three digits of the hysteresis, and the same decimals of the cut."""
    digits = 2 - math.floor(math.log10(hysteresis or abs(cut) or 1))
    return Threshold((round(float(cut), digits),), hysteresis=round(float(hysteresis), digits))
