"""The table of the metrics that `watch` knows."""

from dataclasses import dataclass, replace
from importlib.resources import files

import yaml

from ctbn_stream.config.discovery import Discovery, Instrumentation
from ctbn_stream.config.schema import convert


@dataclass(frozen=True)
class CallCounter:
    """A counter of requests, and its labels that name the two ends."""

    metric: str
    caller: str
    callee: str


@dataclass(frozen=True)
class Catalog:
    """The kinds of instrumentation and the call counters that `watch` looks for."""

    metrics: tuple[Instrumentation, ...]
    calls: tuple[CallCounter, ...]


def load_catalog(settings: Discovery) -> Catalog:
    """Returns the user's entries and then the built-in ones, all narrowed by the user's `where`."""
    text = files(__package__).joinpath("catalog.yaml").read_text("utf-8")
    built_in: Catalog = convert(yaml.safe_load(text), Catalog)
    own = {entry.name for entry in settings.metrics}
    entries = [*settings.metrics, *(entry for entry in built_in.metrics if entry.name not in own)]
    narrowed = (replace(entry, where=matchers(entry.where, settings.where)) for entry in entries)
    return Catalog(tuple(narrowed), built_in.calls)


def matchers(*parts: str) -> str:
    """Joins lists of label matchers.

    >>> matchers('a="1"', "", '{b="2"}')
    'a="1",b="2"'
    """
    return ",".join(filter(None, (part.strip("{}, \n") for part in parts)))
