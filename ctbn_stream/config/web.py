"""The HTTP server."""

from dataclasses import dataclass

from ctbn_stream.config.values import setting


@dataclass(frozen=True)
class Http:
    """The status page, the metrics and the health checks."""

    listen: str = setting("127.0.0.1:10420", "host:port.")
