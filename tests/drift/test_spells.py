import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import hypergeom

from benchmarks.polled import measures as m
from benchmarks.polled.services import record
from ctbn_stream.config.load import make_config
from ctbn_stream.drift.spell_shares import fisher_p
from ctbn_stream.learner import StreamLearner

WINDOW = {"window": {"pane": "30m", "recent": "8h", "reference": "24h"}}
SMALL = {"services": 4, "days": 2.2, "step": 30, "scrapes": 2, "spells_a_day": 30}


def assert_each_is_named_once(events, changes):
    """The jitter may announce a change as a call too."""
    assert sorted(m.structure_alerts(e for e in events if not e.caller)) == sorted(changes)
    calls = m.structure_alerts(event for event in events if event.caller)
    assert len(calls) == len(set(calls) & changes)


def test_fishers_test():
    hits, votes = np.array([9, 0, 4]), np.array([10, 6, 5])
    wanted = hypergeom.sf(8, 50, 20, 10), hypergeom.cdf(0, 50, 20, 6), hypergeom.sf(3, 50, 20, 5)
    assert fisher_p(hits, votes, 20, 50) == pytest.approx(wanted)


@pytest.mark.skipif("CTBN_DATA" not in os.environ, reason="needs the services in CTBN_DATA")
@pytest.mark.parametrize("name", ["instant", "smoothed"])
def test_a_real_deploy(name):
    folder = Path(os.environ["CTBN_DATA"]) / "services"
    events = m.drift_of(folder / f"{name}.csv", m.SHORT_WINDOW)
    assert_each_is_named_once(events, m.changes_between(*m.truth_of(folder)[1:]))


def test_a_deploy_is_named_once_also_across_restarts():
    recording, config = record(3, deploy=1.5, **SMALL), make_config(WINDOW)
    events = m.drift_of(recording, WINDOW)
    changes = m.changes_between(recording.edges, recording.later_edges)
    assert_each_is_named_once(events, changes)
    added = next(event for event in events if event.kind == "edge_added")
    (_, callee, caller), before, after = (
        max(changes, key=lambda c: c[0] == "edge_added"),
        added.before,
        added.after,
    )
    assert added.summary.startswith(caller)
    assert f" now follows {callee}" in added.summary
    assert f"{after.transitions} of the last {after.spells} spells" in added.summary
    assert added.summary.endswith(f"against {before.transitions} of {before.spells} before")
    assert abs(added.since - recording.times[0] - 1.5 * 86400) < 3 * 3600

    learner, again = StreamLearner(config), []
    batch = m.batch_of(recording, learner.names)
    for rows in np.array_split(np.arange(batch.size), 12):
        learner.add(batch.take(rows))
        again += learner.advance(learner.latest)
        learner = StreamLearner.restore(config, learner.save())
    assert again == events


def test_a_changed_call_is_not_reported_again_for_the_callers_further_up():
    recording = record(13, deploy=1.5, **SMALL | {"services": 6})
    alerts = set(m.structure_alerts(m.drift_of(recording, WINDOW)))
    assert alerts and alerts <= m.changes_between(recording.edges, recording.later_edges)


def test_a_cut_that_moves_is_no_drift():
    """Each service's numbers grow at a pace of their own, to several times their first size."""
    recording = record(3, **SMALL)
    growth = np.linspace(0, 1, len(recording.times))
    columns = {
        name: values * (1 + growth * (i % 4))
        for i, (name, values) in enumerate(recording.columns.items())
    }
    assert not m.drift_of(replace(recording, columns=columns), WINDOW)
