"""Keeps layouts, and makes new ones in the background, so that no request waits long for one."""

import logging
import threading

from ctbn_stream.errors import CtbnError
from ctbn_stream.present.drawing_layout import Layout, Shape, lay_out

_KEPT = 32
_WAIT = 1.0

_log = logging.getLogger(__name__)


class LayoutCache:
    """Keeps layouts by the graph's shape, so that new evidence moves nothing on the page."""

    def __init__(self) -> None:
        self._kept: dict[Shape, Layout | str] = {}
        """The layouts, least recently used first. A string is the reason why one failed."""
        self._lock = threading.Lock()
        self._worker: threading.Thread | None = None

    def get(self, shape: Shape) -> Layout | str | None:
        """Returns the layout, the reason why it failed, or None while it is not ready.

        Only the request that starts the work waits for it, and only briefly.
        """
        with self._lock:
            if shape in self._kept:
                self._kept[shape] = self._kept.pop(shape)
                return self._kept[shape]
            if self._worker and self._worker.is_alive():
                return None
            worker = threading.Thread(target=self._make, args=[shape], name="layout", daemon=True)
            self._worker = worker
            worker.start()
        worker.join(_WAIT)
        return self._kept.get(shape)

    def _make(self, shape: Shape) -> None:
        result: Layout | str
        try:
            result = lay_out(shape)
        except (CtbnError, OSError) as error:
            _log.warning("cannot draw the graph: %s", error)
            result = str(error)
        with self._lock:
            self._kept[shape] = result
            if len(self._kept) > _KEPT:
                del self._kept[next(iter(self._kept))]
