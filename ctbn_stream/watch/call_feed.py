"""Brings a service graph's calls from a thread of its own into the daemon's readings."""

import logging
import threading
from collections.abc import Collection
from contextlib import closing
from queue import Queue

from ctbn_stream.bridges.prometheus_api import Api
from ctbn_stream.config import Config
from ctbn_stream.config.calls import Calls
from ctbn_stream.drift.events import DriftEvent
from ctbn_stream.errors import CtbnError
from ctbn_stream.events.source import Reading
from ctbn_stream.watch.traced import CallFollower, Change, Traced

log = logging.getLogger(__name__)

_CALLS_EVERY = 30.0
"""The most seconds between two looks at the service graph."""


class CallFeed:
    """The present calls. `follow` runs in its own thread, so samples never wait for them."""

    def __init__(self, config: Config, traced: Traced | None, calls: Calls) -> None:
        self._config, self.traced, self._calls = config, traced, calls
        self._news: Queue[tuple[Traced, list[Change]]] = Queue()

    def follow(self, stop: threading.Event) -> None:
        settings, has_failed = self._config.bridge.prometheus, False
        with closing(Api(settings)) as api:
            follower = CallFollower(self._config, api, self.traced)
            while not stop.is_set():
                try:
                    self._news.put(follower.read())
                    has_failed = False
                except CtbnError as error:
                    if not has_failed:
                        log.warning("cannot read the calls of a service graph: %s", error)
                    has_failed = True
                stop.wait(min(settings.interval, _CALLS_EVERY))

    def add_to(self, reading: Reading, components: Collection[str]) -> Reading:
        """Returns the reading with the present calls, and the changes since the last one."""
        events, moved = list[DriftEvent](), reading.moved
        while components and not self._news.empty():
            self.traced, changes = self._news.get()
            calls, before = self.traced.between(components), self._calls
            events += filter(None, (change.event(components) for change in changes))
            self._calls, moved = calls, moved or bool(changes) or calls != before
        wanted = events if self._config.drift.enabled else []
        return reading._replace(calls=self._calls, drift=tuple(wanted), moved=moved)
