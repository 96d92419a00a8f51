"""Reads the queries on a fixed grid of times, and turns their samples into changes of state.

History and the present are read by the same range queries, so the events do not depend on when
the bridge ran.
"""

import logging
import math

import msgspec
import numpy as np
from numpy.typing import NDArray

from ctbn_stream.bridges.prometheus_api import MOST_STEPS, Api, QueryError, Series, TooSlowError
from ctbn_stream.bridges.publisher import Event, entity_name, variable_name
from ctbn_stream.config import Config
from ctbn_stream.config.bridges import Query
from ctbn_stream.config.events import Threshold
from ctbn_stream.errors import InputError
from ctbn_stream.events.levels import bounds, labels
from ctbn_stream.events.rejection import quoted

log = logging.getLogger(__name__)

Samples = dict[tuple[str, str], NDArray[np.float64]]
"""By entity and variable, a number for each step. NaN where there is none."""

_MOST_POINTS = 500_000
"""In all the answers for one range, which bounds memory on both sides."""
_REPEAT = 300.0
"""Seconds between repeats of every state. They move the daemon's clock when nothing changes, and
tell a daemon that starts later what it missed."""


class Position(msgspec.Struct):
    time: int
    """Every step up to this Unix time in milliseconds has been read."""
    states: dict[str, dict[str, str]] = {}
    """By entity and variable. Unknown ones are left out."""


class SeriesSampler:
    def __init__(self, config: Config, api: Api) -> None:
        self._events = config.events
        self._settings = config.bridge.prometheus
        self._api = api
        self.step = round(self._settings.interval * 1000)
        repeat = min(_REPEAT, (config.events.forget_after or math.inf) / 2)
        self._repeat_steps = max(1, int(repeat / self._settings.interval))
        self._steps = 60
        self._warned: set[tuple[str, str]] = set()

    def present(self) -> int:
        """The latest time that may be read, in milliseconds."""
        return self._api.now() - round(self._settings.delay * 1000)

    def check(self, time: int) -> None:
        """Try every query at one time, so that a mistake is an error before anything is sent."""
        for i, query in enumerate(self._settings.queries):
            try:
                found = self._api.range(query.query, time, 1, self.step)
            except QueryError as error:
                raise InputError(
                    f"bridge.prometheus.queries[{i}] ({query.variable}): {error}"
                ) from None
            if not found:
                log.warning("the query for %s gives no series now", query.variable)

    def read(self, position: Position, until: int) -> tuple[list[Event], Position] | None:
        """The events of the next range, in time order. None if no step is left before `until`."""
        first = position.time // self.step + 1
        if (left := until // self.step - first + 1) <= 0:
            return None
        steps, samples = self._fetch(first * self.step, left)
        for entity, states in position.states.items():
            for variable in states:
                samples.setdefault((entity, variable), np.full(steps, np.nan))
        repeats = np.arange(first, first + steps) % self._repeat_steps == 0
        thresholds = {v: self._events.threshold(v) for v in {v for _, v in samples}}
        events, after = [], Position((first + steps - 1) * self.step)
        for (entity, variable), values in samples.items():
            state, threshold = position.states.get(entity, {}).get(variable), thresholds[variable]
            for i in np.flatnonzero(repeats | _may_change(values, threshold)).tolist():
                old, state = state, _state(float(values[i]), state, variable, threshold)
                if state != old or (repeats[i] and state is not None):
                    events.append(Event((first + i) * self.step * 1000, entity, variable, state))
            if state is not None:
                after.states.setdefault(entity, {})[variable] = state
        return sorted(events), after

    def _fetch(self, start: int, left: int) -> tuple[int, Samples]:
        """As many steps as the server bears: half as many after a refusal, then slowly more."""
        while True:
            steps = min(self._steps, left)
            samples: Samples = {}
            try:
                count = sum(self._add(q, start, steps, samples) for q in self._settings.queries)
            except (QueryError, TooSlowError):
                if steps == 1:
                    raise
                self._steps = steps // 2
                continue
            most = min(MOST_STEPS, _MOST_POINTS // max(count, 1))
            if steps == self._steps:
                self._steps += steps // 4 + 1
            self._steps = max(1, min(self._steps, most))
            return steps, samples

    def _add(self, query: Query, start: int, steps: int, samples: Samples) -> int:
        try:
            found = self._api.range(query.query, start, steps, self.step)
        except QueryError as error:
            if steps > 1:
                raise
            # It passed `check`, so it is the data at this time, and waiting would not mend that.
            self._warn(query, "fails on some samples, which are taken as unknown", f": {error}")
            return 0
        for series in found:
            times = np.array([time for time, _ in series.values]) * 1000
            places = np.rint((times - start) / self.step).astype(int)
            inside = (places >= 0) & (places < steps)
            values = np.full(steps, np.nan)
            values[places[inside]] = np.array([float(v) for _, v in series.values])[inside]
            key = self._key(query, series)
            if (other := samples.get(key)) is not None:
                if (~np.isnan(other) & ~np.isnan(values)).any():
                    self._warn(
                        query,
                        "gives several series for one entity, of which the highest is taken: "
                        "aggregate them, or set variable_labels",
                    )
                values = np.fmax(other, values)
            samples[key] = values
        return len(found)

    def _key(self, query: Query, series: Series) -> tuple[str, str]:
        wanted = query.entity_labels
        wanted = self._settings.entity_labels if wanted is None else wanted
        entity = entity_name(series.metric, wanted)
        if wanted and not entity:
            self._warn(query, f"gives a series with no {' or '.join(wanted)} to name its entity")
        return entity, variable_name(series.metric, query.variable_labels, query.variable)

    def _warn(self, query: Query, problem: str, detail: str = "") -> None:
        if (query.variable, problem) not in self._warned:
            self._warned.add((query.variable, problem))
            log.warning("the query for %s %s%s", query.variable, problem, detail)


def _may_change(values: NDArray[np.float64], threshold: Threshold | None) -> NDArray[np.bool_]:
    unknown = np.isnan(values)
    bands = np.searchsorted(bounds(threshold), values, side="right") if threshold else values
    differs = (unknown[1:] != unknown[:-1]) | ((bands[1:] != bands[:-1]) & ~unknown[1:])
    return np.concatenate([[True], differs])


def _state(value: float, old: str | None, variable: str, threshold: Threshold | None) -> str | None:
    if threshold:
        state, hold = labels(threshold, value)
        return hold if hold == old else state
    if not math.isfinite(value):
        return None
    if not value.is_integer():
        raise InputError(
            f"{quoted(variable)} is {value:g}: give the variable cuts in events.thresholds, "
            "to turn numbers into states"
        )
    return str(int(value))
