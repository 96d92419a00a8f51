"""Reads given partitions from given offsets, with either client."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np
from kafka import KafkaConsumer, TopicPartition, errors

from ctbn_stream.config.kafka import Kafka
from ctbn_stream.kafka.connection import (
    KafkaRefusedError,
    KafkaUnavailableError,
    explained,
    librdkafka,
    librdkafka_options,
    open_python_client,
    unavailable,
)

_FETCH_WAIT_MS = 100
_CHUNK, _CHUNKS = 2000, 25
"""librdkafka's messages are gone through a chunk at a time, while they are in the CPU's cache."""


class OutOfRangeError(KafkaUnavailableError):
    """A partition no longer has the offset that was asked for."""

    def __init__(self, partitions: Collection[int]) -> None:
        super().__init__("a partition no longer has the next offset")
        self.partitions = partitions


class Record(NamedTuple):
    offset: int
    key: bytes | None
    timestamp: int
    """In milliseconds. Negative if it has none."""


@dataclass(frozen=True)
class Records:
    """Messages of one partition. All but their values stays in the client's form until needed."""

    values: list[Any]
    """Bytes, or None for a tombstone."""
    raw: list[Any]
    unpack: Callable[[Any], Record]

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: int) -> Record:
        return self.unpack(self.raw[index])

    def since(self, index: int) -> "Records":
        return Records(self.values[index:], self.raw[index:], self.unpack)

    def then(self, later: "Records") -> "Records":
        return Records(self.values + later.values, self.raw + later.raw, self.unpack)


class Consumer(Protocol):
    """Leaves out aborted transactions. After an error it is closed, and another is opened."""

    def poll(self, timeout: float) -> dict[int, Records]: ...

    def positions(self) -> dict[int, int]:
        """The next offsets where known. They also pass transaction markers."""

    def pause(self, partition: int, paused: bool) -> None: ...

    def close(self) -> None: ...


def open_consumer(settings: Kafka, offsets: Mapping[int, int]) -> Consumer:
    return (_LibrdkafkaConsumer if settings.client == "librdkafka" else _PythonConsumer)(
        settings, offsets
    )


class _PythonConsumer:
    def __init__(self, settings: Kafka, offsets: Mapping[int, int]) -> None:
        self._settings = settings
        self._partitions = {p: TopicPartition(settings.events_topic, p) for p in offsets}
        self._consumer = open_python_client(
            KafkaConsumer,
            settings,
            enable_auto_commit=False,
            auto_offset_reset="none",
            isolation_level="read_committed",
            allow_auto_create_topics=False,
            fetch_max_wait_ms=_FETCH_WAIT_MS,
            max_poll_records=10_000,
            metrics_enabled=False,
        )
        self._consumer.assign(list(self._partitions.values()))
        for number, offset in offsets.items():
            self._consumer.seek(self._partitions[number], offset)

    def poll(self, timeout: float) -> dict[int, Records]:
        with explained(self._settings):
            try:
                polled = self._consumer.poll(timeout * 1000)
            except errors.LogTruncationError as error:
                raise OutOfRangeError([p.partition for p in error.divergent_offsets]) from None
            except errors.OffsetOutOfRangeError as error:
                raise OutOfRangeError([p.partition for p in error.args[0]]) from None
        return {
            where.partition: Records([record.value for record in raw], raw, self._unpack)
            for where, raw in polled.items()
        }

    def positions(self) -> dict[int, int]:
        with explained(self._settings):
            found = {n: self._consumer.position(p, 0) for n, p in self._partitions.items()}
        return {number: offset for number, offset in found.items() if offset is not None}

    def pause(self, partition: int, paused: bool) -> None:
        (self._consumer.pause if paused else self._consumer.resume)(self._partitions[partition])

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=1000)

    @staticmethod
    def _unpack(record: Any) -> Record:
        return Record(record.offset, record.key, record.timestamp)


class _LibrdkafkaConsumer:
    def __init__(self, settings: Kafka, offsets: Mapping[int, int]) -> None:
        self._settings = settings
        self._library = library = librdkafka()
        self._consumer = library.Consumer(
            librdkafka_options(settings)
            | {
                "group.id": settings.group_id,
                "enable.auto.commit": False,
                "enable.auto.offset.store": False,
                "auto.offset.reset": "error",
                "isolation.level": "read_committed",
                "check.crcs": True,
                "fetch.wait.max.ms": _FETCH_WAIT_MS,
                # By default it sleeps for a second whenever its queue has been full.
                "fetch.queue.backoff.ms": 10,
            }
        )
        self._partitions = {
            number: library.TopicPartition(settings.events_topic, number, offset)
            for number, offset in offsets.items()
        }
        self._consumer.assign(list(self._partitions.values()))

    def poll(self, timeout: float) -> dict[int, Records]:
        polled: dict[int, Records] = {}
        message = self._library.Message
        for turn in range(_CHUNKS):
            raw = self._consume(0 if turn else timeout)
            numbers = np.fromiter(map(message.partition, raw), np.int32, len(raw))
            edges = [*np.flatnonzero(np.diff(numbers, prepend=-1)).tolist(), len(raw)]
            for start, end in pairwise(edges):
                run = raw if end - start == len(raw) else raw[start:end]
                records = polled.setdefault(int(numbers[start]), Records([], [], self._unpack))
                records.values.extend(map(message.value, run))
                records.raw.extend(run)
            if len(raw) < _CHUNK:
                break
        return polled

    def positions(self) -> dict[int, int]:
        found = self._consumer.position(list(self._partitions.values()))
        return {where.partition: where.offset for where in found if where.offset >= 0}

    def pause(self, partition: int, paused: bool) -> None:
        (self._consumer.pause if paused else self._consumer.resume)([self._partitions[partition]])

    def close(self) -> None:
        self._consumer.close()

    def _consume(self, timeout: float) -> list[Any]:
        try:
            raw: list[Any] = self._consumer.consume(_CHUNK, timeout)
        except self._library.KafkaException as error:
            raise unavailable(self._settings, error.args[0].str()) from None
        if not any(map(self._library.Message.error, raw)):
            return raw
        for message in raw:
            if message.error():
                self._check(message)
        return [message for message in raw if not message.error()]

    def _check(self, message: Any) -> None:
        error, codes = message.error(), self._library.KafkaError
        if error.code() == codes.GROUP_AUTHORIZATION_FAILED:
            return  # It looks for its group unasked, and reads as well without.
        if error.code() in (codes._AUTO_OFFSET_RESET, codes._LOG_TRUNCATION):
            raise OutOfRangeError([message.partition()])
        if error.code() == codes.TOPIC_AUTHORIZATION_FAILED:
            raise KafkaRefusedError(f"Kafka denies this user access ({error.str()})")
        raise unavailable(self._settings, error.str())

    @staticmethod
    def _unpack(message: Any) -> Record:
        return Record(message.offset(), message.key(), message.timestamp()[1])
