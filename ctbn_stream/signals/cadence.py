"""Works out how often series report, and when one has stopped.

A *gap* is the time between two reports of one series. The *step* is the usual gap, and reports are
*polled* if most of their gaps are about one step.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.compiled import kernel

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

REGULAR = 0.75
"""Reports are regular beyond doubt if this share of their gaps is one step."""
_JITTER = 1.25
"""Two gaps are of one step if neither is longer than this many times the other."""
PATIENCE = 3
"""A series has stopped after this many times the longest silence that is usual for it. A slow
scrape misses one poll or two. A length is usual once that many of its gaps have reached it."""
_FADING = 1 - 1 / 512
"""Each report shortens the remembered silences by this factor, so that outages are forgotten."""
_LAST, _DEADLINE, _LONGEST = range(3)
BLANK = {"clocks": np.array([np.nan, np.inf, *[0.0] * PATIENCE])}
"""A series' latest time, the time at which it is overdue, and its longest gaps, longest first."""

_FEWEST_STAYS = 20
_SHORT_STAY = 32
"""Times that fall on a grid are sampled if a tenth of the stays last this many steps or fewer.
A finer grid is the clock's own, such as whole seconds."""
_ON_GRID = 0.8
"""The stays fall on a grid if the mean of cos(2π · stay / step) exceeds this. Jitter of a tenth of
a step gives about this value."""


def is_alike(a: NDArray[np.number], b: NDArray[np.number] | float) -> NDArray[np.bool_]:
    """Returns whether gaps are the same but for jitter."""
    return np.asarray((a > 0) & (a <= _JITTER * b) & (b <= _JITTER * a))


def step_of(gaps: NDArray[np.integer]) -> int | None:
    """Returns the usual gap, or None if no gap is longer than 0.

    It is the median of the gaps that are about as short as the lower quartile. Long gaps may be the
    majority, since some sources report only what changed.

    >>> step_of(np.array([60, 59, 3600, 61, 300, 3600, 900]))
    60
    """
    if not len(gaps := np.sort(gaps[gaps > 0])):
        return None
    short = gaps.searchsorted(gaps[len(gaps) // 4] * _JITTER, "right")
    return int(gaps[short // 2])


def polled_step(gaps: NDArray[np.integer], share: float = 0.5) -> int | None:
    """Returns the step if at least `share` of the gaps keep to it. At random times, a tenth do."""
    step = step_of(gaps)
    return step if step and is_alike(gaps[gaps > 0], step).mean() >= share else None


def grid_step(stays: Ints) -> int | None:
    """Returns the longest time of which nearly every stay is a whole multiple, if there is one.

    That is the step of a source that polls, but reports only changes of state.
    """
    if len(stays := np.sort(stays[stays > 0])) < _FEWEST_STAYS:
        return None
    short = int(stays[len(stays) // 10])
    # An error in the step grows with the stay, so the shorter stays are judged.
    stays = stays[: max(stays.searchsorted(4 * short), len(stays) // 4, _FEWEST_STAYS)]
    stays = stays[:: len(stays) // 1000 + 1]
    steps = short / np.arange(1, _SHORT_STAY + 1)[:, None]
    for reach in (1.5 * short, 4 * short):
        near = stays[stays <= reach]
        steps = near.sum() / np.maximum(np.rint(near / steps).sum(axis=1, keepdims=True), 1)
    fitting = steps[np.cos(2 * np.pi * stays / steps).mean(axis=1) > _ON_GRID, 0]
    return _tidy(float(fitting[0])) if len(fitting) else None


def _tidy(step: float) -> int:
    """Rounds a step to two significant digits if that is within 0.2%: people choose round steps."""
    rounded = round(step, 1 - math.floor(math.log10(step)))
    return round(rounded if abs(rounded - step) < step / 500 else step)


def usual_silence(gaps: Ints) -> float:
    """Returns the longest gap that is usual among these, or infinity if they are too few to say."""
    gaps = np.sort(gaps[gaps > 0])
    if len(gaps) < _FEWEST_STAYS and (len(gaps) < PATIENCE or not polled_step(gaps, REGULAR)):
        return math.inf
    return float(gaps[-PATIENCE * math.ceil(len(gaps) * (1 - _FADING))])


def deadlines_of(time: Ints, silence: float | None = None) -> Floats:
    """Returns, for each report of one series, the time at which the next is overdue.

    `silence` is the longest gap that is usual at first. By default the times themselves show it.
    """
    clocks, usual = BLANK["clocks"][None].copy(), [silence or usual_silence(np.diff(time))]
    before = follow(time, np.array([0, len(time)]), np.zeros(1, np.int64), np.array(usual), clocks)[
        1
    ]
    return np.append(before[1:], overdue(clocks))[: len(time)]


def overdue(clocks: Floats) -> Floats:
    """Returns a view of the time at which each series is overdue."""
    return clocks[:, _DEADLINE]


@kernel
def follow(
    time: Ints, first: Ints, rows: Ints, silence: Floats, clocks: Floats
) -> tuple[Floats, Floats]:
    """Updates the series' `clocks`, and returns each report's gap and the deadline that it had.

    The times of the series in `rows[s]` are from `first[s]` up to `first[s + 1]`. If it is new, it
    starts out with `silence[s]` as its usual one.
    """
    gaps, deadlines = np.empty(len(time)), np.empty(len(time))
    for s in range(len(rows)):
        clock = clocks[rows[s]]
        if math.isnan(clock[_LAST]):
            clock[_LONGEST:] = silence[s]
        for i in range(first[s], first[s + 1]):
            gap = time[i] - clock[_LAST]
            gaps[i], deadlines[i] = gap, clock[_DEADLINE]
            if gap > 0:
                for k in range(_LONGEST, len(clock)):
                    faded = clock[k] * _FADING
                    clock[k], gap = max(faded, gap), min(faded, gap)
            clock[_LAST], clock[_DEADLINE] = time[i], time[i] + PATIENCE * clock[-1]
    return gaps, deadlines
