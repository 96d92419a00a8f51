"""The dashboards on stored samples: slow scrapes, components, awkward names and no model."""

import json
import re
import time

import pytest

from tests.support import grafana, monitoring

ODD = 'shop/it\'s (50%) "odd" \\ é'
EDGES = {
    ("db/latency", "cart/latency"): 30.2,
    ("db/errors", "cart/errors"): 12.0,
    ("cart/latency", "cart/errors"): 9.0,
    ("cart/latency", f"{ODD}/latency"): 5.0,
    ("deploy", "db/latency"): 7.0,
}


def labelled(metric, instance, **labels):
    pairs = {"instance": instance, **labels}.items()
    return f"{metric}{{{','.join(f'{k}={json.dumps(v, ensure_ascii=False)}' for k, v in pairs)}}}"


def rate_targets():
    panels = grafana.dashboard("health")["panels"]
    return [target for panel in panels for target in panel["targets"] if "[" in target["expr"]]


@pytest.fixture(scope="module", params=["prometheus", "victoria-metrics"])
def url(request, tmp_path_factory):
    """Daemons that are scraped every 15 and 60 seconds. Only the first has a model."""
    gauges = {
        labelled("ctbn_edge_evidence", "15", parent=parent, child=child): evidence
        for (parent, child), evidence in EDGES.items()
    }
    for variable in {"idle/up", *(end for edge in EDGES for end in edge)}:
        gauges[labelled("ctbn_family_score", "15", variable=variable)] = -1
    for kind, parent in (("edge_removed", "cache/latency"), ("edge_changed", "cache/errors")):
        drift = {"kind": kind, "parent": parent, "child": "cart/latency"}
        gauges[labelled("ctbn_structure_drift", "15", **drift)] = 1
    for caller, callee in (("cart", "db"), ("idle", "db")):
        call = {"caller": caller, "callee": callee, "known_from": "jitter"}
        gauges[labelled("ctbn_call_probability", "15", **call)] = 0.9
    counters = {name for t in rate_targets() for name in re.findall(r"\w+_total", t["expr"])}
    now = int(time.time())
    samples = [(s, value, now - ago) for s, value in gauges.items() for ago in range(600, -1, -15)]
    samples += [
        (labelled(name, str(scrape)), 1000 - ago, now - ago)
        for name in counters
        for scrape in (15, 60)
        for ago in range(600, -1, -scrape)
    ]
    with monitoring.server_with(request.param, tmp_path_factory.mktemp("s"), samples) as url:
        yield url


@pytest.mark.parametrize("scrape", ["15", "60"])
def test_rates_have_no_holes_with_scrapes_of_15_and_60_seconds(url, scrape):
    assert len(rate_targets()) >= 4
    for target in rate_targets():
        (series,) = grafana.ask(url, target, instance=scrape)
        assert len(series["values"]) >= 120, target["expr"]


def test_the_graph_groups_variables_by_component(url):
    nodes, edges = grafana.node_graph(url, instance="15")
    assert nodes == {"db", "cart", "cache", "idle", "deploy", ODD}
    assert {ends: edge["color"] for ends, edge in edges.items()} == {
        ("db", "cart"): "gray",
        ("cart", ODD): "gray",
        ("deploy", "db"): "gray",
        ("cache", "cart"): "red",
        ("db", "idle"): "blue",
    }
    assert edges["db", "cart"]["mainstat"] == "30"


def test_the_graph_can_show_the_variables_of_one_component(url):
    chosen = {"instance": "15", "node": grafana.node_patterns()["variables"]}
    assert set(EDGES) < set(grafana.node_graph(url, **chosen)[1])
    _, edges = grafana.node_graph(url, component="db", **chosen)
    learned = {ends for ends, edge in edges.items() if edge["color"] == "gray"}
    assert learned == {edge for edge in EDGES if "db/" in "".join(edge)}


def test_the_graph_has_a_node_while_there_is_no_model(url):
    assert grafana.node_graph(url, instance="60") == ({"no model yet"}, {})
