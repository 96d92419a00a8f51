"""Computes the quantiles that a model keeps of a variable, to say how rare a number is."""

import numpy as np
from numpy.typing import NDArray

_LOWER = (0.0, 0.001, 0.004, 0.015, 0.05, 0.1, 0.2, 0.35)
LEVELS = (*_LOWER, 0.5, *(1 - level for level in reversed(_LOWER)))
"""The shares of time below each quantile. They are densest in the tails, where incidents are."""


def quantiles_of(
    values: NDArray[np.floating], weights: NDArray[np.floating] | None = None
) -> tuple[float, ...]:
    """Returns the quantiles at `LEVELS`, to the seven digits that samples are kept with.

    >>> quantiles_of(np.array([1.0, 5.0]), np.array([0.97, 0.03]))[-6:]
    (1.0, 1.0, 5.0, 5.0, 5.0, 5.0)
    """
    if weights is None:
        found = np.sort(values)[np.ceil(np.multiply(LEVELS, len(values))).astype(int).clip(1) - 1]
    else:
        order = np.argsort(values)
        below = np.cumsum(weights[order])
        wanted = np.multiply(LEVELS, below[-1]).clip(below[below > 0][0])
        found = values[order[below.searchsorted(wanted)]]
    return tuple(float(f"{value:.7g}") + 0.0 for value in found.tolist())
