"""The connection to Kafka."""

from dataclasses import dataclass
from typing import Literal

from ctbn_stream.config.values import setting


@dataclass(frozen=True)
class Kafka:
    """The connection to Kafka."""

    bootstrap_servers: str = setting("localhost:9092", "Brokers, as host:port,host:port.")
    events_topic: str = setting("ctbn.events", "Where events are read from.")
    models_topic: str = setting("ctbn.models", "Where each updated model goes.")
    drift_topic: str = setting("ctbn.drift", "Where drift events go.")
    dead_letter_topic: str = setting("ctbn.rejected", "Where bad and late messages go.")
    client: Literal["kafka-python", "librdkafka"] = setting(
        "kafka-python", "kafka-python, or the faster librdkafka, which needs that extra."
    )
