"""Runs the method that its argument names on the question in standard input, and prints JSON.

It imports nothing of the product, so that it can run in an environment of its own.
"""

import json
import sys

import numpy as np
import pandas as pd

_LEAST_COEFFICIENT = 0.1
"""Of standardized series. Without it, DirectLiNGAM links nearly every pair in this much data."""


def pcmci_plus(path: str) -> list[list[str]]:
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI

    table = _standardized(path)
    found = PCMCI(DataFrame(table.to_numpy()), ParCorr()).run_pcmciplus(tau_max=1, pc_alpha=0.01)
    return _arcs(table, (found["graph"] == "-->").any(axis=2))


def direct_lingam(path: str) -> list[list[str]]:
    import lingam

    table = _standardized(path)
    matrix = lingam.DirectLiNGAM().fit(table.to_numpy()).adjacency_matrix_
    return _arcs(table, np.abs(matrix.T) > _LEAST_COEFFICIENT)


def baro(incidents: list[tuple[list[str], float, float]]) -> list[list[str]]:
    """Ranks the variables with BARO's robust scorer. All but the incident is its history."""
    from baro.root_cause_analysis import robust_scorer

    rankings = []
    for files, since, until in incidents:
        table = pd.concat(map(pd.read_csv, files)).drop_duplicates("time")
        during = table["time"].between(since, until)
        table = pd.concat([table[~during], table[during]]).ffill().fillna(0)
        rankings.append(list(robust_scorer(table, anomalies=[int((~during).sum())])["ranks"]))
    return rankings


def _standardized(path: str) -> pd.DataFrame:
    table = pd.read_csv(path, index_col=0).ffill().bfill()
    table = table.loc[:, table.std() > 0]
    return (table - table.mean()) / table.std()


def _arcs(table: pd.DataFrame, linked: np.ndarray) -> list[list[str]]:
    return [[table.columns[a], table.columns[b]] for a, b in np.argwhere(linked)]


if __name__ == "__main__":
    method = {"PCMCI+": pcmci_plus, "DirectLiNGAM": direct_lingam, "BARO": baro}[sys.argv[1]]
    print(json.dumps(method(json.load(sys.stdin))))
