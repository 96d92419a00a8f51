"""Decides which timestamps of a stream to accept, and how far its partitions have come.

A *leap* is an event that is ahead of its partition by more than the allowed lateness. Accepting a
wrong one would make the events after it late, so those events vote on it first. Times are in
microseconds. Nothing here reads a clock.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.compiled import kernel
from ctbn_stream.events.batch import FIRST, LAST
from ctbn_stream.events.outliers import AGES, DAY, HOUR

ACCEPTED, LATE, FUTURE, ANCIENT = range(4)
TIME_REASONS = {LATE: "late", FUTURE: "future_time", ANCIENT: "ancient_time"}

_QUORUM = 32
"""The votes that confirm a leap. Each event at or after the new time gives one."""
_ONWARD = 8
"""The votes of an event that leaps further still. A sparse stream does that at every event, and a
sender with a wrong clock does not."""
_MARGIN = 3
"""A leap is rejected once the events that carry on from before it lead by this many votes."""
_LOOKAHEAD = 1024
"""The most events that are read to decide one leap."""
_LONG = 7 * DAY
"""A leap that is longer than this is rejected unless another event supports it."""
_LIVE = HOUR // 2
"""A partition within this much of the wall clock is live, and accepts no event that is further
ahead than this. That is less than the usual error of a wrong time zone."""
_GAPS = 10
"""The limits above are at least this many times the partition's longest pause so far."""


class Progress(NamedTuple):
    """How far some partitions have come in event time. `Progress.of` joins several readers."""

    bound: int = LAST
    """The event time of the slowest partition that is not idle."""
    frontier: int = FIRST
    """The latest event that has been in the topic for `events.idle_timeout`."""
    idle: bool = False
    """Whether some partition is read to its end, and its time has not moved for that long. Such a
    partition is taken to have reached the frontier, but no later time."""
    quiet: bool = True
    """Whether all are read to their ends, and none has had an event for that long."""
    earliest: int = LAST
    latest: int = FIRST
    recovering: bool = False
    """Whether a broker has failed so lately that producers may still hold events back. A quiet
    stream then closes no panes."""

    @classmethod
    def of(cls, parts: Iterable["Progress"]) -> "Progress":
        bound, frontier, idle, quiet, earliest, latest, recovering = zip(cls(), *parts, strict=True)
        return cls(
            min(bound),
            max(frontier),
            any(idle),
            all(quiet),
            min(earliest),
            max(latest),
            any(recovering),
        )

    @property
    def reached(self) -> int:
        """The time that every partition has come to. The watermark is `events.lateness` less."""
        return min(self.bound, self.frontier if self.idle else LAST, self.latest)


STALLED = Progress(bound=FIRST, quiet=False)
"""The progress of partitions that cannot be seen now. It holds the watermark where it is."""


class Clock(NamedTuple):
    """One partition's event time, which only accepted events move."""

    first: int = LAST
    time: int = FIRST
    longest_gap: int = 0
    doubted: int = FIRST
    """The time of the last lone leap that was rejected. A second one near it is accepted."""

    def judge(
        self, times: NDArray[np.int64], lateness: int, now: int, stream: Progress, ripe: int = 0
    ) -> tuple[NDArray[np.int8], bool]:
        """Returns the verdicts up to the first event that needs more votes.

        The second result says whether the last event was rejected as a lone leap.
        The first `ripe` events have waited long enough, and are judged on the votes there are.
        """
        verdicts = np.zeros(len(times), np.int8)
        clock, done, doubted = self, 0, False
        while True:
            floor = min(clock.first, stream.earliest)
            decided = _vote(
                times[done:],
                verdicts[done:],
                clock.time,
                clock.longest_gap,
                lateness,
                FIRST if floor == LAST else floor - AGES,
                now,
                stream.latest,
            )
            if done + decided == len(times):
                return verdicts, doubted
            clock = clock.after(times[done:][:decided][verdicts[done:][:decided] == ACCEPTED])
            done += decided
            verdict = None
            if done < ripe or len(times) - done > _LOOKAHEAD:
                verdict = clock._judge_leap(times[done:][:_LOOKAHEAD], lateness, now, stream)
            if verdict is None:
                return verdicts[:done], doubted
            verdicts[done] = verdict
            if verdict == ACCEPTED:
                clock = clock.after(times[done : done + 1])
            doubted = verdict == FUTURE and done + 1 == len(times)
            done += 1

    def after(self, accepted: NDArray[np.int64]) -> "Clock":
        """Returns the clock as it stands after these accepted times."""
        if not len(accepted):
            return self
        start = int(accepted[0]) if self.time == FIRST else self.time
        steps = np.maximum(np.maximum.accumulate(accepted), start)
        gap = max(self.longest_gap, int(np.diff(steps, prepend=start).max()))
        return Clock(min(self.first, int(accepted.min())), int(steps[-1]), gap)

    def _judge_leap(
        self, times: NDArray[np.int64], lateness: int, now: int, stream: Progress
    ) -> int | None:
        """Returns the verdict on a leap that the votes left open, or None to go on waiting.

        The leap is the first of `times`.
        """
        time, later = int(times[0]), times[1:]
        against = later[(later < time - lateness) & (later >= self.time - lateness)]
        agree = 1 + int((later >= time - lateness).sum())
        if self.time == FIRST and 2 * (later > time + AGES).sum() >= len(times):
            return ANCIENT
        known = max(self.time, stream.latest, int(against.max(initial=FIRST)))
        if time > max(now, known) + max(HOUR, _GAPS * self.longest_gap):
            return FUTURE
        if known == FIRST:
            # A first event at time zero may be real or a mistake, so it waits for a second.
            return ACCEPTED if agree > 1 or len(later) or (stream.quiet and time) else None
        if time <= known + max(_LONG, _GAPS * self.longest_gap):
            return ACCEPTED
        if len(against) and known > time - AGES:
            return ACCEPTED if agree > len(against) else FUTURE
        if len(against):  # On equal votes, the later time wins unless it is in the future.
            return ACCEPTED if (agree, time <= now) > (len(against), False) else FUTURE
        if agree > 1 or abs(time - now) < HOUR or self.doubted < time < self.doubted + _LONG:
            return ACCEPTED
        # A lone leap waits while the stream runs, as other partitions may yet reach its time.
        return FUTURE if stream.quiet or len(later) else None


@kernel
def _vote(
    times: NDArray[np.int64],
    verdicts: NDArray[np.int8],
    clock: int,
    longest_gap: int,
    lateness: int,
    floor: int,
    now: int,
    latest: int,
) -> int:
    """Fills in `verdicts` up to the first event that the votes leave open. Returns how many."""
    for row in range(len(times)):
        time, verdict = times[row], ACCEPTED
        if time < floor:
            verdict = ANCIENT
        elif time < clock - lateness:
            verdict = LATE
        elif time > clock + lateness:
            usual = _GAPS * longest_gap
            reach = _LIVE if abs(clock - now) < _LIVE else DAY
            if time > max(now, latest, clock) + max(reach, usual):
                verdict = FUTURE
            else:
                margin = 1 if clock != FIRST and time > clock + max(_LONG, usual) else _MARGIN
                agree, against = 1, 0
                for other in times[row + 1 : row + _LOOKAHEAD]:
                    if clock == FIRST and other > time + AGES:
                        against, verdict = against + 1, ANCIENT
                    elif other >= time - lateness:
                        agree += _ONWARD if other > time + lateness and not against else 1
                    elif other >= clock - lateness:
                        against, verdict = against + 1, FUTURE
                    if agree >= _QUORUM or against - agree >= margin:
                        break
                if agree >= _QUORUM:
                    verdict = ACCEPTED
                elif against - agree < margin:
                    return row
        verdicts[row] = verdict
        if verdict == ACCEPTED and time > clock:
            if clock == FIRST:
                floor = max(floor, time - AGES)
            else:
                longest_gap = max(longest_gap, time - clock)
            clock = time
    return len(times)
