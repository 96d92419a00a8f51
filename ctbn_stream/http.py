"""Serves a WSGI application from a thread."""

import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from wsgiref.types import WSGIApplication

from waitress import wasyncore
from waitress.server import create_server

from ctbn_stream.config.web import split_address
from ctbn_stream.errors import CtbnError


@contextmanager
def serve(
    app: WSGIApplication, listen: str, *, threads: int = 8, max_body: int = 2**16
) -> Iterator[str]:
    """Serve at `listen` (host:port; port 0 is any free one), and yield the server's URL.

    A request body of more than `max_body` bytes gets 413, and never reaches `app`.
    """
    listener = _bind(listen)
    host, port = listener.getsockname()[:2]
    channels: dict[int, Any] = {}
    # A burst of requests that waits for a thread is no news.
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    server: Any = create_server(
        app,
        channels,
        sockets=[listener],
        threads=threads,
        max_request_body_size=max_body + 1,
        ident="ctbn-stream",
        asyncore_use_poll=True,  # select() cannot take descriptors past 1023.
    )
    stopping = threading.Event()

    def loop() -> None:
        while not stopping.is_set():
            wasyncore.loop(timeout=0.1, use_poll=True, map=channels, count=1)

    thread = threading.Thread(target=loop, name="http", daemon=True)
    thread.start()
    try:
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        yield f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    finally:
        server.accepting = False
        server.task_dispatcher.shutdown(timeout=2)
        stopping.set()
        thread.join()
        wasyncore.close_all(channels)


def _bind(listen: str) -> socket.socket:
    host, port = split_address(listen)
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        both = host == "::" and socket.has_dualstack_ipv6()
        return socket.create_server((host, port), family=family, dualstack_ipv6=both)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise CtbnError(f"cannot listen on {listen}: {cause}") from None
