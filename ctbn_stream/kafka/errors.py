"""Failures of Kafka and of the services around it that may pass, so that waiting can help."""

from ctbn_stream.config.kafka import Kafka
from ctbn_stream.errors import CtbnError


class KafkaUnavailableError(CtbnError):
    """Kafka cannot do it now. Trying again later may work."""


class KafkaRefusedError(KafkaUnavailableError):
    """The brokers answer, but they refuse a login or a request."""


class MessageTooLargeError(KafkaRefusedError):
    """A batch of messages is larger than its topic allows."""


def unavailable(settings: Kafka, cause: object) -> KafkaUnavailableError:
    return KafkaUnavailableError(f"Kafka at {settings.bootstrap_servers} is unavailable ({cause})")
