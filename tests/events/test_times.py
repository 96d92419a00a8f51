import random

import numpy as np
import pytest

from ctbn_stream.events.rejection import EventError
from ctbn_stream.events.times import INVALID, from_numbers, parse_time


@pytest.mark.parametrize(
    "value",
    [
        *("1700000000.123457", 1700000000.123457, "1.700000000123457e9", "1700000000.1234566"),
        *("1700000000123.457", 1700000000123457, 1700000000123457000, 1700000000123457499),
        *("2023-11-14T22:13:20.123457Z", "2023-11-14t22:13:20.123456789z"),
        *("2023-11-15T03:43:20.123457+05:30", "2023-11-14 14:13:20.123457-0800"),
        "2023-11-14 22:13:20.123457",
    ],
)
def test_every_spelling_gives_the_same_microsecond(value):
    assert parse_time(value) == 1_700_000_000_123_457


def test_small_times_are_seconds_and_a_leap_second_is_the_next():
    assert [parse_time(t) for t in (0, 1e-6, 0.1 + 0.2, -1.5)] == [0, 1, 300_000, -1_500_000]
    assert parse_time("2016-12-31T23:59:60Z") == parse_time("2017-01-01T00:00:00Z")


@pytest.mark.parametrize(
    "value",
    ["2023-02-29T00:00:00Z", "0001-01-01T00:00:00Z", "9999-12-31T00:00:00Z", "", "١٢", 10**20],
)
def test_what_is_not_a_time_is_refused(value):
    with pytest.raises(EventError, match="the time"):
        parse_time(value)


def test_arrays_agree_with_single_values():
    rng = random.Random(0)
    integers = [rng.randrange(-(10**9), 10 ** rng.randint(1, 18)) for _ in range(2000)]
    floats = [rng.randrange(2 * 10**15) / 1e6 for _ in range(2000)] + [1700000000123.5, -0.25]
    for values in ([*integers, 1700000000123456789], floats):
        assert from_numbers(np.array(values)).tolist() == [parse_time(v) for v in values]
    assert (from_numbers(np.array([np.nan, np.inf, 1e30, -1e10])) == INVALID).all()
