from benchmarks.networks import as_batch, network, random_graph
from ctbn_stream.config.load import make_config
from ctbn_stream.inference.sampling import sample
from ctbn_stream.learner import StreamLearner
from ctbn_stream.learning.fit import search_mode

PANE, EDGE = 300, ("x99", "late")


def system(late_parents):
    graph = random_graph(100, 2, seed=1) | {"late": late_parents}
    return network(graph, lambda _, parents: [[0, 0.03 * 10 ** sum(parents)], [1, 0]])


def test_a_parent_that_starts_to_matter_later_gets_in_and_raises_its_event():
    config = make_config({"window": {"pane": PANE, "recent": 10 * PANE, "reference": 40 * PANE}})
    learner, states, start, seen = StreamLearner(config), None, 0, []
    for model, panes in ((system([]), 52), (system([EDGE[0]]), 15)):
        events = sample(model, panes * PANE, seed=panes, start=start, states=states)
        states, start = events.final, start + panes * PANE * 10**6
        learner.add(as_batch(events, model, learner.names))
        drift = [(e.kind, e.parent, e.child) for e in learner.flush() if e.parent]
        snapshot = learner.snapshot(everything=True)
        assert search_mode(snapshot.data, config) == "pool"
        seen.append((drift, EDGE in snapshot.model().arcs()))
    assert seen == [([], False), ([("edge_added", *EDGE)], True)]
