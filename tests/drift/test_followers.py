import numpy as np
import pytest

from ctbn_stream.config.load import make_config
from ctbn_stream.learner import StreamLearner
from tests.support.alarms import ALARMS, SPAN, alarm_events, followers, onsets
from tests.support.events import batch_of

PANE = SPAN // 100
CHANGE = 80 * PANE


def edge_events(seed, *, planted, settings=None):
    """`cause` and `companion` stay on for long. The latter comes just before a third of them."""
    random = np.random.default_rng(seed)
    cause, child = onsets(random, [15] * 40), onsets(random, [10] * 40)
    companion = cause[random.random(len(cause)) < 1 / 3] - [0, 2]
    if planted:
        child = np.vstack([child, followers(random, cause[cause[:, 1] > CHANGE], 0.6, 3)])
    storms = onsets(random, [300] * 40)
    storms = storms[(random.random(100) < 0.15)[(storms[:, 1] // PANE).astype(int)]]
    events = alarm_events(random, {"child": child, "storm": storms})
    events += alarm_events(random, {"cause": cause, "companion": companion}, duration=1500)
    window = {"pane": PANE, "recent": 15 * PANE, "reference": 55 * PANE}
    learner = StreamLearner(make_config(ALARMS, {"window": window}, settings or {}))
    learner.add(batch_of([e for e in events if 0 <= e[0] <= SPAN * 10**6], learner.names))
    return [event for event in learner.flush() if event.parent]


@pytest.mark.parametrize("seed", range(3))
def test_a_prompt_effect_of_a_long_alarm_is_one_event_that_names_its_cause(seed):
    assert edge_events(seed, planted=False) == []
    (event,) = edge_events(seed, planted=True)
    assert (event.kind, event.parent, event.child) == ("edge_added", "cause", "child")
    assert "of the times that cause goes on; before, " in event.summary
    assert event.since == pytest.approx(CHANGE, abs=2 * PANE)


def test_a_forbidden_edge_raises_nothing():
    assert edge_events(0, planted=True, settings={"model.forbidden_edges": ["* -> child"]}) == []
