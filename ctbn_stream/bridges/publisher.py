"""The events that bridges make, and their way into Kafka."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from ctbn_stream.config import Config
from ctbn_stream.events.encode import Encoder
from ctbn_stream.kafka.producer import Producer


class Event(NamedTuple):
    time: int
    """In microseconds."""
    entity: str
    variable: str
    state: str | float | None


def entity_name(labels: Mapping[str, str], wanted: Sequence[str]) -> str:
    """Such as `shop/web-1`. With none of the labels, it is the unnamed entity."""
    return "/".join(filter(None, map(labels.get, wanted)))


def variable_name(labels: Mapping[str, str], wanted: Sequence[str], stem: str = "") -> str:
    """Such as `disk:sda`."""
    return ":".join(filter(None, [stem, *map(labels.get, wanted)]))


class Outlet:
    """The events topic. For one thread at a time."""

    def __init__(self, config: Config) -> None:
        self._topic = config.kafka.events_topic
        self._encoder = Encoder(config.events.fields)
        self._producer = Producer(config.kafka)
        self._open = False

    def open(self) -> None:
        """Connect, and create the topic unless it exists."""
        if not self._open:
            self._producer.ensure_topic(self._topic)
            self._open = True

    def deliver(self, events: Iterable[Event]) -> None:
        """Raises a `KafkaUnavailableError` unless Kafka has them all.

        Sending them again is safe: a second copy of an event is no transition.
        """
        self.open()
        self._open = False  # After a failure, the topic may be gone.
        for event in events:
            self._producer.send(self._topic, self._encoder.event(*event), event.entity.encode())
        self._producer.flush()
        self._open = True

    def close(self) -> None:
        self._producer.close()
