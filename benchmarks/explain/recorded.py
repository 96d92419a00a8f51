"""Incidents in recorded metrics, and BARO's answer for each."""

import csv
import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ctbn_stream
from ctbn_stream.model.components import component_of

_DELAY = 1.5
"""The seconds of a spell in `services/` that may be seen: three scrapes."""
_WARM_UP = 120.0
"""The seconds at the start of `services/` that serve only as history."""


class Incident(NamedTuple):
    files: list[Path]
    since: float
    until: float
    symptom: str | None
    cause: str | None
    calls: Path | None = None

    def explained(self) -> list[str]:
        """Returns the components that `explain` names, the likeliest first."""
        settings = {"model.calls": str(self.calls)} if self.calls else {}
        found = ctbn_stream.explain(
            self.files, self.since, self.until, symptom=self.symptom, settings=settings
        )
        return [cause.component for cause in found.causes]

    def by_baro(self) -> list[str]:
        """Returns the ranking of BARO's robust scorer, given the same history and incident."""
        import pandas as pd
        from baro.root_cause_analysis import robust_scorer

        table = pd.concat(map(pd.read_csv, self.files)).drop_duplicates("time")
        during = table["time"].between(self.since, self.until)
        table = pd.concat([table[~during], table[during]]).ffill().fillna(0)
        ranks = robust_scorer(table, anomalies=[int((~during).sum())])["ranks"]
        return list(dict.fromkeys(map(component_of, ranks)))


def published(folder: Path) -> Iterator[Incident]:
    """Yields the incidents of a folder in `incidents/`, with their calls given."""
    for row in _rows(folder / "incidents.csv"):
        files = [folder / row["normal"], folder / row["file"]]
        span = float(row["since"]), float(row["until"])
        yield Incident(files, *span, row["symptom"] or None, row["cause"], folder / "calls.csv")


def quiet(folder: Path, count: int = 20) -> Iterator[Incident]:
    """Yields spans of three polls in a normal file, in which no fault was injected."""
    path = folder / "normal-1.csv"
    times = [float(row["time"]) for row in _rows(path)]
    symptom = _rows(folder / "incidents.csv")[0]["symptom"] or None
    for first in np.linspace(10, len(times) - 3, count).astype(int):
        yield Incident([path], times[first], times[first + 2], symptom, None, folder / "calls.csv")


def spells(folder: Path, name: str, scratch: Path, apart: float = 0) -> Iterator[Incident]:
    """Yields each spell that is `apart` seconds from all others, with the data cut off after it.

    The symptom is the same metric at the service that users call.
    """
    header, *lines = (folder / f"{name}.csv").read_text().splitlines()
    times = np.array([float(line.partition(",")[0]) for line in lines])
    called = {callee for callee, _ in json.loads((folder / "truth.json").read_text())["before"]}
    rows = _rows(folder / "spells.csv")
    starts, ends = (np.array([float(row[key]) for row in rows]) for key in ("start", "end"))
    for row, start, end in zip(rows, starts.tolist(), ends, strict=True):
        alone = np.count_nonzero((starts < end) & (ends + apart > start)) == 1
        if alone and times[0] + _WARM_UP < start < times[-1] - _DELAY:
            path = scratch / f"{name}-{start}.csv"
            path.write_text(
                "\n".join([header, *lines[: times.searchsorted(start + _DELAY, "right")]])
            )
            service = "frontend" if row["service"] in called else row["service"]
            symptom = f"{service}/{'latency' if row['kind'] == 'slow' else 'errors'}"
            yield Incident([path], start, start + _DELAY, symptom, row["service"])


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))
