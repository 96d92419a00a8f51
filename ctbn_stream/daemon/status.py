"""All that the metrics and the status page show. Times are Unix seconds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ctbn_stream.drift.events import DriftEvent
from ctbn_stream.events.source import Notice
from ctbn_stream.model.network import Network

Part = Literal["kafka", "publishing", "checkpoints", "search"]


class Learned(NamedTuple):
    """The result of one search."""

    model: Network
    document: bytes
    """The model as JSON, as it goes to the topic."""
    time: float
    """When the search ended, by the wall clock."""
    seconds: float
    """How long it took."""
    mode: str
    """`all_families`, `pool` or `additive`."""


class Rejected(NamedTuple):
    time: float
    """By the wall clock."""
    reason: str
    cause: str
    partition: int
    offset: int


class SurprisingEntity(NamedTuple):
    name: str
    surprise: float
    variable: str
    """The variable that adds most to it."""


class PaneSurprise(NamedTuple):
    """How the panes that closed last fit the model from before them. See `inference.surprise`."""

    start: float
    end: float
    variables: Mapping[str, float]
    entities: tuple[SurprisingEntity, ...]
    """The few most surprising, in falling order."""


@dataclass(frozen=True, kw_only=True)
class Status:
    """The daemon at one moment. Totals count from this process's start, as Prometheus expects."""

    started: float = 0.0
    server: str = "Kafka"
    """Where the events come from, such as "Kafka at localhost:9092"."""
    healthy: bool = True
    """False if the loop has been stuck for many minutes."""
    ready: bool = False
    """Whether it has restored its state and can read its events. It needs no model for that."""
    problems: Mapping[Part, str] = field(default_factory=dict)
    """What is wrong now, each as a sentence. One with `kafka` is why it is not ready."""
    notices: tuple[Notice, ...] = ()
    """Conditions of the stream that need no restart, such as an open transaction."""
    waiting_for: str | None = None
    """While there is no model: what it waits for, as a sentence."""

    events: int = 0
    """How many were accepted."""
    last_event: float | None = None
    """When the last one was, by the wall clock."""
    rejected: Mapping[str, int] = field(default_factory=dict)
    """By reason. Every reason is there from the start."""
    rejections: tuple[Rejected, ...] = ()
    """The last few, oldest first."""
    partitions: int = 0
    lag: int = 0
    """Messages in the topic that are not read yet."""
    gaps: int = 0
    """How often a partition's messages were gone before they were read."""
    last_gap: float | None = None
    """When the last gap was found, by the wall clock."""
    buffered: int = 0
    """Events that are read, and wait for the watermark."""
    latest: float | None = None
    """The latest event time."""
    watermark: float | None = None
    """The event time before which all is settled."""
    entities: int = 0
    """How many are watched, or still in the window."""

    learned: Learned | None = None
    """None until there is a model with a variable in it."""
    searches: int = 0
    search_failures: int = 0
    outdated_since: float | None = None
    """Since when, by the wall clock, there are events that the model lacks. None if it has all."""
    surprise: PaneSurprise | None = None

    drift: tuple[DriftEvent, ...] = ()
    """The latest thousand, oldest first. They survive restarts."""
    fresh_drift: tuple[DriftEvent, ...] = ()
    drift_totals: Mapping[str, int] = field(default_factory=dict)
    """By kind."""
    warmup_left: float = 0.0
    """Seconds of event time until the first drift test."""

    checkpoint_time: float | None = None
    """When this process last wrote one, by the wall clock."""
    checkpoint_bytes: int = 0
    checkpoint_failures: int = 0
    unpublished: int = 0
    """Models, drift events and dead letters that are not delivered yet."""
    dropped_dead_letters: int = 0
    """Those given up on, because their topic refused them for too long."""
