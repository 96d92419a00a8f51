"""A small version of the benchmark."""

import os
from pathlib import Path

import numpy as np
import pytest

from benchmarks.drift import alarms, streams
from benchmarks.drift.baselines import LikelihoodAlarm, ParentSets
from benchmarks.drift.scoring import contradictions, events_in, score


def test_load_raises_at_most_one_structure_alert_in_a_thousand_panes():
    quiet = [streams.steady(0, 300), streams.cycling(1, 300, onsets_only=False, period=24)]
    quiet += [streams.cycling(2, 175, onsets_only=True, period=period) for period in (0.8, 3, 70)]
    faster = [streams.one_faster(seed, 115) for seed in (3, 4)]
    result = score([*quiet, *faster])
    assert result.panes >= 1000
    assert result.false_edges <= 1
    assert result.false_rates == 0
    assert len(result.delays) == len(faster)


@pytest.mark.parametrize("options", [{}, {"states": 3}, {"jumps": streams.recoveries}])
def test_nine_in_ten_planted_edges_are_found_soon(options):
    result = score(streams.edge_change(s, 15, added=s % 2 == 0, **options) for s in range(10))
    assert len(result.delays) >= 9
    assert result.delay <= 8
    assert result.false_edges <= 1


@pytest.mark.parametrize("baseline", [ParentSets, LikelihoodAlarm])
def test_the_baselines_take_load_for_drift(baseline):
    steady = streams.System.random(np.random.default_rng(0))
    busier = steady.scaled(np.where(streams.onsets(2), 9.0, 1.0))
    stream = streams.simulate([(steady, 52), (busier, 10)], np.random.default_rng(0))
    assert score([stream], baseline).false_edges > 0
    assert score([stream]).false_edges == 0


def test_bursts_that_span_panes_raise_no_structure_alert():
    assert score(streams.bursty(seed, 150, edges_too=True) for seed in range(2)).false_edges == 0


@pytest.mark.skipif("CTBN_DATA" not in os.environ, reason="CTBN_DATA is not set")
def test_real_alarms_in_their_own_order_raise_few_alerts():
    events = events_in(alarms.as_recorded(Path(os.environ["CTBN_DATA"], "alarms"), "wireless", 40))
    assert sum(event.parent is not None for event in events) <= 1
    assert contradictions(events) == 0


@pytest.mark.skipif("CTBN_DATA" not in os.environ, reason="CTBN_DATA is not set")
def test_a_planted_edge_stands_out_among_real_alarms():
    folder = Path(os.environ["CTBN_DATA"], "alarms")
    result = score(alarms.planted(folder, seed) for seed in range(2))
    assert len(result.delays) == 2
    assert result.false_edges <= 2


@pytest.mark.parametrize("seed", [7003, 7013])
def test_noise_that_swings_from_under_no_effect_to_over_it_is_no_new_edge(seed):
    assert not events_in(streams.steady(seed, 300))
