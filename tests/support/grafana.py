"""Asks the dashboards' queries as Grafana would, and reads them as its Node Graph panel does."""

import json
import re
import time

from deploy.generate import DEPLOY
from tests.support.monitoring import fetch, query


def dashboard(name):
    return json.loads((DEPLOY / f"grafana/dashboards/{name}.json").read_text())


def node_patterns():
    """The values of the Nodes drop-down, by their text."""
    (choice,) = (c for c in dashboard("dependencies")["templating"]["list"] if c["name"] == "node")
    return dict(option.split(" : ") for option in choice["query"].split(", "))


def ask(url, target, **chosen):
    """The target's series. `chosen` has the drop-downs that are not at their defaults."""
    values = {"variable": ".*", "component": ".*", "node": node_patterns()["components"]}
    values |= {"__rate_interval": "1m", "__range": "1h", **chosen}
    expression = re.sub(r"\$([a-z_]+)", lambda name: values[name[1]], target["expr"])
    if target.get("instant"):
        return query(url, expression)
    span = {"start": time.time() - 120, "end": time.time(), "step": 1}
    answer = fetch(f"{url}/api/v1/query_range", query=expression, **span)
    return json.loads(answer)["data"]["result"]


def node_graph(url, **chosen):
    """The nodes' ids, and the edges' fields by their ends. Asserts what the panel relies on."""
    (panel,) = (p for p in dashboard("dependencies")["panels"] if p["type"] == "nodeGraph")
    assert [(t["refId"], t["format"]) for t in panel["targets"]] == [
        ("nodes", "table"),  # The first table with no column called source is taken for the nodes.
        ("edges", "table"),
    ]
    nodes, edges = ([s["metric"] for s in ask(url, t, **chosen)] for t in panel["targets"])
    assert nodes and not any("source" in node for node in nodes)
    for rows in (nodes, edges):
        assert len({row["id"] for row in rows}) == len(rows)
    ids = {node["id"] for node in nodes}
    for edge in edges:
        assert edge["source"] != edge["target"]
        assert {edge["source"], edge["target"]} <= ids
        assert not re.search(r"""[\s"'()%\\]""", edge["id"])  # It goes into url(#id) as it is.
    return ids, {(edge["source"], edge["target"]): edge for edge in edges}
