"""States depend on the samples alone, and not on how they arrive."""

import json

import numpy as np
import pytest

from benchmarks.polled.services import START
from benchmarks.polled.shapes import SHAPES
from ctbn_stream import learn
from ctbn_stream.config.load import make_config
from ctbn_stream.events.decode import Decoder
from ctbn_stream.learner import StreamLearner, up_to_date
from ctbn_stream.model.document import dumps
from tests.support.daemon_thread import assert_same
from tests.support.samples import awkward_samples

WINDOW = {"window.reference": "30d"}


def streamed(events, seed):
    """Feeds the events in uneven, shuffled batches, with searches and restarts between them."""
    rng, config = np.random.default_rng(seed), make_config(WINDOW)
    learner = StreamLearner(config)
    for rows in np.split(np.arange(len(events)), np.sort(rng.integers(len(events), size=25))):
        batch = Decoder(config, learner.names).objects(events[i] for i in rng.permutation(rows))
        assert not learner.add(batch.batch).any()
        learner.advance(learner.latest)
        if rng.random() < 0.3:
            assert learner.snapshot(everything=True).data
        if rng.random() < 0.3:
            learner = StreamLearner.restore(config, up_to_date(config, learner.save()))
    return learner.snapshot(everything=True).model()


@pytest.mark.parametrize("seed", range(4))
def test_a_stream_gives_what_learn_gives(seed):
    events = awkward_samples(seed, START + 17 * 60)
    assert_same(json_of(streamed(events, seed)), json_of(learn(events)))


@pytest.mark.parametrize("shape", SHAPES)
def test_so_do_the_shapes_of_real_exports(shape):
    events = shape(np.random.default_rng(0)).events()
    assert_same(json_of(streamed(events, 0)), json_of(learn(events)))


def test_a_later_sample_changes_no_earlier_state():
    events = awkward_samples(0, START, entities=["a"])
    wanted = [event for event in events if event["variable"] == "web/latency"]
    early, whole = (states_of(own) for own in (wanted[:900], wanted))
    assert len(early) == 900 and len(set(early)) == 2
    assert early == whole[:900]


def states_of(events):
    learner = StreamLearner(make_config({}))
    learner.add(Decoder(learner.config, learner.names).objects(events).batch)
    parts = learner.snapshot(everything=True).data.samples
    return [state for part in parts for state in part.state.tolist()]


def json_of(model):
    return json.loads(dumps(model))
