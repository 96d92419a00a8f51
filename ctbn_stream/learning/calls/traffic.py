"""Picks each component's latency and requests, and puts their samples on one grid of steps."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.model.components import latencies_among, one_for_each
from ctbn_stream.signals.bands import each_variable
from ctbn_stream.signals.readings import is_requests
from ctbn_stream.signals.samples import Samples

Floats = NDArray[np.floating]

FEWEST_STEPS = 120
"""With fewer samples, chance alone gives correlations as large as those of most calls."""
MOST_COMPONENTS = 1000
_MOST_CELLS = 2**21
"""The components times the steps. Beyond it, the latest steps are taken."""


class Traffic(NamedTuple):
    """The components' numbers as [component, step], with NaN where there is no sample."""

    components: list[str]
    times: NDArray[np.int64]
    """The time of each step. Steps with no sample at all are left out."""
    latency: Floats
    requests: Floats

    def before(self, time: int) -> "Traffic":
        end = int(self.times.searchsorted(time))
        tables = self.latency[:, :end], self.requests[:, :end]
        return Traffic(self.components, self.times[:end], *tables)


def traffic_of(
    parts: Sequence[Samples], names: Sequence[str], variables: Iterable[int], step: int | None
) -> Traffic | None:
    """Returns the traffic in some judged samples, or None if there is too little to infer from.

    Where several entities report a variable, it takes their mean, which adds up in the same way.
    """
    variables = list(variables)
    latencies = latencies_among(names, variables)
    if not step or not 2 <= len(latencies) <= MOST_COMPONENTS:
        return None
    requests = {
        c: v for c, v in one_for_each(names, variables, is_requests).items() if c in latencies
    }
    wanted = [*latencies.values(), *requests.values()]
    series: dict[int, tuple[NDArray[np.int64], Floats]] = {}
    steps = np.zeros(0, np.int64)
    for v, samples in each_variable(parts, wanted):
        own_steps, values = _on_grid(samples, step)
        # Most series have the same steps, which are then in memory once.
        steps = steps if np.array_equal(steps, own_steps) else own_steps
        series[v] = steps, values
    sizes = {c: len(series[v][0]) for c, v in latencies.items() if v in series}
    components = sorted(c for c, size in sizes.items() if 2 * size >= FEWEST_STEPS)
    if len(components) < 2:
        return None
    distinct = {id(own): own for own in (series[latencies[c]][0] for c in components)}
    steps = np.unique(np.concatenate(list(distinct.values())))
    steps = steps[-_MOST_CELLS // len(components) :]
    if len(steps) < FEWEST_STEPS:
        return None
    tables = np.full((2, len(components), len(steps)), np.nan, np.float32)
    for table, chosen in zip(tables, (latencies, requests), strict=True):
        for row, component in zip(table, components, strict=True):
            if own := series.get(chosen.get(component, -1)):
                places = steps.searchsorted(own[0]).clip(max=len(steps) - 1)
                is_kept = steps[places] == own[0]
                row[places[is_kept]] = own[1][is_kept]
    tables[0][~(tables[0] > 0)] = np.nan  # No request takes no time: it is a sample with none.
    return Traffic(components, steps * step, *tables)


def _on_grid(samples: Samples, step: int) -> tuple[NDArray[np.int64], NDArray[np.floating]]:
    """Returns the steps that have samples, and the mean at each.

    A series is scraped at a phase of its own, so its steps count from its latest sample.
    """
    last = int(samples.time.max())
    steps = (samples.time - last + step // 2) // step + last // step
    if (steps[1:] > steps[:-1]).all():
        return steps, samples.value.copy()
    steps, places = np.unique(steps, return_inverse=True)
    return steps, np.bincount(places, samples.value) / np.bincount(places)
