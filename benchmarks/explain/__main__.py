"""Prints how often the first guess is right, and how often one of the first three is.

The recorded sets need CTBN_DATA. BARO is run too if it is installed: pip install fse-baro.
"""

import argparse
import logging
import os
import sys
import tempfile
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from benchmarks.explain import forced, recorded

_PARTS = ("simulated", "petshop", "boutique", "services", "quiet")


def _shares(causes: Sequence[str | None], rankings: Sequence[list[str]]) -> str:
    pairs = list(zip(causes, rankings, strict=True))
    first, three = (sum(cause in ranking[:k] for cause, ranking in pairs) for k in (1, 3))
    return f"{first / len(pairs):.2f} / {three / len(pairs):.2f}"


def _compare(label: str, incidents: list[recorded.Incident]) -> None:
    causes = [incident.cause for incident in incidents]
    ours = _shares(causes, [incident.explained() for incident in incidents])
    baro = (
        _shares(causes, [i.by_baro() for i in incidents]) if find_spec("baro") else "not installed"
    )
    print(f"{label:32}{len(incidents):4}   explain {ours}   BARO {baro}", flush=True)


def _recorded(part: str, data: Path) -> None:
    if part == "services":
        with tempfile.TemporaryDirectory() as scratch:
            for name in ("instant", "smoothed"):
                for apart in (0, 2):
                    spells = recorded.spells(data / part, name, Path(scratch), apart)
                    _compare(f"services, {name}, {apart} s apart", list(spells))
    elif part == "quiet":
        for name in ("petshop", "boutique"):
            answers = [span.explained() for span in recorded.quiet(data / "incidents" / name)]
            print(f"{name}, no fault: no cause named in {answers.count([])} of {len(answers)}")
    else:
        _compare(part, list(recorded.published(data / "incidents" / part)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=_PARTS, action="append", help="run just this part")
    parser.add_argument("--systems", type=int, default=20, help="how many to simulate")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for part in arguments.only or _PARTS:
        if part == "simulated":
            runs = [run for seed in range(arguments.systems) for run in forced.incidents(seed, 20)]
            causes, ours, latest = zip(*runs, strict=True)
            figures = f"explain {_shares(causes, ours)}   latest change {_shares(causes, latest)}"
            print(f"{part:32}{len(runs):4}   {figures}", flush=True)
        elif "CTBN_DATA" in os.environ:
            _recorded(part, Path(os.environ["CTBN_DATA"]))
        else:
            print(f"{part} is skipped: set CTBN_DATA to the folder of data sets", file=sys.stderr)


if __name__ == "__main__":
    main()
