"""One seeded run of each case of `benchmarks.fleet`."""

import pytest

from benchmarks.fleet import run
from benchmarks.fleet_life import LIVES


@pytest.mark.parametrize("life", list(LIVES)[1:])
def test_ordinary_life_makes_no_wrong_edge_and_no_structure_alert(life):
    outcome = run(life, 2)
    assert outcome[:3] == (0, 0, 0)
    assert outcome.plain_false_edges > 0


def test_an_edge_that_is_added_among_daily_pods_is_named():
    outcome = run("pods replaced daily", 1, new_edge=True)
    assert outcome.hours_to_name <= 24
    assert outcome.structure_alerts == 0
