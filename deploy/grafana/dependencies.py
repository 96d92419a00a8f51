"""The dashboard of dependencies and drift."""

from grafana_foundation_sdk.builders import dashboard, nodegraph
from grafana_foundation_sdk.models.dashboard import AnnotationQuery

from deploy.grafana.panels import DAEMON, SOURCE, board, choice, figure, listing, plot, rows

_CHOSEN = 'variable=~"$variable"'
_STRUCTURE_DRIFT = f'ctbn_structure_drift{{{DAEMON}, kind=~"edge_.+"}}'


class _DriftAnnotations(dashboard.AnnotationQuery):
    """Adds the fields of a Prometheus annotation that the SDK has no builder for."""

    def build(self) -> AnnotationQuery:
        class Titled(AnnotationQuery):
            def to_json(self) -> dict[str, object]:
                text = {"titleFormat": "{{parent}} → {{child}}", "tagKeys": "kind", "step": "1m"}
                return super().to_json() | text

        return Titled(**vars(super().build()))


def _touching(metric: str) -> str:
    """The series of the edges into or out of the chosen variables."""
    return " or ".join(f'{metric}{{{DAEMON}, {end}=~"$variable"}}' for end in ("parent", "child"))


def _copy(series: str, new: str, old: str) -> str:
    return f'label_join({series}, "{new}", "", "{old}")'


def _constant(series: str, label: str, value: str) -> str:
    return f'label_replace({series}, "{label}", "{value}", "", "")'


def _graph() -> nodegraph.Panel:
    # The panel reads a field's own name and ignores renaming, so PromQL makes every field: even
    # the number on an edge, which count_values turns into a label.
    evidence = _touching("ctbn_edge_evidence")
    learned = f'count_values by (parent, child) ("mainstat", round({evidence}))'
    drifted = _copy(f"max by (parent, child, kind) ({_STRUCTURE_DRIFT})", "mainstat", "kind")
    edges = (
        f"{_constant(drifted, 'color', 'red')} "
        f"or on (parent, child) {_constant(learned, 'color', 'gray')}"
    )
    # An edge whose end is no node breaks the panel, so the nodes are made from the edges too.
    ends = [_copy(edges, "id", end) for end in ("parent", "child")]
    ends.append(_copy(f"ctbn_family_score{{{DAEMON}, {_CHOSEN}}}", "id", "variable"))
    nodes = _copy(" or ".join(f"group by (id) ({end})" for end in ends), "title", "id")
    edges = _copy(_copy(edges, "source", "parent"), "target", "child")
    edges = f'label_join({edges}, "id", " → ", "parent", "child")'
    return (
        nodegraph.Panel()
        .title("Dependencies")
        .description("An arrow runs from cause to effect, with its evidence. Drift is red.")
        .datasource(SOURCE)
        .span(24)
        .height(16)
        .with_target(rows(nodes, "nodes"))
        .with_target(rows(edges, "edges"))
    )


def build() -> dashboard.Dashboard:
    variables = choice("variable", "Variables", f"ctbn_family_score{{{DAEMON}}}")
    drift = _DriftAnnotations().name("Drift").datasource(SOURCE).enable(True).icon_color("red")
    result = (
        board("ctbn-dependencies", "ctbn-stream: dependencies and drift", "24h")
        .with_variable(variables.multi(True).include_all(True).all_value(".*"))
        .annotation(drift.expr(f"max by (kind, parent, child) ({_STRUCTURE_DRIFT})"))
    )
    for panel in (
        figure(
            "Edges that drifted",
            "Dependencies that appeared, went or changed, while that is fresh.",
            f"count({_STRUCTURE_DRIFT}) or 0 * sum(ctbn_build_info{{{DAEMON}}})",
            red_from=1,
        ),
        figure(
            "Warm-up left",
            "Event time that must still pass before drift can be found.",
            f"ctbn_drift_warmup_remaining_seconds{{{DAEMON}}}",
            unit="s",
            words={0: ("none", "green")},
        ),
        figure("Variables", "In the model.", f"ctbn_model_variables{{{DAEMON}}}"),
        figure("Edges", "In the model.", f"ctbn_model_edges{{{DAEMON}}}"),
        figure(
            "Ties",
            "The share of changes that came in one instant with another. Ties hide direction.",
            f"ctbn_model_tie_ratio{{{DAEMON}}}",
            unit="percentunit",
        ),
        figure(
            "Warnings",
            "Reasons why the data may not support the graph. The status page explains them.",
            f"sum(ctbn_model_warnings{{{DAEMON}}}) or 0 * sum(ctbn_build_info{{{DAEMON}}})",
        ),
        _graph(),
        listing(
            "Drift in this time range",
            "The status page explains each event.",
            "max by (kind, parent, child) "
            f"(max_over_time(ctbn_structure_drift{{{DAEMON}}}[$__range]))",
            None,
            span=12,
        ),
        listing(
            "Moving together",
            "Pairs that change in one instant far more often than chance. Direction unknown.",
            f"max by (variable, other) (ctbn_moving_together{{{DAEMON}}})",
            "Shared instants",
            span=12,
        ),
        plot(
            "Edge evidence",
            "The score that the model would lose without the edge. The 20 strongest.",
            {"{{parent}} → {{child}}": f"topk(20, {_touching('ctbn_edge_evidence')})"},
        ),
        plot(
            "Edge probability",
            "Averaged over all candidate sets of parents. The 20 least certain.",
            {"{{parent}} → {{child}}": f"bottomk(20, {_touching('ctbn_edge_probability')})"},
            unit="percentunit",
        ),
        plot(
            "Family score",
            "How well its parents explain a variable. It scales with the number of events.",
            {"{{variable}}": f"bottomk(20, ctbn_family_score{{{DAEMON}, {_CHOSEN}}})"},
        ),
        plot(
            "Surprise",
            "How unlike the model the last pane was. By chance, 14 comes once in a million.",
            {"{{variable}}": f"topk(20, ctbn_variable_surprise{{{DAEMON}, {_CHOSEN}}})"},
        ),
    ):
        result.with_panel(panel)
    return result
