"""Computes the increase of a counter: a running total that is reset when its program restarts."""

from typing import Any

import numpy as np

_WRAP = 2**32


def increase_of(before: Any, after: Any, largest: float) -> Any:
    """Returns the increase between two samples, or NaN where they cannot tell it.

    It takes numbers or arrays. `largest` is the counter's largest increase where it did not fall.

    A counter that fell has wrapped at 32 bits if that makes an ordinary increase. It has stepped
    back if it is still far from 0, as when one of a sum's parts is late. Else it was reset, and has
    counted up from 0 since, as in Prometheus's `rate`.

    >>> increase_of(np.array([100, 130, 2**32 - 10, 9000]), np.array([130, 15, 20, 8990]), 30)
    array([30., 15., 30., nan])
    """
    is_back = (after > before / 2) & (after > 2 * largest)
    fallen = np.where(has_wrapped(before, after, largest), _WRAP - before + after, np.nan)
    fallen = np.where(np.isnan(fallen) & ~np.asarray(is_back), after, fallen)
    return np.where(after >= before, after - before, fallen)


def has_wrapped(before: Any, after: Any, largest: float) -> Any:
    return (after < before) & (before < _WRAP) & (_WRAP - before + after <= 2 * largest)
