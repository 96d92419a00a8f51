from ctbn_stream.config.model import Learning
from ctbn_stream.learning.additive.graph import choose
from ctbn_stream.learning.additive.parents import Proposal


def edges(support, *, bursty):
    proposals = {
        child: Proposal({p: value for (p, c), value in support.items() if c == child}, [], bursty)
        for child in range(6)
    }
    return {(p, c) for c, (parents, _) in choose(proposals, Learning()).items() for p in parents}


def test_in_bursts_the_rest_of_the_graph_tells_an_echo_from_a_cycle():
    pair, downstream = {(0, 1): 100, (1, 0): 50}, {(0, 2): 99, (0, 3): 99, (4, 1): 99}
    assert edges(pair, bursty=True) == set(pair)
    assert edges(pair | downstream, bursty=True) == {(0, 1), *downstream}
    assert edges(pair | downstream, bursty=False) == {*pair, *downstream}


def test_strong_edges_speak_for_a_weak_one_only_in_bursts():
    strong, weak = {(0, child): 99 for child in range(1, 6)}, {(1, 2): 5}
    assert edges(weak, bursty=True) == set()
    assert edges(strong | weak, bursty=True) == {*strong, *weak}
    assert edges(strong | weak, bursty=False) == set(strong)
