import os
from pathlib import Path

import pytest

from benchmarks.alarms import PUBLISHED, Alarms


@pytest.mark.skipif("CTBN_DATA" not in os.environ, reason="needs the alarm data in CTBN_DATA")
@pytest.mark.parametrize(("name", "precision"), [("wireless", 0.5), ("microwave", 0.35)])
def test_the_graph_beats_the_best_published_one(name, precision):
    accuracy = Alarms.read(Path(os.environ["CTBN_DATA"]) / "alarms", name).accuracy([])
    assert accuracy.f1 >= PUBLISHED[name]
    assert accuracy.precision >= precision
