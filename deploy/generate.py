"""Writes the files of deploy/ that are made from others: `python -m deploy.generate`."""

import json
import textwrap
from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from deploy.grafana import dependencies, health

DEPLOY = Path(__file__).parent

_RULE_HEAD = """\
# Made from ../prometheus/alerts.yml by `python -m deploy.generate`.
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: ctbn-stream
spec:
"""


def generated() -> dict[Path, str]:
    files = {}
    for name, builder in (("dependencies", dependencies.build()), ("health", health.build())):
        board = builder.build()
        for number, panel in enumerate(board.panels or (), 1):
            panel.id_val = number
        text = json.dumps(board, cls=JSONEncoder, indent=2, sort_keys=True, ensure_ascii=False)
        files[DEPLOY / f"grafana/dashboards/{name}.json"] = text + "\n"
    rules = (DEPLOY / "prometheus/alerts.yml").read_text("utf-8")
    groups = textwrap.indent(rules[rules.index("groups:") :], "  ")
    return files | {DEPLOY / "kubernetes/alerts.yaml": _RULE_HEAD + groups}


if __name__ == "__main__":
    for path, content in generated().items():
        path.write_text(content, "utf-8")
