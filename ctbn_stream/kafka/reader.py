"""Reads some or all partitions of the events topic, through outages and gaps."""

import bisect
import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from ctbn_stream.config import Config
from ctbn_stream.events.names import Names
from ctbn_stream.events.ordering import STALLED, Progress
from ctbn_stream.events.source import Positions, Reading
from ctbn_stream.kafka.admin import Extent, Topic
from ctbn_stream.kafka.connection import KafkaUnavailableError
from ctbn_stream.kafka.consumer import Consumer, OutOfRangeError, open_consumer
from ctbn_stream.kafka.intake import Intake
from ctbn_stream.kafka.partition import Partition
from ctbn_stream.kafka.watch import TopicSurvey, TopicWatch

log = logging.getLogger(__name__)

_RETRY = 1.0
_PROBATION = 3.0
"""Seconds that a new consumer must last before the failure of the one before is over."""


class PartitionReader:
    """Polls, decodes and rejects, and tracks each partition's offset, clock and entities.

    Several readers can share a topic through `owns`. Their saved states merge as dictionaries.
    """

    def __init__(
        self,
        config: Config,
        names: Names,
        saved: Positions,
        owns: Callable[[int], bool] = lambda _: True,
    ) -> None:
        self._config, self._owns = config, owns
        self._intake = Intake(config, names)
        self._partitions: dict[int, Partition] = {}
        for number in filter(owns, saved):
            self._partitions[number] = Partition.restore(number, saved[number])
            self._intake.settle(saved[number]["entities"], number)
        self._watch = TopicWatch(config.kafka, min(max(config.events.idle_timeout / 5, 0.05), 0.5))
        self._survey: TopicSurvey | None = None
        self._past_ends: deque[tuple[float, dict[int, int]]] = deque()
        self._consumer: Consumer | None = None
        self._assigned: set[int] = set()
        self._not_before = 0.0
        """After the consumer fails, it waits for a look at the topic that began later."""
        self._out_of_range: set[int] = set()
        self._failure: str | None = None
        self._gaps = 0

    def poll(self, stream: Progress, watermark: int, timeout: float) -> Reading:
        """`stream` is the progress of all partitions of all readers, as of the last poll."""
        self._intake.watermark = watermark
        try:
            survey = self._watch.latest()
            if survey is not None and survey is not self._survey:
                self._follow(survey, stream)
            if self._consumer is None:
                time.sleep(timeout)
            else:
                self._fetch(self._consumer, stream, timeout)
        except OutOfRangeError as error:
            self._out_of_range.update(error.partitions)
            self._disconnect(0)
        except KafkaUnavailableError as error:
            self._failure = str(error)
            self._disconnect(_RETRY)
        return self._reading()

    def save(self) -> Positions:
        return {
            number: {**partition.save(), "entities": self._intake.entities_of(number)}
            for number, partition in self._partitions.items()
        }

    def close(self) -> None:
        self._watch.close()
        self._disconnect(0)

    def _fetch(self, consumer: Consumer, stream: Progress, timeout: float) -> None:
        for number, records in consumer.poll(timeout).items():
            partition = self._partitions[number]
            records = partition.held.then(records) if partition.held else records
            self._intake.take(partition, records, stream)
            stream = _with(stream, partition)

        # Where several are in doubt at once, the one with the most to show goes first.
        for partition in sorted(self._partitions.values(), key=lambda p: -len(p.held or ())):
            if (held := partition.held) and partition.caught_up and held[0].offset < partition.aged:
                ripe = bisect.bisect_left(held.raw, partition.aged, key=lambda r: held.unpack(r)[0])
                self._intake.take(partition, held, stream, ripe)
                stream = _with(stream, partition)

        # The slowest partition has nothing ahead of `reached`, so it is never paused.
        share = self._config.kafka.read_ahead / len(self._assigned)
        for number in self._assigned:
            partition = self._partitions[number]
            ahead = partition.ahead_of(stream.reached)
            if (ahead <= share / 2) if partition.paused else (ahead > share):
                partition.paused = not partition.paused
                consumer.pause(number, partition.paused)

    def _follow(self, survey: TopicSurvey, stream: Progress) -> None:
        """Act on a new look at the topic."""
        before, self._survey, topic = self._survey, survey, survey.topic
        if topic is None:
            self._disconnect(0)
            return
        if survey.began < self._not_before:
            return
        extents = {n: e for n, e in topic.partitions.items() if self._owns(n)}
        online = {number: extent for number, extent in extents.items() if extent}
        same = before and before.failures == survey.failures
        same = same and before and before.topic and before.topic.id == topic.id
        if self._consumer is not None and same and online.keys() <= self._assigned:
            if survey.began > self._not_before + _PROBATION:
                self._failure = None
            for number, position in self._consumer.positions().items():
                self._partitions[number].position = max(self._partitions[number].position, position)
        else:
            self._connect(topic, online, stream)
        self._age(survey.began, online)

    def _connect(self, topic: Topic, online: dict[int, Extent], stream: Progress) -> None:
        self._disconnect(0)
        for number in self._partitions.keys() - topic.partitions.keys():
            self._gap(self._partitions[number], stream, "the topic no longer has that partition")
            del self._partitions[number]
        for number, extent in online.items():
            partition = self._partitions.get(number)
            if partition is None:
                self._partitions[number] = Partition(number, topic.id, extent.start)
                continue
            position, start = partition.position, extent.start
            if partition.topic_id and topic.id and partition.topic_id != topic.id:
                self._gap(partition, stream, "the topic was made anew")
            elif position < start:
                self._gap(partition, stream, f"offsets {position} to {start - 1} were deleted")
            elif number in self._out_of_range:
                self._gap(partition, stream, f"the broker no longer has offset {position}")
                start = min(position, extent.end) if topic.id else start
            else:
                continue
            partition.restart(topic.id, start)
        self._out_of_range -= online.keys()
        if online:
            offsets = {number: self._partitions[number].position for number in online}
            self._consumer, self._assigned = open_consumer(self._config.kafka, offsets), set(online)

    def _disconnect(self, pause: float) -> None:
        consumer, self._consumer, self._assigned = self._consumer, None, set()
        if consumer is not None:
            with suppress(Exception):
                consumer.close()
        if pause or self._out_of_range:
            self._not_before = time.monotonic() + pause
        # Senders were cut off as well, so the silence until now does not show that they are idle.
        self._past_ends.clear()
        for partition in self._partitions.values():
            partition.end, partition.aged, partition.paused = None, -1, False

    def _gap(self, partition: Partition, stream: Progress, cause: str) -> None:
        if partition.held:
            self._intake.take(partition, partition.held, stream, len(partition.held))
        entities = self._intake.entities_of(partition.number)
        self._intake.end(entities, partition.clock.time)
        self._gaps += 1
        log.warning(
            "a gap in %s partition %d: %s; its %d entities are not watched until they report again",
            *(self._config.kafka.events_topic, partition.number, cause, len(entities)),
        )

    def _age(self, began: float, online: dict[int, Extent]) -> None:
        """Work out what was in each partition `events.idle_timeout` before this look."""
        past, limit = self._past_ends, began - self._config.events.idle_timeout
        if online.keys() < self._assigned:
            past.clear()
        while len(past) > 1 and past[1][0] <= limit:
            past.popleft()
        aged = past[0][1] if past and past[0][0] <= limit else {}
        for number, partition in self._partitions.items():
            partition.end = online[number].end if number in online else None
            partition.aged = aged.get(number, -1)
        # The embedded broker reports an end that is short of the last batch.
        ends = {n: max(extent.end, self._partitions[n].position) for n, extent in online.items()}
        past.append((time.monotonic(), ends))

    def _reading(self) -> Reading:
        intake, survey, partitions = self._intake, self._survey, self._partitions.values()
        topic = survey.topic if survey else None
        extents = {n: e for n, e in topic.partitions.items() if self._owns(n)} if topic else {}
        parts = [partition.progress() for partition in partitions]
        if topic is None or extents.keys() - self._partitions.keys():
            parts.append(STALLED)
        problem = (survey.problem if survey else None) or (self._failure if topic else None)
        if offline := [str(number) for number, extent in extents.items() if extent is None]:
            problem = problem or (
                f"partition {', '.join(offline)} of {self._config.kafka.events_topic} has no "
                "leader, and event time waits for it"
            )
        reading = Reading(
            Progress.of(parts),
            batches=tuple(intake.batches),
            events=intake.accepted,
            ended=intake.ended,
            dead_letters=tuple(intake.dead_letters),
            gaps=self._gaps,
            partitions=len(extents),
            lag=sum(max((p.end or 0) - p.position, 0) for p in partitions),
            connected=survey is not None and survey.problem is None,
            problem=problem,
        )
        intake.accepted, intake.ended, intake.dead_letters, self._gaps = 0, 0, [], 0
        intake.batches = []
        return reading


def _with(stream: Progress, partition: Partition) -> Progress:
    """So that the partitions of one poll are judged by each other."""
    clock = partition.clock
    return stream._replace(
        earliest=min(stream.earliest, clock.first), latest=max(stream.latest, clock.time)
    )
