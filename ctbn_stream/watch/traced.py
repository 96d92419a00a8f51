"""Follows the calls that a service graph or a mesh reports, and notices when they come and go."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import replace

from ctbn_stream.bridges.prometheus_api import Api
from ctbn_stream.config import Config
from ctbn_stream.config.calls import Calls
from ctbn_stream.drift.events import DriftEvent
from ctbn_stream.drift.reporting import call_event
from ctbn_stream.present.words import span
from ctbn_stream.watch.catalog import CallCounter, load_catalog, matchers
from ctbn_stream.watch.survey import calls_between, component_names, read_range

_STEP = 300_000
"""The history is looked at this many milliseconds apart."""
_STEPS_AT_ONCE = 288
_FEWEST_PANES = 4
"""A call has ended only after it was made for this many panes, and then missed for as many."""
_MOST_CALLS = 20_000


class TracedCall(msgspec.Struct, array_like=True):
    """What is known of one call, by the names in the counter's labels. Times are milliseconds."""

    metric: str
    caller: str
    callee: str
    first: int
    last: int
    """The first and the last time at which it was seen to be made."""
    longest: int = 0
    quiet: int = 0
    """The longest pause so far, and the present one. Only time with a busy caller counts."""
    is_new: bool = False
    is_gone: bool = False


class Traced(msgspec.Struct):
    """The calls that were seen from `start` to `time`. It is stored in the checkpoint."""

    start: int
    time: int
    calls: list[TracedCall] = []

    def between(self, components: Collection[str]) -> Calls:
        """Returns the present calls whose two ends are among these components."""
        return calls_between(
            {(c.caller, c.callee) for c in self.calls if not c.is_gone}, components
        )


class Change(NamedTuple):
    call: TracedCall
    time: int

    def event(self, components: Collection[str]) -> DriftEvent | None:
        """Returns the drift event, or None if neither end is one of the components."""
        call, names = self.call, component_names(components)
        ends = names.get(call.caller, call.caller), names.get(call.callee, call.callee)
        if ends[0] == ends[1] or names.keys().isdisjoint((call.caller, call.callee)):
            return None
        since, reason = self.time, f"{call.metric} has begun to count such calls"
        if call.is_gone:
            since = call.last
            reason = f"{call.metric} has counted none for {span((self.time - since) / 1000)}"
        return call_event(ends, not call.is_gone, (since * 1000, self.time * 1000), 1.0, reason)


class CallFollower:
    """Reads the counters of calls from where it left off, or else over the backfill."""

    def __init__(self, config: Config, api: Api, traced: Traced | None) -> None:
        self._config, self._api, self._traced = config, api, traced
        self._counters = load_catalog(config.bridge.discovery).calls
        self._pane = round(config.window.pane * 1000)
        self._window = self._pane * config.window.panes

    def read(self) -> tuple[Traced, list[Change]]:
        """Returns the calls up to the present, and their changes. The history has no changes."""
        now, before = self._api.now(), self._traced
        start = max(0, now - round(self._config.bridge.prometheus.backfill * 1000))
        traced = before or Traced(start, start)
        calls = {(call.metric, call.caller, call.callee): replace(call) for call in traced.calls}
        changes, previous = [], max(traced.time, now - self._window)
        if now < previous:
            return traced, []
        for time, made in self._made(previous, now):
            changed = self._step(calls, made, time, time - previous, traced.start, bool(before))
            changes += [Change(replace(call), time) for call in changed if before]
            previous = time
        kept = [call for call in calls.values() if call.last >= now - 2 * self._window]
        self._traced = Traced(traced.start, now, kept)
        return self._traced, changes

    def _made(self, start: int, end: int) -> Iterator[tuple[int, set[tuple[str, str, str]]]]:
        """Yields some times after `start`, up to `end`, with the calls made just before each."""
        names = self._api.metric_names(max(0, start - _STEP), end)
        times = range(end - max(end - start - 1, 0) // _STEP * _STEP, end + 1, _STEP)
        for first in range(0, len(times), _STEPS_AT_ONCE):
            own = times[first : first + _STEPS_AT_ONCE]
            made: dict[int, set[Any]] = defaultdict(set)
            for counter in (counter for counter in self._counters if counter.metric in names):
                for series in read_range(self._api, self._query(counter), own[0], len(own), _STEP):
                    ends = [series.metric.get(k, "") for k in (counter.caller, counter.callee)]
                    for time, _ in series.values if all(ends) else ():
                        made[round((time * 1000 - own[0]) / _STEP)].add((counter.metric, *ends))
            yield from ((time, made[place]) for place, time in enumerate(own))

    def _query(self, counter: CallCounter) -> str:
        seconds = _STEP // 1000 + 2 * max(round(self._config.bridge.prometheus.interval), 60)
        selector = f"{counter.metric}{{{matchers(self._config.bridge.discovery.where)}}}"
        return f"sum by ({counter.caller}, {counter.callee}) (rate({selector}[{seconds}s])) > 0"

    def _step(
        self,
        calls: dict[tuple[str, str, str], TracedCall],
        made: set[tuple[str, str, str]],
        time: int,
        elapsed: int,
        start: int,
        is_live: bool,
    ) -> list[TracedCall]:
        """Notes which calls were made at one time, and returns those that came or went."""
        changed, busy = [], {end for _, *ends in made for end in ends}
        # A counter that has only just been set up reports every call, and none of them is new.
        counted = {metric for metric, _, _ in calls}
        known = {key[1:] for key, call in calls.items() if not call.is_gone}
        for key in sorted(made - calls.keys())[: max(_MOST_CALLS - len(calls), 0)]:
            is_new = is_live and key[0] in counted and key[1:] not in known
            calls[key] = TracedCall(*key, time, time, 0 if is_new else time - start, is_new=is_new)
            changed += [calls[key]] * is_new
        for key, call in calls.items():
            if key in made:
                changed += [call] * call.is_gone
                call.longest, call.quiet = max(call.longest, call.quiet), 0
                call.last, call.is_gone = time, False
            elif call.caller in busy:
                call.quiet += elapsed
                if not call.is_gone and self._has_ended(call, time - start):
                    call.is_gone = True
                    changed.append(call)
        return changed

    def _has_ended(self, call: TracedCall, watched: int) -> bool:
        """Whether a call has paused for twice as long as ever. A whole window shows its pauses."""
        least = _FEWEST_PANES * self._pane
        is_known = call.last - call.first >= least and (call.is_new or watched >= self._window)
        return is_known and call.quiet > max(2 * call.longest, least)
