"""The bridge from Alertmanager: a webhook receiver."""

import hmac
import logging
import threading
import time
from contextlib import closing

import msgspec
from flask import Flask, Response, request

from ctbn_stream.bridges.alerts import USUAL_DELAY, Alert, Ledger, apply
from ctbn_stream.bridges.memory import Memory
from ctbn_stream.bridges.publisher import Outlet
from ctbn_stream.config import Config
from ctbn_stream.config.values import format_duration
from ctbn_stream.errors import CtbnError
from ctbn_stream.http import serve
from ctbn_stream.kafka.connection import KafkaUnavailableError

log = logging.getLogger(__name__)

_TOKEN = "bridge.alertmanager.bearer_token"
_LONGEST_WAIT = 10.0
"""Seconds behind other notifications, after which Alertmanager had better try again."""


class _Notification(msgspec.Struct, rename="camel"):
    alerts: list[Alert]
    truncated_alerts: int = 0


def run(config: Config, stop: threading.Event) -> None:
    """Receive notifications until `stop` is set."""
    settings = config.bridge.alertmanager
    if settings.bearer_token:
        settings.bearer_token.read(_TOKEN)
    _advise(config)
    with (
        closing(Memory(config, "alertmanager", Ledger)) as memory,
        closing(Outlet(config)) as outlet,
    ):
        app = _create_app(config, memory, outlet)
        try:
            outlet.open()
        except KafkaUnavailableError as error:
            log.warning("%s; until it is back, Alertmanager is asked to try again", error)
        with serve(app, settings.listen, max_body=settings.max_body) as url:
            log.info("the webhook is at %s/alerts", url)
            stop.wait()


def _advise(config: Config) -> None:
    events, settings = config.events, config.bridge.alertmanager
    if min(events.lateness, events.idle_timeout) < USUAL_DELAY or events.default_state is None:
        log.warning(
            "alerts are reported minutes late, and only when they fire: run the daemon with "
            "events.lateness and events.idle_timeout of %s and events.default_state off, "
            "as in config/alertmanager.yaml",
            format_duration(USUAL_DELAY),
        )
    if not settings.bearer_token and not settings.listen.startswith(("127.", "localhost", "[::1]")):
        log.warning("anyone who can reach %s can send events: set %s", settings.listen, _TOKEN)


def _create_app(config: Config, memory: Memory[Ledger], outlet: Outlet) -> Flask:
    app, lock = Flask(__name__, static_folder=None), threading.Lock()
    ledger = memory.load() or Ledger()

    def record(alerts: list[Alert]) -> int:
        nonlocal ledger
        if not lock.acquire(timeout=_LONGEST_WAIT):
            raise CtbnError("earlier notifications are still waiting for Kafka")
        try:
            events, after = apply(ledger, alerts, time.time_ns() // 1000, config)
            if events:
                outlet.deliver(events)
            # Only now, or the retry of a failed notification would be taken for a repeat.
            ledger = after
            memory.save(ledger)
        finally:
            lock.release()
        if moved := sum(event.state is None for event in events):
            log.info("%d changes were not heard of in time, and count as no transition", moved)
        return len(events)

    @app.post("/alerts")
    def receive() -> Response:
        try:
            if not _authorised(config):
                log.warning("refused a notification without the token of %s", _TOKEN)
                return _text(401, "the bearer token is missing or wrong")
            try:
                notification = msgspec.json.decode(request.get_data(), type=_Notification)
            except (ValueError, RecursionError) as error:
                return _text(400, f"not a notification of Alertmanager: {str(error)[:200]}")
            if notification.truncated_alerts:
                log.warning("Alertmanager left alerts out: set max_alerts to 0 for this webhook")
            return _text(200, f"events sent: {record(notification.alerts)}")
        except CtbnError as error:
            log.warning("%s; Alertmanager is asked to try again", error)
            return _text(503, "the events were not stored: see the bridge's log")

    @app.get("/-/healthy")
    def healthy() -> Response:
        return _text(200, "healthy")

    return app


def _authorised(config: Config) -> bool:
    if (source := config.bridge.alertmanager.bearer_token) is None:
        return True
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    token = source.read(_TOKEN).strip().encode(errors="surrogateescape")
    matches = hmac.compare_digest(given.strip().encode("latin-1"), token)
    return matches and bool(token) and scheme.lower() == "bearer"


def _text(status: int, text: str) -> Response:
    headers = {"WWW-Authenticate": "Bearer"} if status == 401 else {}
    return Response(f"{text}\n", status, headers, mimetype="text/plain")
