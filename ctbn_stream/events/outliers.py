"""Finds impossible times among events in any order. `ordering` does so for a stream."""

import numpy as np
from numpy.typing import NDArray

HOUR = 3600 * 10**6
DAY = 24 * HOUR
AGES = 3652 * DAY
"""Ten years. An event this long before the others has a placeholder, such as 0, for its time."""

_FEW = 3
_YEAR = 365 * DAY


def is_absurd(time: int, now: int) -> bool:
    """Returns whether a time is in the years 1973 to 1994, or over a year after `now`.

    Monitoring data is hardly ever from then. Times in the three years from 1970 are allowed, since
    they count from the start of a recording. Both arguments are in microseconds.
    """
    return 3 * _YEAR < time < 25 * _YEAR or time > now + _YEAR


def implausible(times: NDArray[np.int64], now: int) -> NDArray[np.bool_]:
    """Marks the times that are outliers. `now` is the wall clock, and all are in microseconds.

    An outlier is ten years before most events; or it is past tomorrow, and cut off from most
    events by an unusual gap; or it is one of the last three, cut off by a gap longer than a month
    and than all that came before.

    >>> now = 1_700_000_000 * 10**6
    >>> implausible(np.array([0, now - 9, now - 5, now - 1, now + 400 * DAY]), now).tolist()
    [True, False, False, False, True]
    """
    if len(times) < 3 or times.max() - times.min() <= DAY:
        return np.zeros(len(times), np.bool_)
    ordered = times if (times[1:] >= times[:-1]).all() else np.sort(times)
    middle = int(ordered[len(ordered) // 2])
    first = int(ordered.searchsorted(middle - AGES))
    if first > _FEW and ordered[first] - ordered[first - 1] < AGES // 2:
        first = 0  # The early times are a long history, and not outliers.
    ordered = ordered[first:]
    gaps, last = np.diff(ordered), ordered[-1]
    for row in np.flatnonzero(gaps > DAY).tolist():
        beyond = len(gaps) - row
        if beyond > row:
            continue
        future = ordered[row + 1] > now + DAY and gaps[row] > 10 * int(gaps[:row].max())
        lone = beyond <= _FEW and row >= 10 * beyond
        if future or (lone and gaps[row] > max(30 * DAY, ordered[row] - ordered[0])):
            last = ordered[row]
            break
    outliers: NDArray[np.bool_] = (times < ordered[0]) | (times > last)
    return outliers
