"""Gives the routes the daemon's recent events. All the work is done in the request's thread."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from werkzeug.exceptions import ServiceUnavailable, TooManyRequests

from ctbn_stream.learner import Snapshot
from ctbn_stream.web.source import StatusSource

_WAIT = 5.0
"""Seconds that a request waits for its turn."""


class Snapshots:
    """Lends snapshots to one request at a time.

    One more may wait, and others get 429, so that threads stay free for the other routes.
    """

    def __init__(self, daemon: StatusSource) -> None:
        self._daemon = daemon
        self._admitted, self._turn = threading.Semaphore(2), threading.Lock()

    @contextmanager
    def snapshot(self) -> Iterator[Snapshot]:
        """Yields the window up to the latest event. The daemon goes on reading meanwhile."""
        busy = TooManyRequests("Other answers are being worked out.", retry_after=1)
        if not self._admitted.acquire(blocking=False):
            raise busy
        try:
            if not self._turn.acquire(timeout=_WAIT):
                raise busy
            try:
                yield self._take()
            finally:
                self._turn.release()
        finally:
            self._admitted.release()

    def _take(self) -> Snapshot:
        try:
            return self._daemon.snapshot()
        except TimeoutError:
            raise ServiceUnavailable("The daemon is too busy to answer.", retry_after=5) from None
