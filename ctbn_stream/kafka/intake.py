"""Turns one partition's messages into events whose times are believed, and dead letters."""

import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.config import Config
from ctbn_stream.config.values import format_duration, micros
from ctbn_stream.events.batch import END, Batch
from ctbn_stream.events.decode import Decoded, Decoder
from ctbn_stream.events.names import LimitError, Names
from ctbn_stream.events.ordering import (
    ACCEPTED,
    ANCIENT,
    FIRST,
    FUTURE,
    LAST,
    LATE,
    TIME_REASONS,
    Progress,
)
from ctbn_stream.events.outliers import HOUR
from ctbn_stream.events.rejection import Rejection
from ctbn_stream.events.source import DeadLetter
from ctbn_stream.kafka.consumer import Records
from ctbn_stream.kafka.partition import Partition

_LONGEST_WAIT = 4096
"""Messages that may queue behind one whose time is in doubt."""
_LIVE = 300 * 10**6
"""An event that reaches Kafka within this much of its time is live, and not history."""


class Intake:
    def __init__(self, config: Config, names: Names) -> None:
        self._names = names
        self._decoder = Decoder(config, names)
        self._lateness = micros(config.events.lateness)
        self.home = np.zeros(0, np.int32)
        """By entity: the partition that it was last seen in, or -1."""
        self.watermark = FIRST
        self.batches: list[Batch] = []
        self.accepted = 0
        self.ended = 0
        self.dead_letters: list[DeadLetter] = []
        """These four add up until the reader takes them."""

    def take(self, partition: Partition, records: Records, stream: Progress, ripe: int = 0) -> None:
        """Messages from the first whose time is in doubt are left in `partition.held`.

        The first `ripe` messages have waited long enough for more to judge them by.
        """
        now = time.time_ns() // 1000
        (batch, source, rejected), tombstones = self._decode(records)
        ripe = max(ripe, len(records) - _LONGEST_WAIT)
        verdicts, doubted = partition.clock.judge(
            batch.time, self._lateness, now, stream, int(source.searchsorted(ripe))
        )
        # The checkpoint holds an offset, so a message is taken whole or not at all.
        taken = int(source[len(verdicts)]) if len(verdicts) < batch.size else len(records)
        rows = int(source.searchsorted(taken))
        waiting = batch.time[rows:]
        waiting = waiting[waiting >= partition.clock.time - self._lateness]
        batch, source, verdicts = batch.take(slice(rows)), source[:rows], verdicts[:rows]

        good = verdicts == ACCEPTED
        events, origin = (batch, source) if good.all() else (batch.take(good), source[good])
        late = events.time < self.watermark
        if not late.all():
            self.batches.append(events.take(~late) if late.any() else events)
        counted = events.size - int(late.sum())
        self.accepted += counted
        self.settle(events.entity, partition.number)
        for index in tombstones:
            if index < taken:
                before = int(origin.searchsorted(index))
                end = _end_time(partition, records, index, events.time[:before], origin, now)
                self._end_key(records[index].key or b"", stream.latest if end == FIRST else end)

        clock = partition.clock.after(events.time)
        if events.size:
            partition.stamp = records[int(origin[-1])].timestamp * 1000
            partition.behind = not counted
        if doubted:
            clock = clock._replace(doubted=int(batch.time[-1]))
        partition.note(records, taken, clock, counted, int(waiting.min(initial=LAST)))

        if late.any():
            verdicts[np.flatnonzero(good)[late]] = LATE
        rejected = [r for r in rejected if r.source < taken]
        for index, reason, cause, count in sorted(rejected + self._why(batch, source, verdicts)):
            offset, key, _ = records[index]
            value = records.values[index] or b""
            letter = DeadLetter(reason, cause, count, partition.number, offset, key, value)
            self.dead_letters.append(letter)

    def settle(self, entities: NDArray[np.int32], partition: int) -> None:
        """Note that these entities are now in that partition."""
        if (missing := len(self._names.entities) - len(self.home)) > 0:
            self.home = np.pad(self.home, (0, missing + len(self.home)), constant_values=-1)
        self.home[entities] = partition

    def entities_of(self, partition: int) -> NDArray[np.int32]:
        found = np.flatnonzero(self.home == partition).tolist()
        return np.array([e for e in found if self._names.entities[e] is not None], np.int32)

    def end(self, entities: NDArray[np.int32], time: int) -> None:
        if (size := len(entities)) and time != FIRST:
            self.batches.append(
                Batch.of(np.full(size, time), entities, np.full(size, END), np.zeros(size))
            )
            self.ended += size

    def _end_key(self, key: bytes, time: int) -> None:
        with suppress(LimitError):  # Such an entity was never let in.
            self.end(np.array([self._names.entity(key.decode(errors="replace"))], np.int32), time)

    def _decode(self, records: Records) -> tuple[Decoded, list[int]]:
        """The events, each message's in time order, and the indexes of the tombstones."""
        values, tombstones = records.values, []
        if not all(values):
            nulls = [i for i, value in enumerate(values) if value is None]
            tombstones = [i for i in nulls if records[i].key is not None]
            values = [value or b"" for value in values]
            for index in tombstones:
                values[index] = b"[]"
        batch, source, rejected = self._decoder.messages(values, lambda i: records[i].timestamp)
        if ((source[1:] == source[:-1]) & (batch.time[1:] < batch.time[:-1])).any():
            batch = batch.take(np.lexsort((batch.time, source)))
        if tombstones:
            skipped = set(tombstones)
            rejected = [r for r in rejected if r.source not in skipped]
        return Decoded(batch, source, rejected), tombstones

    def _why(
        self, batch: Batch, source: NDArray[np.int64], verdicts: NDArray[np.int8]
    ) -> list[Rejection]:
        if not verdicts.any():
            return []
        lateness = format_duration(self._lateness / 1e6)
        causes = {
            LATE: f"behind the stream by more than events.lateness ({lateness}), or is in a pane "
            "that closed while the stream was quiet",
            FUTURE: "far ahead of the events around it: check its sender's clock",
            ANCIENT: "over ten years before the other events: check its sender's clock",
        }
        rows = np.flatnonzero(verdicts)
        _, firsts, counts = np.unique(
            source[rows] * 4 + verdicts[rows], return_index=True, return_counts=True
        )
        return [
            Rejection(
                int(source[row]),
                TIME_REASONS[verdicts[row]],
                f"its time, {_moment(int(batch.time[row]))}, is {causes[verdicts[row]]}",
                count,
            )
            for row, count in zip(rows[firsts], counts.tolist(), strict=True)
        ]


def _end_time(
    partition: Partition,
    records: Records,
    index: int,
    times_before: NDArray[np.int64],
    origin: NDArray[np.int64],
    now: int,
) -> int:
    """When a tombstone ends its entity: at its timestamp, where that is on the events' time scale.

    In history it only says when the history was sent, and the partition's event time stands in.
    """
    clock, stamp = int(times_before.max(initial=partition.clock.time)), partition.stamp
    if len(times_before):
        stamp = records[int(origin[len(times_before) - 1])].timestamp * 1000
    own = records[index].timestamp * 1000
    live = stamp - clock <= _LIVE
    backdated = own < stamp - _LIVE
    if clock != FIRST and (live or backdated) and own <= max(now, clock) + HOUR:
        return max(own, clock)
    return clock


def _moment(time: int) -> str:
    try:
        return f"{datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=time):%FT%TZ}"
    except OverflowError:
        return f"{time // 10**6}"
