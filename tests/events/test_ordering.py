import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ctbn_stream.events.ordering import (
    ACCEPTED,
    ANCIENT,
    FUTURE,
    LATE,
    STALLED,
    Clock,
    Progress,
)

SECOND = 10**6
DAY, T0, NOW = 86400, 1_700_000_000, 1_800_000_000
LATENESS = 30


def judged(seconds, batch=None, quiet=True):
    """The verdicts on one partition's times, fed in batches, and then left to ripen."""
    times = np.array(seconds, np.int64) * SECOND
    clock, verdicts, batch = Clock(), [], batch or len(times)
    for end in [*range(batch, len(times) + batch, batch), None]:
        held = times[len(verdicts) : end]
        stream = Progress(quiet=quiet and end is None, earliest=clock.first, latest=clock.time)
        ripe = len(held) if end is None else 0
        found, _ = clock.judge(held, LATENESS * SECOND, NOW * SECOND, stream, ripe)
        clock = clock.after(held[: len(found)][found == ACCEPTED])
        verdicts += found.tolist()
    return verdicts


def refused(seconds, batch=None):
    verdicts = judged(seconds, batch)
    assert len(verdicts) == len(seconds)
    return {row: verdict for row, verdict in enumerate(verdicts) if verdict != ACCEPTED}


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    steps=st.lists(
        st.tuples(st.sampled_from([0, 1, 29, 31, 4000, 5 * DAY]), st.integers(0, LATENESS)),
        min_size=2,
        max_size=120,
    ),
    start=st.sampled_from([0, T0]),
    batch=st.integers(1, 50),
)
def test_disorder_within_the_lateness_is_never_refused(steps, start, batch):
    gaps, delays = np.array(steps).T
    assert refused(start + np.cumsum(gaps) - delays, batch) == {}


@pytest.mark.parametrize("batch", [1, 7, None])
@pytest.mark.parametrize("row", [0, 1, 2, 50, 99, 100])
@pytest.mark.parametrize(
    ("stray", "verdict"),
    [
        (0, ANCIENT),
        (-5, ANCIENT),
        (T0 + 30 * DAY, FUTURE),
        (NOW + 2 * DAY, FUTURE),
        (2**40, FUTURE),
    ],
)
def test_one_stray_is_refused_wherever_it_comes(stray, verdict, row, batch):
    times = list(range(T0, T0 + 100))
    times.insert(row, stray)
    assert refused(times, batch) == {row: verdict}


def test_a_sender_whose_clock_is_an_hour_fast_makes_no_one_late():
    times = [T0 + i + (3600 if i % 50 >= 40 else 0) for i in range(540)]
    assert refused(times) == {i: FUTURE for i in range(540) if i % 50 >= 40}


def test_a_flood_from_the_wrong_time_zone_cannot_outvote_a_live_stream():
    times = [*range(NOW - 100, NOW), *[NOW + 3600] * 200, NOW]
    assert refused(times, 50) == dict.fromkeys(range(100, 300), FUTURE)


def test_a_stray_among_very_few_events():
    assert refused([T0 + 400 * DAY, T0, T0 + 1]) == {0: FUTURE}
    assert refused([0, T0, T0 + 1]) == {0: ANCIENT}
    assert refused([T0, 0, T0 + 1]) == {1: ANCIENT}
    assert refused([T0, T0 + 400 * DAY, T0 + 1]) == {1: FUTURE}
    assert refused([NOW - 1, NOW, NOW + 5 * 3600]) == {2: FUTURE}


def test_late_events_are_late_and_do_not_outvote_the_stream():
    times = [T0 + 100 * i for i in range(10)] + [T0] * 50
    assert refused(times) == dict.fromkeys(range(10, 60), LATE)


def test_a_stream_may_run_on_past_the_wall_clock():
    assert refused([NOW - DAY + 1800 * i for i in range(1000)], 10) == {}


def test_a_live_event_may_follow_old_history():
    assert refused([T0, T0 + 1, T0 + 2, NOW - 5]) == {}


def test_a_lone_leap_waits_for_the_other_partitions_and_a_second_one_is_believed():
    assert judged([T0, T0 + 1, T0 + 90 * DAY], quiet=False) == [ACCEPTED, ACCEPTED]
    clock = Clock(T0 * SECOND, T0 * SECOND)
    times, rest = np.array([(T0 + 90 * DAY) * SECOND]), (LATENESS * SECOND, NOW * SECOND)
    assert clock.judge(times, *rest, Progress(), 1) == ([FUTURE], True)
    assert clock.judge(times, *rest, Progress(latest=int(times[0]) - 5), 1)[0] == [ACCEPTED]
    assert clock._replace(doubted=int(times[0]) - 5).judge(times, *rest, Progress(), 1)[0] == [0]


def test_time_follows_the_slowest_active_partition_and_the_frontier_for_idle_ones():
    slow = Progress(bound=50, frontier=20, quiet=False, latest=50)
    fast = Progress(bound=90, frontier=40, quiet=False, latest=90)
    idle = Progress(frontier=5, idle=True, latest=5)
    assert Progress.of([slow, fast]).reached == 50
    assert Progress.of([slow, fast, idle]).reached == 40
    assert Progress.of([slow, fast, STALLED]).reached < 0
    assert Progress.of([idle]).quiet and not Progress.of([idle, slow]).quiet
