"""Writes the log to stderr, as text or as JSON lines."""

import json
import logging
import sys
from datetime import UTC, datetime

from ctbn_stream.config.daemon import Logging


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            line["error"] = self.formatException(record.exc_info)
        return json.dumps(line)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        try:
            # stderr is looked up each time, as a progress bar swaps it to keep lines out of itself.
            sys.stderr.write(self.format(record) + "\n")
        except Exception:
            self.handleError(record)


def start_logging(settings: Logging) -> None:
    """Logs this package's messages at the configured level, and libraries' from warnings up."""
    handler = _Handler()
    if settings.format == "json":
        handler.setFormatter(_JsonFormatter())
    else:
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%F %T"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("ctbn_stream").setLevel(settings.level.upper())
