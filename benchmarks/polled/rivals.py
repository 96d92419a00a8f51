"""Runs PCMCI+ and DirectLiNGAM on a wide CSV file, and prints their edges and times as JSON.

It imports nothing of the product, so that it can run in an environment of its own.
"""

import json
import sys
import time

import lingam
import numpy as np
import pandas as pd
from tigramite.data_processing import DataFrame
from tigramite.independence_tests.parcorr import ParCorr
from tigramite.pcmci import PCMCI

_LEAST_COEFFICIENT = 0.1
"""Of standardized series. Without it, DirectLiNGAM links nearly every pair in this much data."""


def pcmci_plus(values: np.ndarray) -> list[list[int]]:
    found = PCMCI(DataFrame(values), ParCorr()).run_pcmciplus(tau_max=1, pc_alpha=0.01)
    return np.argwhere((found["graph"] == "-->").any(axis=2)).tolist()


def direct_lingam(values: np.ndarray) -> list[list[int]]:
    matrix = lingam.DirectLiNGAM().fit(values).adjacency_matrix_
    return np.argwhere(np.abs(matrix.T) > _LEAST_COEFFICIENT).tolist()


def main(path: str) -> None:
    table = pd.read_csv(path, index_col=0).ffill().bfill()
    values, results = ((table - table.mean()) / table.std()).to_numpy(), {}
    for name, method in (("PCMCI+", pcmci_plus), ("DirectLiNGAM", direct_lingam)):
        began = time.process_time()
        arcs = [[table.columns[a], table.columns[b]] for a, b in method(values)]
        results[name] = {"arcs": arcs, "seconds": time.process_time() - began}
    print(json.dumps(results))


if __name__ == "__main__":
    main(sys.argv[1])
