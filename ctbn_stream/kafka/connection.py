"""Opens either client with the configured security, and puts its failures into words."""

import logging
import socket
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any

from kafka import errors
from kafka.net.compat import KafkaNetClient

from ctbn_stream.config.kafka import Kafka, Tls
from ctbn_stream.errors import CtbnError, InputError

CLIENT_ID = "ctbn-stream"
TIMEOUT = 15
"""Seconds to wait for one answer."""

_BOOTSTRAP_TIMEOUT = 10
_REFUSED_LOGIN = (
    errors.SaslAuthenticationFailedError,
    errors.UnsupportedSaslMechanismError,
    errors.IllegalSaslStateError,
)

# The clients log each retry. We say once what is wrong, and again when it is over.
logging.getLogger("kafka").setLevel(logging.CRITICAL)


class KafkaUnavailableError(CtbnError):
    """Kafka cannot do it now. Trying again later may work."""


class KafkaRefusedError(KafkaUnavailableError):
    """The brokers are there, but a topic is missing, or a right, or room."""


def check_settings(settings: Kafka) -> None:
    """Raise an `InputError` for a secret, a certificate or a client that cannot be had."""
    _password(settings)
    if settings.tls.on:
        _tls_context(settings.tls)
    if settings.client == "librdkafka":
        librdkafka()


def open_python_client(kind: Callable[..., Any], settings: Kafka, **options: Any) -> Any:
    """One of kafka-python's three clients, connected."""
    password = _password(settings)
    context = _tls_context(settings.tls) if settings.tls.on else None
    _reach(settings, context)
    networks = []

    def network(**configs: Any) -> Any:
        networks.append(KafkaNetClient(**configs))
        _stop_at_refused_login(networks[-1]._manager)
        return networks[-1]

    with explained(settings):
        try:
            return kind(
                bootstrap_servers=settings.bootstrap_servers.split(","),
                client_id=CLIENT_ID,
                security_protocol=settings.protocol,
                ssl_context=context,
                sasl_mechanism=settings.sasl.mechanism and settings.sasl.mechanism.upper(),
                sasl_plain_username=settings.sasl.username,
                sasl_plain_password=password,
                bootstrap_timeout_ms=_BOOTSTRAP_TIMEOUT * 1000,
                request_timeout_ms=TIMEOUT * 1000,
                reconnect_backoff_max_ms=1000,
                kafka_client=network,
                **options,
            )
        except BaseException as error:
            # A constructor that fails leaves its thread and its sockets behind.
            for opened in networks:
                with suppress(Exception):
                    opened.close()
            if isinstance(error, errors.KafkaTimeoutError):
                raise KafkaUnavailableError(
                    f"Kafka at {settings.bootstrap_servers} takes connections but does not answer "
                    f"over {settings.protocol}: it is starting, or kafka.tls and kafka.sasl do not "
                    "match its listener"
                ) from None
            raise


def _stop_at_refused_login(manager: Any) -> None:
    """While it bootstraps, kafka-python only logs a refused login, and tries again to the end."""
    connect = manager.get_connection
    failures: list[Exception] = []

    def get_connection(*arguments: Any, **options: Any) -> Any:
        if manager.bootstrapped:
            return connect(*arguments, **options)
        if failures and isinstance(failures[-1], _REFUSED_LOGIN):
            raise failures[-1]
        connection = connect(*arguments, **options)
        connection.close_future.add_errback(failures.append)
        return connection

    manager.get_connection = get_connection


@contextmanager
def explained(settings: Kafka) -> Iterator[None]:
    """Turns kafka-python's errors into ours."""
    try:
        yield
    except errors.SaslAuthenticationFailedError:
        raise InputError(
            f"Kafka at {settings.bootstrap_servers} refused the login of "
            f"{settings.sasl.username!r} (SASL authentication failed): check kafka.sasl.username "
            "and kafka.sasl.password"
        ) from None
    except _REFUSED_LOGIN:
        raise InputError(
            f"Kafka at {settings.bootstrap_servers} does not offer kafka.sasl.mechanism "
            f"{settings.sasl.mechanism} on that listener"
        ) from None
    except errors.AuthorizationError as error:
        raise KafkaRefusedError(f"Kafka denies this user access ({error})") from None
    except CtbnError:
        raise
    except Exception as error:  # Around a lost connection it also raises Python's own errors.
        refused = isinstance(error, errors.BrokerResponseError) and not isinstance(
            error, errors.RetriableError
        )
        if refused:
            raise KafkaRefusedError(f"Kafka refused a request ({error})") from None
        raise unavailable(settings, error) from None


def unavailable(settings: Kafka, cause: object) -> KafkaUnavailableError:
    return KafkaUnavailableError(f"Kafka at {settings.bootstrap_servers} is unavailable ({cause})")


def librdkafka() -> ModuleType:
    try:
        import confluent_kafka
    except ImportError:
        raise InputError(
            "kafka.client is librdkafka, which needs: pip install 'ctbn-stream[librdkafka]'"
        ) from None
    return confluent_kafka


def librdkafka_options(settings: Kafka) -> dict[str, Any]:
    tls, sasl = settings.tls, settings.sasl
    options = {
        "bootstrap.servers": settings.bootstrap_servers,
        "client.id": CLIENT_ID,
        "security.protocol": settings.protocol,
        "sasl.mechanism": sasl.mechanism and sasl.mechanism.upper(),
        "sasl.username": sasl.username,
        "sasl.password": _password(settings),
        "ssl.ca.location": tls.ca_file,
        "ssl.certificate.location": tls.cert_file,
        "ssl.key.location": tls.key_file or tls.cert_file,
        "ssl.key.password": _key_password(tls),
        "reconnect.backoff.max.ms": 1000,
        "allow.auto.create.topics": False,
        "enable.metrics.push": False,
        "logger": logging.getLogger("kafka.librdkafka"),
    }
    return {key: value for key, value in options.items() if value is not None}


def _password(settings: Kafka) -> str | None:
    return settings.sasl.password.read("kafka.sasl.password") if settings.sasl.password else None


def _key_password(tls: Tls) -> str | None:
    return tls.key_password.read("kafka.tls.key_password") if tls.key_password else None


def _tls_context(tls: Tls) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=tls.ca_file)
    except OSError as error:
        raise InputError(f"kafka.tls.ca_file: cannot use {tls.ca_file}: {error.strerror}") from None
    try:
        if tls.cert_file:
            # With no password at all, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(tls.cert_file, tls.key_file, _key_password(tls) or "")
    except OSError as error:
        raise InputError(
            f"cannot use kafka.tls.cert_file with its key_file and key_password: {error.strerror}"
        ) from None
    return context


def _reach(settings: Kafka, context: ssl.SSLContext | None) -> None:
    """The clients retry for long, and then report a time-out. This finds the cause at once."""
    failures: list[OSError] = []
    for host, port in settings.addresses:
        try:
            with socket.create_connection((host, port), timeout=5) as connection:
                if context:
                    context.wrap_socket(connection, server_hostname=host).close()
            return
        except OSError as error:
            failures.append(error)
        except UnicodeError:
            raise InputError(f"kafka.bootstrap_servers: {host!r} is not a host name") from None
    for failure in failures:
        if isinstance(failure, ssl.SSLCertVerificationError):
            raise InputError(
                f"the TLS certificate of Kafka at {settings.bootstrap_servers} is not trusted "
                f"({failure.verify_message}): check kafka.tls.ca_file and the host's name"
            )
    cause = failures[0].strerror or str(failures[0])
    if isinstance(failures[0], ssl.SSLError | ConnectionResetError):
        cause = f"the TLS handshake failed, so check that the listener uses TLS: {cause}"
    raise unavailable(settings, cause)
