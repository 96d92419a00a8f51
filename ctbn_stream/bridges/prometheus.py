"""The bridge from Prometheus."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from functools import partial
from threading import Event as Flag
from typing import TypeVar

from ctbn_stream.bridges.health import LASTING, BridgeHealth, health_app
from ctbn_stream.bridges.memory import Memory
from ctbn_stream.bridges.prometheus_api import Api, PrometheusUnavailableError, RefusedError
from ctbn_stream.bridges.publisher import Event, Outlet
from ctbn_stream.bridges.ranges import RangeReader
from ctbn_stream.bridges.sampler import Position, SeriesSampler
from ctbn_stream.config import Config
from ctbn_stream.errors import InputError
from ctbn_stream.http import serve
from ctbn_stream.kafka.connection import KafkaUnavailableError

log = logging.getLogger(__name__)

T = TypeVar("T")

WAITING = "waiting, to go on from the same place"
_PROGRESS_EVERY = 10.0
_TRIES = 5
"""How often a server that has never answered is asked before the settings are blamed."""


def history(config: Config, seconds: float) -> Iterator[list[Event]]:
    """The events of the last so many seconds, in time order."""
    health = BridgeHealth("prometheus")
    with closing(_api(config)) as api:
        ranges = RangeReader(config.bridge.prometheus, api, health)
        sampler, retry = SeriesSampler(config, ranges), partial(with_retries, api, health)
        until = retry(ranges.present)
        retry(partial(ranges.check, until))
        position = start_position(until, seconds, ranges.step)
        while found := retry(partial(sampler.read, position, until)):
            events, position = found
            yield events


def with_retries(api: Api, health: BridgeHealth, request: Callable[[], T]) -> T:
    """The result of `request`, for a command that a person waits for. A lasting failure ends it."""
    tries = 0
    while True:
        try:
            result = request()
        except (PrometheusUnavailableError, RefusedError) as error:
            tries += 1
            if health.failing_for > LASTING if api.has_answered else tries == _TRIES:
                raise
            health.failed(error, "trying again")
            time.sleep(health.pause)
        else:
            health.worked()
            return result


def run(config: Config, stop: Flag) -> None:
    """Send events to Kafka until `stop` is set, waiting out failures of either server."""
    settings, health = config.bridge.prometheus, BridgeHealth("prometheus")
    with ExitStack() as stack:
        ranges = RangeReader(settings, stack.enter_context(closing(_api(config))), health)
        memory = stack.enter_context(closing(Memory(config, "prometheus", Position)))
        outlet = stack.enter_context(closing(Outlet(config)))
        if settings.listen:
            url = stack.enter_context(serve(health_app(health), settings.listen, threads=2))
            log.info("the bridge's metrics are at %s/metrics", url)
        bridge = _Bridge(config, ranges, memory, outlet, health)
        refusals = 0
        while not stop.is_set():
            try:
                bridge.catch_up(stop)
            except (PrometheusUnavailableError, KafkaUnavailableError, RefusedError) as error:
                refusals += isinstance(error, RefusedError)
                if refusals == _TRIES:
                    raise
                health.failed(error, WAITING)
                stop.wait(health.pause)
            else:
                health.worked()
                stop.wait(settings.interval)


class _Bridge:
    def __init__(
        self,
        config: Config,
        ranges: RangeReader,
        memory: Memory[Position],
        outlet: Outlet,
        health: BridgeHealth,
    ) -> None:
        self._config, self._ranges, self._memory, self._outlet = config, ranges, memory, outlet
        self._sampler, self._health = SeriesSampler(config, ranges), health
        self._position = memory.load()
        self._checked = self._following = False

    def catch_up(self, stop: Flag) -> None:
        """Send everything up to the present."""
        until = self._ranges.present()
        if self._position is None:
            backfill = self._config.bridge.prometheus.backfill
            self._position = start_position(until, backfill, self._ranges.step)
        if not self._checked:
            self._ranges.check(until, resuming=bool(self._position.states))
            self._checked = True
            log.info("reading from %s on", shown_time(self._position.time))
        # While Kafka is down, Prometheus is spared the same ranges over and over.
        self._outlet.open()
        reported = time.monotonic()
        while not stop.is_set() and (found := self._sampler.read(self._position, until)):
            # In this order, a crash can send a range twice, but cannot skip one.
            self._outlet.deliver(found[0])
            self._position = found[1]
            self._memory.save(self._position)
            self._health.worked()
            if time.monotonic() - reported > _PROGRESS_EVERY:
                reported = time.monotonic()
                log.info("sent the history up to %s", shown_time(self._position.time))
        if not self._following and not stop.is_set():
            self._following, states = True, self._position.states
            log.info(
                "up to date: sending to %s (entities: %d, variables: %d)",
                self._config.kafka.events_topic,
                len(states),
                len(set().union(*states.values())),
            )


def _api(config: Config) -> Api:
    if not config.bridge.prometheus.queries:
        raise InputError(
            "bridge.prometheus.queries is empty: config/node_exporter.yaml is one to start from"
        )
    return Api(config.bridge.prometheus)


def start_position(until: int, seconds: float, step: int) -> Position:
    """The position from which `seconds` of history, and at least one step, lead to `until`."""
    return Position(max(0, until - max(round(seconds * 1000), step)))


def shown_time(milliseconds: int) -> str:
    return f"{datetime.fromtimestamp(milliseconds / 1000, UTC):%F %T} UTC"
