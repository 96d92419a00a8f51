"""Turns the window's numbers into states, and counts the result.

A *cut* is a threshold between two states of a number. The whole window is cut anew each time. So
its early and late parts always have the same cuts, and a cut that moves cannot look like a change
in the system.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.config import Config
from ctbn_stream.counts.basis import STATES
from ctbn_stream.counts.counter import count_pane
from ctbn_stream.counts.samples import Periods, SampleLog, Samples
from ctbn_stream.counts.trajectory import WATCH, Changes, Trajectory
from ctbn_stream.counts.window import Dataset
from ctbn_stream.events.batch import UNKNOWN
from ctbn_stream.events.cuts import Cut, KnownCuts, choose_cut, evenly_in_time
from ctbn_stream.events.levels import as_values, held, is_decimal, state_ids
from ctbn_stream.events.names import Names
from ctbn_stream.model.quantiles import quantiles_of

MOST_CODES = 16
"""A polled variable with more different whole numbers than this is a measurement. Status codes
and severities have fewer."""
_MISSED_POLLS = 20
"""A polled number is unknown after this many polls with no report: Prometheus's five minutes of
staleness, at a scrape every 15 s."""


class NumberSeries(NamedTuple):
    """One variable's reports, by entity and time. Each holds until its entity's next one."""

    time: NDArray[np.int64]
    entity: NDArray[np.int32]
    value: NDArray[np.float32]
    """The reported number, or NaN where the report is not a number."""
    state: NDArray[np.int8]
    """The state where the report is not a number."""
    given: NDArray[np.bool_]
    """Whether the row holds the state in which watching starts or stops, and not a report."""

    def take(self, rows: NDArray[np.intp] | NDArray[np.bool_]) -> "NumberSeries":
        return NumberSeries._make(column[rows] for column in self)

    def lengths(self, end: int) -> NDArray[np.int64]:
        """Returns how long each row holds."""
        last = np.append(self.entity[1:] != self.entity[:-1], True)
        return np.where(last, end, np.roll(self.time, -1)) - self.time


def cut_numbers(
    data: Dataset, samples: SampleLog, config: Config, known: KnownCuts | None = None
) -> Dataset:
    """Returns the data with its numbers as states, or the data itself if it has no numbers."""
    if not (wanted := numeric_variables(data, samples, config, known or {})):
        return data
    whole = data.trajectory.since(samples.start)
    limits = replace(config.limits, states=127, total_states=2**31)
    names = Names.restore(limits, data.names.default_state, data.names.save())
    states, cuts, severe, steps = whole.states.copy(), {}, {}, []
    parts = [whole.changes.take(~np.isin(whole.changes.variable, wanted))]
    for v, series in number_series(whole, samples, data.names, wanted):
        if not (numbers := ~np.isnan(series.value)).any():
            continue
        values, lengths = (
            series.value[numbers].astype(np.float64),
            series.lengths(whole.end)[numbers],
        )
        # Thresholds that were set after these numbers came apply to them too.
        name = names.variables[v]
        own = config.events.threshold(name) or (known or {}).get(name)
        cuts[v] = Cut(own, None) if own else choose_cut(values, lengths)
        weights = lengths.astype(np.float64) if lengths.any() else None
        cuts[v] = cuts[v]._replace(quantiles=quantiles_of(values, weights))
        if cuts[v].unusual:
            severe[v] = _severe(series, cuts[v], whole.end)
        # Repeats of a whole number are not kept, so only the short gaps show the polling step.
        if len(gaps := lengths[lengths > 0]) > 2:
            steps.append(_short_gap(np.sort(gaps)))
        # Labels that were numbers make room for the new states.
        words = [None if is_decimal(label) else label for label in names.states[v]]
        names.clear_states(v)
        ids = np.array([names.state(v, word) for word in words], np.int8)
        states[:, v] = ids[states[:, v]]
        parts.append(_changes(series._replace(state=ids[series.state]), cuts[v], names, v))
    trajectory = replace(whole, states=states, changes=_in_order(parts))
    # Where some targets are polled less often than others, the slower ones set the step.
    step = int(np.quantile(steps, 0.75, method="lower")) if steps else None
    data = replace(data, names=names, cuts=cuts, severe=severe, polling_step=step)
    if whole.start > data.total.start:
        data = replace(data, window_start=data.total.start)
    return _counted(trajectory, data, config)


def _counted(trajectory: Trajectory, data: Dataset, config: Config) -> Dataset:
    """Returns the data with this trajectory, and its counts, in place of its own."""
    moves = trajectory.changes.take(trajectory.is_transition)
    same = (np.diff(moves.time) == 0) & (np.diff(moves.entity) == 0)
    ties = np.count_nonzero(np.append(same, False) | np.append(False, same))
    tally = data.total.tally._replace(transitions=moves.size, ties=int(ties))
    reported = np.zeros((len(data.names.variables), STATES), np.bool_)
    reported.flat[data.total.labels] = True
    reported[list(data.cuts)] = False
    total = count_pane(trajectory, data.total.index, tally, reported, config)
    return replace(data, total=total).with_trajectory(trajectory)


def with_numbers(samples: SampleLog) -> list[int]:
    """Returns the variables that have a number among the samples."""
    seen = np.zeros(2**15, np.bool_)
    for part in samples.parts:
        seen[part.variable[~np.isnan(part.value)]] = True
    return np.flatnonzero(seen).tolist()


def numeric_variables(
    data: Dataset, samples: SampleLog, config: Config, known: KnownCuts
) -> list[int]:
    """Returns the variables that reported a number, or that were polled for many whole ones."""
    names = data.names
    numeric = np.zeros(len(names.variables), np.bool_)
    numeric[with_numbers(samples)] = True
    for v, name in enumerate(names.variables):
        if numeric[v] or config.events.threshold(name):
            continue
        if known.get(name):
            numeric[v] = any(map(is_decimal, names.states[v]))
        elif len(names.states[v]) > MOST_CODES and name not in known:
            labels = [label for label in data.axes.state_names(names, v) if is_decimal(label)]
            if len(labels) > MOST_CODES:
                own = data.trajectory.only([v]).changes
                numeric[v] = _polling_step(own.time, own.entity) is not None
    return np.flatnonzero(numeric).tolist()


def number_series(
    whole: Trajectory, samples: SampleLog, names: Names, variables: list[int]
) -> Iterator[tuple[int, NumberSeries]]:
    """Yields each variable's samples, merged with its labels, of which some may be numbers."""
    kept = samples.between(whole.start, whole.end)
    order = np.argsort(kept.variable, kind="stable")
    first = np.cumsum([0, *np.bincount(kept.variable, minlength=len(names.variables))])
    for v in variables:
        own = kept.take(order[first[v] : first[v + 1]])
        yield v, _with_missed_polls(_merged(whole.only([v]), own, names.states[v]), whole.end)


def _merged(labelled: Trajectory, samples: Samples, labels: list[str | None]) -> NumberSeries:
    changes, watched = labelled.changes, np.flatnonzero(labelled.watched)
    changes = changes.take((changes.variable == WATCH) | (changes.state != UNKNOWN))
    is_watch = changes.variable == WATCH
    time = np.concatenate([np.full(len(watched), labelled.start), changes.time, samples.time])
    entity = np.concatenate([watched.astype(np.int32), changes.entity, samples.entity])
    logged = np.where(is_watch, changes.state * labelled.initial_state, changes.state)
    state = np.concatenate([labelled.states[watched, 0], logged]).astype(np.int8)
    numbers = as_values([float(label or 0) if is_decimal(label) else np.nan for label in labels])
    value = np.concatenate([numbers[state], samples.value])
    state = np.concatenate([state, np.zeros(samples.size, np.int8)])
    # Within one instant, a watch starts first and stops last.
    rank = np.zeros(len(time), np.int8)
    rank[: len(watched)] = -2
    rank[len(watched) :][: changes.size] = is_watch * (1 - 2 * changes.state)
    series = NumberSeries(time, entity, value, state, rank != 0)
    order = np.argsort(time * 4 + rank, kind="stable")
    order = order[np.argsort(entity[order], kind="stable")]
    series, rank = series.take(order), rank[order]
    rival = (np.diff(series.time) == 0) & (np.diff(series.entity) == 0) & (np.diff(rank) == 0)
    if rival.any():  # Of the reports at one instant, the highest counts, whichever came first.
        key = np.nan_to_num(series.value, nan=-np.inf)
        order = np.lexsort((key, rank, series.time, series.entity))
        series = series.take(order[np.append(~rival, True)])
    return series


def _polling_step(time: NDArray[np.int64], entity: NDArray[np.int32]) -> int | None:
    """Returns the usual time between reports, if half of them keep to it within a tenth."""
    gaps = np.diff(time)[entity[1:] == entity[:-1]]
    if not len(gaps := gaps[gaps > 0]):
        return None
    step = int(np.sort(gaps)[len(gaps) // 2])
    return step if (np.abs(gaps - step) <= step / 10).mean() >= 0.5 else None


def _with_missed_polls(series: NumberSeries, end: int) -> NumberSeries:
    """Ends a polled number that is not reported again.

    A whole number is left alone: it is a label on the way in, so its repeats are not kept.
    """
    fractional = np.floor(series.value) < series.value
    if (step := _polling_step(series.time[fractional], series.entity[fractional])) is None:
        return series
    rows = np.flatnonzero(fractional & (series.lengths(end) > _MISSED_POLLS * step))
    if not len(rows):
        return series
    ended = series.take(np.sort(np.concatenate([np.arange(len(series.time)), rows])))
    ends = rows + np.arange(1, len(rows) + 1)
    ended.time[ends] += step
    ended.value[ends], ended.state[ends], ended.given[ends] = np.nan, UNKNOWN, False
    return ended


def _short_gap(ordered: NDArray[np.int64]) -> int:
    """Returns the median of the gaps that are about as short as the lower quartile."""
    return int(ordered[ordered.searchsorted(ordered[len(ordered) // 4] * 3 // 2, "right") // 2])


def _severe(series: NumberSeries, cut: Cut, end: int) -> Periods:
    """Returns when the number was beyond the median of its unusual values."""
    sign, lengths = 1 if cut.unusual == "high" else -1, series.lengths(end)
    values = sign * series.value.astype(np.float64)
    bound = cut.threshold.cuts[0] if sign > 0 else cut.threshold.hysteresis - cut.threshold.cuts[0]
    rows = np.flatnonzero(values >= bound)
    if len(rows):
        rows = rows[values[rows] >= np.median(evenly_in_time(values[rows], lengths[rows]))]
    return Periods(series.entity[rows], series.time[rows], series.time[rows] + lengths[rows])


def _changes(series: NumberSeries, cut: Cut, names: Names, variable: int) -> Changes:
    state, hold = state_ids(cut.threshold, series.value.astype(np.float64), names, variable)
    no_number = np.isnan(series.value)
    state[no_number] = hold[no_number] = series.state[no_number]
    state = held(state, hold)
    # The trajectory already has the state in which watching starts, unless that is a number.
    rows = np.where(series.given, ~no_number, state != np.roll(state, 1))
    own = np.full(int(rows.sum()), variable, np.int16)
    return Changes(series.time[rows], series.entity[rows], own, state[rows])


def _in_order(parts: list[Changes]) -> Changes:
    joined = Changes._make(np.concatenate(column) for column in zip(*parts, strict=True))
    rank = np.where(joined.variable == WATCH, 1 - 2 * joined.state, 0)
    return joined.take(np.lexsort((rank, joined.time, joined.entity)))
