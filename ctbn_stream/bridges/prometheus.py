"""The bridge from Prometheus."""

import logging
import time
from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, datetime
from threading import Event as Flag

from ctbn_stream.bridges.memory import Memory
from ctbn_stream.bridges.prometheus_api import Api, PrometheusUnavailableError
from ctbn_stream.bridges.publisher import Event, Outlet
from ctbn_stream.bridges.sampler import Position, SeriesSampler
from ctbn_stream.config import Config
from ctbn_stream.errors import InputError
from ctbn_stream.kafka.connection import KafkaUnavailableError

log = logging.getLogger(__name__)

_LONGEST_PAUSE = 15.0
_PROGRESS_EVERY = 10.0


def history(config: Config, seconds: float) -> Iterator[list[Event]]:
    """The events of the last so many seconds, in time order."""
    with closing(_api(config)) as api:
        sampler = SeriesSampler(config, api)
        until = sampler.present()
        sampler.check(until)
        position = _start(until, seconds, sampler)
        while found := sampler.read(position, until):
            events, position = found
            yield events


def run(config: Config, stop: Flag) -> None:
    """Send events to Kafka until `stop` is set, waiting out either server."""
    with (
        closing(_api(config)) as api,
        closing(Memory(config, "prometheus", Position)) as memory,
        closing(Outlet(config)) as outlet,
    ):
        bridge = _Bridge(config, SeriesSampler(config, api), memory, outlet)
        trouble, pause = None, 0.5
        while not stop.is_set():
            try:
                bridge.catch_up(stop)
            except (PrometheusUnavailableError, KafkaUnavailableError) as error:
                if str(error) != trouble:
                    log.warning("%s; waiting, to go on from the same place", error)
                trouble, pause = str(error), min(pause * 2, _LONGEST_PAUSE)
                stop.wait(pause)
                continue
            if trouble:
                log.info("going on again")
            trouble, pause = None, 0.5
            stop.wait(config.bridge.prometheus.interval)


class _Bridge:
    def __init__(
        self, config: Config, sampler: SeriesSampler, memory: Memory[Position], outlet: Outlet
    ) -> None:
        self._config, self._sampler, self._memory, self._outlet = config, sampler, memory, outlet
        self._position = memory.load()
        self._checked = self._following = False

    def catch_up(self, stop: Flag) -> None:
        sampler, until = self._sampler, self._sampler.present()
        if self._position is None:
            self._position = _start(until, self._config.bridge.prometheus.backfill, sampler)
        if not self._checked:
            sampler.check(until)
            self._checked = True
            log.info("reading from %s on", _shown(self._position.time))
        # While Kafka is down, Prometheus is spared the same ranges over and over.
        self._outlet.open()
        reported = time.monotonic()
        while not stop.is_set() and (found := sampler.read(self._position, until)):
            # In this order, a crash can send a range twice, but cannot skip one.
            self._outlet.deliver(found[0])
            self._position = found[1]
            self._memory.save(self._position)
            if time.monotonic() - reported > _PROGRESS_EVERY:
                reported = time.monotonic()
                log.info("sent the history up to %s", _shown(self._position.time))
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


def _start(until: int, seconds: float, sampler: SeriesSampler) -> Position:
    return Position(max(0, until - max(round(seconds * 1000), sampler.step)))


def _shown(milliseconds: int) -> str:
    return f"{datetime.fromtimestamp(milliseconds / 1000, UTC):%F %T} UTC"
