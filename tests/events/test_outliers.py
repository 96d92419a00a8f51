import numpy as np
import pytest

from ctbn_stream.events.outliers import implausible

DAY, T0, NOW = 86400, 1_700_000_000, 1_800_000_000


def strays(seconds):
    times = np.random.default_rng(0).permutation(np.array(seconds, np.int64))
    return sorted(times[implausible(times * 10**6, NOW * 10**6)].tolist())


@pytest.mark.parametrize(
    "extra", [[0], [0] * 20, [T0 + 400 * DAY], [NOW + 9 * DAY] * 20, [0, T0 + 60 * DAY, 2**40]]
)
def test_strays_are_found(extra):
    assert strays([*range(T0, T0 + 100), *extra]) == extra


@pytest.mark.parametrize(
    "times",
    [
        [],
        [0, T0],
        [0, 30_000, 9 * DAY, 10 * DAY, 200 * DAY, 600 * DAY],
        range(0, T0, 100 * DAY),
        range(NOW - DAY, NOW + 900 * DAY, 2 * DAY),
        [*range(T0, T0 + 100), *range(T0 + 400 * DAY, T0 + 400 * DAY + 10)],
    ],
    ids=["none", "two", "from zero", "decades", "simulated ahead", "two incidents"],
)
def test_sparse_and_long_histories_have_none(times):
    assert strays(list(times)) == []
