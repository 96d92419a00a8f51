"""Prints the scoreboard. CTBN_DATA names the folder of data sets. See docs/accuracy.md."""

import argparse
import logging
import os
import sys
import tempfile
from pathlib import Path

from benchmarks.accuracy import causes, graphs, normal, simulated
from benchmarks.accuracy.figure import HEADER, Bench
from benchmarks.accuracy.peers import Peers

_RECORDED = (
    *(normal.labelled, graphs.services, graphs.healthy, graphs.web, graphs.alarms, graphs.nagios),
    *(graphs.panel, causes.petshop, causes.boutique, causes.trainticket, causes.spells),
    *(graphs.cases, normal.shop),
)
_SIMULATED = (
    *(simulated.simulated, simulated.shapes, simulated.polled_drift, causes.forced_faults),
    *(simulated.drift, simulated.fleet, simulated.paper),
)
ROWS = {row.__name__: row for row in (*_RECORDED, *_SIMULATED)}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"default: all of {', '.join(ROWS)}")
    parser.add_argument("--seed", type=int, default=1000, help="the simulators' first seed")
    parser.add_argument("--seeds", type=int, default=10, help="how many seeds they get")
    parser.add_argument("--peers", metavar="PYTHON", help="has tigramite, lingam and fse-baro")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.rows if name not in ROWS]:
        parser.error(f"there is no row {unknown[0]!r}: choose among {', '.join(ROWS)}")
    data, seeds = os.environ.get("CTBN_DATA"), range(options.seed, options.seed + options.seeds)
    peers = Peers(options.peers, Path(__file__).parents[2] / ".cache" / "peers")
    print(HEADER)
    for name in options.rows or ROWS:
        if ROWS[name] in _RECORDED and not data:
            print(f"{name} is skipped: set CTBN_DATA to the folder of data sets", file=sys.stderr)
            continue
        with tempfile.TemporaryDirectory() as scratch:
            for figure in ROWS[name](
                Bench(Path(data or "").resolve(), Path(scratch), seeds, peers)
            ):
                print(figure, flush=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main()
