"""Topics, their offsets and their limits. This goes through kafka-python with either client."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from kafka import KafkaAdminClient, OffsetAndMetadata, TopicPartition, errors
from kafka.admin import ConfigResource, ConfigResourceType, OffsetSpec

from ctbn_stream.config.kafka import Kafka
from ctbn_stream.kafka.connection import (
    TIMEOUT,
    KafkaRefusedError,
    explained,
    open_python_client,
    unavailable,
)

log = logging.getLogger(__name__)

_SIZE = "max.message.bytes"
_USUAL_SIZE = 1_000_000


class Extent(NamedTuple):
    """A partition's first offset, and the one that its next message will get."""

    start: int
    end: int


class Topic(NamedTuple):
    id: str | None
    """Differs after the topic is made anew. Old brokers have none."""
    partitions: dict[int, Extent | None]
    """None for a partition that is offline."""


class Admin:
    """Connects when first used, and again after any failure. For one thread at a time."""

    def __init__(self, settings: Kafka) -> None:
        self.settings = settings
        self._client: Any = None

    def connect(self) -> None:
        if self._client is None:
            self._client = open_python_client(KafkaAdminClient, self.settings)

    def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            with suppress(Exception):
                client.close()

    def survey(self, name: str) -> Topic | None:
        """None if there is no such topic."""
        with self._connected() as client:
            if (found := _describe(client, name)) is None:
                return None
            partitions = {p["partition_index"]: p["leader_id"] >= 0 for p in found["partitions"]}
            online = [TopicPartition(name, p) for p, led in partitions.items() if led]
            starts, ends = (
                client.list_partition_offsets(dict.fromkeys(online, spec))
                for spec in (OffsetSpec.EARLIEST, OffsetSpec.LATEST)
            )
        extents = {p.partition: Extent(starts[p].offset, ends[p].offset) for p in online}
        topic_id = found.get("topic_id")
        return Topic(topic_id and str(topic_id), {p: extents.get(p) for p in sorted(partitions)})

    def ensure_topic(self, name: str, *, compact: bool = False, size: int | None = None) -> None:
        """Create it unless it exists. `size` is the largest message that a new one takes."""
        options: dict[str, Any] = {"configs": {_SIZE: str(size)} if size else {}}
        if compact:
            options["num_partitions"] = 1
            options["configs"]["cleanup.policy"] = "compact"
        with self._connected() as client:
            if _describe(client, name) is None:
                try:
                    client.create_topics({name: options})
                    log.info("created the topic %s", name)
                except errors.TopicAlreadyExistsError:
                    pass
                except errors.BrokerResponseError as error:
                    if isinstance(error, errors.RetriableError):
                        raise
                    raise KafkaRefusedError(
                        f"the topic {name} does not exist, and Kafka does not let this user create "
                        f"it ({error.message}): create it, or grant that right"
                    ) from None
                deadline = time.monotonic() + TIMEOUT
                while _describe(client, name) is None:
                    if time.monotonic() > deadline:
                        raise unavailable(self.settings, f"the new topic {name} does not appear")
                    time.sleep(0.05)

    def message_limit(self, name: str) -> int:
        """The most bytes in one batch, after compression. Kafka's default, where it won't say."""
        with self._connected() as client:
            resource = ConfigResource(ConfigResourceType.TOPIC, name)
            configs = client.describe_configs([resource], config_filter="all")
        return int(configs["topic"][name].get(_SIZE, {}).get("value") or _USUAL_SIZE)

    def raise_message_limit(self, name: str, size: int) -> bool:
        """Returns whether Kafka allowed it."""
        with suppress(KafkaRefusedError), self._connected() as client:
            resource = ConfigResource(ConfigResourceType.TOPIC, name, {_SIZE: str(size)})
            result = client.alter_configs([resource], raise_on_unknown=False)
            return bool(result["topic"][name] == "OK")
        return False

    def commit(self, offsets: Mapping[int, int]) -> None:
        """Tell the group how far the events topic is read."""
        topic = self.settings.events_topic
        marks = {TopicPartition(topic, p): OffsetAndMetadata(o, "", -1) for p, o in offsets.items()}
        with self._connected() as client:
            for result in client.alter_group_offsets(self.settings.group_id, marks).values():
                if result is not errors.NoError:
                    raise result()

    @contextmanager
    def _connected(self) -> Iterator[Any]:
        self.connect()
        try:
            with explained(self.settings):
                yield self._client
        except KafkaRefusedError:
            raise
        except Exception:
            self.close()
            raise


def _describe(client: Any, name: str) -> dict[str, Any] | None:
    found: dict[str, Any] = client.describe_topics([name])[0]
    error = errors.for_code(found["error_code"])
    if error is errors.UnknownTopicOrPartitionError:
        return None
    if error is not errors.NoError:
        raise error(name)
    return found
