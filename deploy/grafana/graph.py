"""The Node Graph panel, whose fields are all made in PromQL.

The panel reads a field's own name and ignores renaming. Even the number on an edge must be a label.
"""

from grafana_foundation_sdk.builders import dashboard, nodegraph
from grafana_foundation_sdk.models.dashboard import VariableOption

from deploy.grafana.panels import DAEMON, SOURCE, rows

COMPONENT = "(.+)/[^/]*"
"""A variable's component is the part of its name before the last slash."""
STRUCTURE_DRIFT = f'ctbn_structure_drift{{{DAEMON}, kind=~"(edge|call)_.+"}}'

_ID_WORDS = 16


def chosen(label: str) -> str:
    """Matchers for the series in whose `label` is a variable that the drop-downs select."""
    return f'{DAEMON}, {label}=~"$variable", {label}=~"$component(/[^/]*)?"'


def touching(metric: str) -> str:
    """The series of the edges into or out of the selected variables."""
    return " or ".join(f"{metric}{{{chosen(end)}}}" for end in ("parent", "child"))


def node_choice() -> dashboard.CustomVariable:
    """A drop-down whose value is a pattern that takes a node's name out of a variable's."""
    patterns = {"components": COMPONENT, "variables": "(.+)"}
    options = [
        VariableOption(name == "components", name, value) for name, value in patterns.items()
    ]
    return (
        dashboard.CustomVariable("node")
        .label("Nodes")
        .values(", ".join(f"{name} : {value}" for name, value in patterns.items()))
        .options(options)
        .current(options[0])
    )


def graph_panel() -> nodegraph.Panel:
    evidence = f"max by (source, target) ({_ends(touching('ctbn_edge_evidence'))})"
    learned = f'count_values by (source, target) ("mainstat", round({evidence}))'
    edge, call = (f'ctbn_structure_drift{{{DAEMON}, kind=~"{k}_.+"}}' for k in ("edge", "call"))
    call = _copy(_copy(call, "source", "parent"), "target", "child")
    drifted = f"max by (source, target, kind) ({_ends(edge)} or {call})"
    ends = ("caller", "callee")
    calls = " or ".join(f'ctbn_call_probability{{{DAEMON}, {end}=~"$component"}}' for end in ends)
    calls = _copy(_copy(calls, "source", "callee"), "target", "caller")
    calls = _copy(f"max by (source, target, known_from) ({calls})", "mainstat", "known_from")
    drifted = _copy(f"topk by (source, target) (1, {drifted})", "mainstat", "kind")
    links = (
        f"({_constant(drifted, 'color', 'red')} "
        f"or on (source, target) {_constant(learned, 'color', 'gray')} "
        f"or on (source, target) {_constant(calls, 'color', 'blue')})"
    )
    # The panel fails on an edge whose end is no node, so the nodes are made from the edges too.
    parts = [_copy(links, "id", end) for end in ("source", "target")]
    parts.append(_node(f"ctbn_family_score{{{chosen('variable')}}}", "id", "variable"))
    nodes = " or ".join(f"group by (id) ({part})" for part in parts)
    # It also fails on an empty table of nodes, which has no column called id.
    nodes += f" or on () {_constant('vector(1)', 'id', 'no model yet')}"
    # It cannot draw a loop, which is what an edge within one component would be.
    edges = f"{links} unless on (source, target) {_loops(links)}"
    return (
        nodegraph.Panel()
        .title("Dependencies")
        .description(
            "An arrow runs from cause to effect, with its evidence. A call is blue, and runs "
            "from the callee. Drift is red. "
            "Set Nodes to variables to look inside the components."
        )
        .datasource(SOURCE)
        .span(24)
        .height(16)
        .with_target(rows(_copy(nodes, "title", "id"), "nodes"))
        .with_target(rows(_with_id(edges), "edges"))
    )


def _copy(series: str, new: str, old: str) -> str:
    return f'label_join({series}, "{new}", "", "{old}")'


def _constant(series: str, label: str, value: str) -> str:
    return f'label_replace({series}, "{label}", "{value}", "", "")'


def _node(series: str, new: str, old: str) -> str:
    """Adds the node of the variable in the label `old`. One with no component is its own node."""
    return f'label_replace({_copy(series, new, old)}, "{new}", "$1", "{old}", "$node")'


def _ends(series: str) -> str:
    return _node(_node(series, "source", "parent"), "target", "child")


def _loops(links: str) -> str:
    return _copy(f"group by (source) ({links})", "target", "source")


def _with_id(edges: str) -> str:
    """Adds an id that is safe in CSS, as the panel finds an edge's arrowhead by url(#id).

    PromQL has no global replacement, so the pattern names each run of safe characters.
    """
    unsafe = r"\\s\"'()%\\\\"
    pattern = f"([^{unsafe}]*)[{unsafe}]*" * _ID_WORDS + ".*"
    words = "~".join(f"${number + 1}" for number in range(_ID_WORDS))
    joined = f'label_join({edges}, "id", "--", "source", "target")'
    return f'label_replace({joined}, "id", "{words}", "id", "{pattern}")'
