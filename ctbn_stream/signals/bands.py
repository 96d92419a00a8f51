"""Sums up a window's bands and numbers for a model."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.compiled import kernel
from ctbn_stream.model.network import Band, Variable
from ctbn_stream.model.quantiles import quantiles_of
from ctbn_stream.signals.baseline import FEWEST
from ctbn_stream.signals.cadence import is_alike, step_of
from ctbn_stream.signals.samples import CENTRE, Samples
from ctbn_stream.signals.seasons import HOUR
from ctbn_stream.signals.series import Grouped

_DAY = 24 * HOUR
_AT_ONCE = 2**20
_LATEST = 50_000
"""The step is measured on about this many of the latest samples."""


def polling_step(parts: Sequence[Samples]) -> int | None:
    """Returns the step of the latest samples. Where it varies, the slower variables set it."""
    if not parts:
        return None
    times = np.sort(np.concatenate([part.time[-_LATEST:] for part in parts[-_enough(parts) :]]))
    latest = Samples.join([part.between(int(times[-_LATEST:][0]), 2**62) for part in parts])
    grouped = Grouped.of(latest)
    follows = grouped.follows[1:]
    gaps = np.diff(latest.time[grouped.order])[follows]
    variable = latest.variable[grouped.order][1:][follows]
    each = np.split(gaps, np.flatnonzero(np.diff(variable)) + 1)
    steps = [step for own in each if len(own) > 2 and (step := step_of(own))]
    return int(np.quantile(steps, 0.75, method="lower")) if steps else None


def _enough(parts: Sequence[Samples]) -> int:
    """Returns how many of the last parts it takes to hold the latest samples."""
    ends = np.array([part.time[-1] for part in parts])
    order = np.argsort(-ends, kind="stable")
    needed = np.cumsum([parts[i].size for i in order]).searchsorted(_LATEST)
    since = min(parts[i].time[0] for i in order[: needed + 1])
    return len(parts) - int(np.flatnonzero(ends >= since)[0])


def each_variable(
    parts: Sequence[Samples], wanted: Sequence[int] | None = None
) -> Iterator[tuple[int, Samples]]:
    """Yields each wanted variable's judged numbers, with each series' in time order."""
    sizes = np.zeros(2**15, np.int64)
    for part in parts:
        _count(part.variable, part.value, sizes)
    variables = np.flatnonzero(sizes)
    variables = variables if wanted is None else variables[np.isin(variables, wanted)]
    # A few variables at a time, so that the window's samples are never in memory twice.
    groups = np.cumsum(sizes[variables]) // _AT_ONCE
    for group in np.split(variables, np.flatnonzero(np.diff(groups)) + 1) if len(groups) else ():
        ends = np.cumsum(sizes[group])
        places = np.full(len(sizes), -1)
        places[group] = ends - sizes[group]
        found = Samples._make(np.empty((ends[-1], *c.shape[1:]), c.dtype) for c in parts[0])
        for part in parts:
            _gather(*part, places, *found)
        for v, end in zip(group.tolist(), ends.tolist(), strict=True):
            yield v, found.take(slice(end - sizes[v], end))


@kernel
def _count(
    variable: NDArray[np.int16], value: NDArray[np.float32], sizes: NDArray[np.int64]
) -> None:
    for i in range(len(variable)):
        sizes[variable[i]] += not np.isnan(value[i])


@kernel
def _gather(
    time: NDArray[np.int64],
    entity: NDArray[np.int32],
    variable: NDArray[np.int16],
    state: NDArray[np.int8],
    value: NDArray[np.float32],
    band: NDArray[np.float32],
    places: NDArray[np.int64],
    *found: NDArray,
) -> None:
    """Copies each number to its variable's next place, unless that is -1."""
    for i in range(len(time)):
        to = places[variable[i]]
        if to >= 0 and not np.isnan(value[i]):
            places[variable[i]] += 1
            found[0][to], found[1][to], found[2][to] = time[i], entity[i], variable[i]
            found[3][to], found[4][to] = state[i], value[i]
            for column in range(3):
                found[5][to, column] = band[i, column]


def describe(variable: Variable, samples: Samples, unusual: str, step: int | None) -> None:
    """Gives a model's variable the band, the cut and the quantiles of its numbers."""
    weights = _polls_held(samples, step)
    # One band for all times must hold nearly all of them.
    low, centre, high = (
        _rounded(np.sort(column)[round(share * (samples.size - 1))])
        for share, column in zip((0.1, 0.5, 0.9), samples.band.T, strict=True)
    )
    hourly = _by_hour(samples) if np.ptp(samples.time) >= 3 * _DAY else None
    lows, centres, highs = hourly or ([low], [centre], [high])
    deviations = quantiles_of(samples.value - samples.band[:, CENTRE], weights)
    variable.band = Band(lows, centres, highs, list(deviations))
    variable.quantiles = list(quantiles_of(samples.value, weights))
    margin = ((high - centre) if unusual == "high" else (centre - low)) / 2
    # A number at a cut is in the state above it, and a constant must not be.
    cut = low + margin if unusual == "low" else high if margin else high + (abs(high) or 1)
    digits = 2 - math.floor(math.log10(margin or abs(cut) or 1))
    variable.thresholds, variable.hysteresis = [round(cut, digits)], round(margin, digits) or None


def _polls_held(samples: Samples, step: int | None) -> NDArray[np.float64] | None:
    """Returns the weight of each number, or None if nearly all held for one poll."""
    if not step or samples.size < 2 or is_alike(np.diff(samples.time[:200]), step).mean() > 0.95:
        return None
    order = np.argsort(samples.entity, kind="stable")
    gaps = np.where(np.diff(samples.entity[order]) == 0, np.diff(samples.time[order]), step)
    weights = np.ones(samples.size)
    weights[order[:-1]] = np.rint(gaps / step).clip(1, FEWEST)
    return weights


def _by_hour(samples: Samples) -> list[list[float]] | None:
    """Returns the last day's median edges and centre for each hour, if every hour has samples."""
    rows = np.flatnonzero(samples.time > samples.time.max() - _DAY)
    hours = samples.time[rows] // HOUR % 24
    sizes = np.bincount(hours, minlength=24)
    if not sizes.all():
        return None
    order = np.argsort(hours.astype(np.int8), kind="stable")
    table = np.full((3, 24, sizes.max()), np.inf, np.float32)
    places = np.arange(len(rows)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    table[:, hours[order], places] = samples.band[rows[order]].T
    medians = np.sort(table)[:, np.arange(24), (sizes - 1) // 2]
    return [list(map(_rounded, own)) for own in medians.tolist()]


def _rounded(value: float) -> float:
    return float(f"{value:.7g}") + 0.0
