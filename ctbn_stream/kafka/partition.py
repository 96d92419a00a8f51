"""Where the reading of one partition stands, in offsets and in event time."""

from collections import deque
from typing import Any, NamedTuple

from ctbn_stream.events.ordering import FIRST, LAST, Clock, Progress
from ctbn_stream.kafka.consumer import Records


class _Mark(NamedTuple):
    """The partition's event time once it was read up to an offset, and the events until then."""

    offset: int
    time: int
    events: int


class Partition:
    def __init__(self, number: int, topic_id: str | None, position: int) -> None:
        self.number = number
        self.topic_id = topic_id
        self.position = position
        """The next offset to fetch."""
        self.clock = Clock()
        self.stamp = FIRST
        """The record timestamp of the last accepted event, in microseconds."""
        self.held: Records | None = None
        """Messages that are fetched, and wait for later ones to vote on their time."""
        self.end: int | None = None
        """The end offset at the latest look. None while that is unknown."""
        self.aged = -1
        """The offsets before this one were there `events.idle_timeout` before that look."""
        self.paused = False
        self.behind = False
        """Whether its last events were all behind the watermark. Time does not wait for such."""
        self._held_time = LAST
        self._last_event = -1
        self._frontier = FIRST
        self._events = self._passed = 0
        self._young: deque[_Mark] = deque()
        self._ahead: deque[_Mark] = deque()

    @property
    def offset(self) -> int:
        """The first offset that is not dealt with. A restart goes on from here."""
        return self.held[0].offset if self.held else self.position

    @property
    def caught_up(self) -> bool:
        return self.end is not None and self.position >= self.end

    def note(self, records: Records, taken: int, clock: Clock, events: int, held_time: int) -> None:
        """The first `taken` of these records are dealt with, and held `events` good events."""
        self.position = max(self.position, records[-1].offset + 1)
        self.held = records.since(taken) if taken < len(records) else None
        self._held_time = LAST if self.behind else held_time
        if events or self._held_time != LAST:
            self._last_event = records[-1].offset
        if events:
            self._events += events
            mark = _Mark(self.offset, clock.time, self._events)
            self._ahead.append(mark)
            # A sender whose clock stands still must not hold back time for everyone.
            if clock.time > self.clock.time:
                self._young.append(mark._replace(offset=records[taken - 1].offset))
        self.clock = clock

    def restart(self, topic_id: str | None, position: int) -> None:
        """Go on from an offset that does not follow on from the last."""
        self.topic_id, self.position, self.held, self._held_time = topic_id, position, None, LAST
        self.end, self.aged, self._last_event = None, -1, -1
        self._young = deque([_Mark(-1, self.clock.time, self._events)])

    def progress(self) -> Progress:
        while self._young and self._young[0].offset < self.aged:
            self._frontier = self._young.popleft().time
        idle = self.caught_up and self.aged >= 0 and not self._young
        return Progress(
            bound=min(LAST if idle else self.clock.time, self._held_time),
            frontier=self._frontier,
            idle=idle,
            quiet=idle and self._last_event < self.aged,
            earliest=self.clock.first,
            latest=self.clock.time,
        )

    def ahead_of(self, time: int) -> int:
        """About how many of its events are later than that time, which only ever rises."""
        while self._ahead and self._ahead[0].time <= time:
            self._passed = self._ahead.popleft().events
        return self._events - self._passed

    def save(self) -> dict[str, Any]:
        return {
            "topic_id": self.topic_id,
            "offset": self.offset,
            "clock": self.clock._asdict(),
            "stamp": self.stamp,
        }

    @classmethod
    def restore(cls, number: int, saved: dict[str, Any]) -> "Partition":
        partition = cls(number, None, 0)
        partition.clock, partition.stamp = Clock(**saved["clock"]), saved["stamp"]
        partition.restart(saved["topic_id"], saved["offset"])
        return partition
