"""Turns the nested JSON of a message into single events.

A file shows which labels it needs to keep its series apart. A stream does not, so here every label
that does not name the entity is part of the variable's name.
"""

import math
from bisect import bisect_left
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Any

from ctbn_stream.config.events import Fields
from ctbn_stream.config.values import as_tuple
from ctbn_stream.events.counters import increase_of
from ctbn_stream.events.metric_formats import MetricSample
from ctbn_stream.events.nested import Unpacked, labels_of, unpack
from ctbn_stream.events.parsing import Number
from ctbn_stream.events.reader import ABSENT, Parts, find
from ctbn_stream.events.rejection import EventError
from ctbn_stream.events.times import parse_time

_ENTITY_LABELS = ("instance", "host", "hostname", "pod", "node", "device")
_OTLP_ENTITY = ("k8s.pod.name", "container.name", "host.name", "service.instance.id")
_KEPT_TOTALS = 16
"""How many samples of each counter are kept. One is not enough, because a message may come out of
order, or be decoded again after it has waited."""
_MOST_COUNTERS = 200_000


class Unpacker:
    """Finds the events in nested JSON, and turns counters into rates.

    An object that has the variable and the state of `events.fields` is passed on as it is.
    """

    def __init__(self, fields: Fields) -> None:
        self._fields = fields
        self._needed = [as_tuple(fields.variable), (fields.state,)]
        self._totals: dict[tuple[str, ...], list[tuple[int, float]]] = {}

    def events(self, values: Iterable[Any]) -> Iterator[Any]:
        """Yields the events within these JSON values, in the forms that `Reader.read` takes."""
        for value in values:
            if type(value) is not dict or self._is_event(value) or not (rows := self._rows(value)):
                yield value
                continue
            for row, labels in rows:
                if isinstance(row, MetricSample):
                    yield from self._of_sample(row)
                else:
                    yield ChainMap(row, labels) if isinstance(row, dict) else row

    def _is_event(self, value: Mapping[str, Any]) -> bool:
        variable, state = self._needed
        if variable[0] in value and state[0] in value:
            return True
        return all(any(find(value, path) is not ABSENT for path in own) for own in self._needed)

    def _rows(self, node: dict[str, Any]) -> Iterable[Unpacked] | None:
        for key, items in node.items():
            if (
                type(items) is list
                and items
                and type(items[0]) is dict
                and self._is_event(items[0])
            ):
                labels = labels_of(node, [key])
                return (Unpacked(item, labels) for item in items)
        return unpack(node)

    def _of_sample(self, sample: MetricSample) -> Iterator[Parts]:
        labels = {key: value for key, value in sample.labels.items() if value not in ("", None)}
        every = {**sample.resource, **labels}
        keys = _configured(self._fields.entity, every) or _entity_keys(sample.resource, labels)
        # Prometheus's `job` says where the instance was found.
        others = sorted(labels.keys() - {*keys, *["job"] * ("instance" in keys)})
        others = _configured(self._fields.variable, every) or others
        entity, variable = [every[k] for k in keys], [*(every[k] for k in others), sample.name]
        value = sample.value
        if type(value) is str:
            with suppress(ValueError):
                value = Number(repr(float(value)))
        if sample.is_counter:
            with suppress(EventError, ValueError, TypeError, OverflowError):  # `Reader` says why.
                series = tuple(map(str, (*entity, "", *variable)))
                value = self._rate(series, parse_time(sample.time), float(value))
                if value is None:
                    return
        yield Parts(sample.time, entity, variable, value)

    def _rate(self, series: tuple[str, ...], time: int, total: float) -> float | None:
        """Returns the rate since the sample before this one, or None if that is not known."""
        if series not in self._totals and len(self._totals) >= _MOST_COUNTERS:
            del self._totals[next(iter(self._totals))]
        totals = self._totals.setdefault(series, [])
        place = bisect_left(totals, time, key=lambda sample: sample[0])
        before = totals[place - 1] if place else None
        totals[place : place + (place < len(totals) and totals[place][0] == time)] = [(time, total)]
        del totals[:-_KEPT_TOTALS]
        if before is None:
            return None
        largest = 0.0
        if total < before[1]:
            largest = max([0.0, *(b - a for (_, a), (_, b) in pairwise(totals[:place]))])
        rate = float(increase_of(before[1], total, largest)) * 1e6 / (time - before[0])
        return None if math.isnan(rate) and not math.isnan(total) else rate


def _configured(paths: str | tuple[str, ...], labels: Mapping[str, Any]) -> list[str]:
    """Returns the labels that the paths name. `tags.host` names `host`."""
    keys = (path if path in labels else path.partition(".")[2] for path in as_tuple(paths))
    return [key for key in keys if key in labels]


def _entity_keys(resource: Mapping[str, Any], labels: Mapping[str, Any]) -> list[str]:
    """Returns the labels that name a sample's entity, where the settings name none."""
    service = not str(resource.get("service.name", "unknown_service")).startswith("unknown_service")
    keys = ["service.name"] * service + [key for key in _OTLP_ENTITY if key in resource][:1]
    return keys or [key for key in _ENTITY_LABELS if key in labels][:1]
