"""Prints a table of all parts, or of those named. Exits with 1 if a target is missed."""

import sys
from importlib import import_module

PARTS = ("counting", "learn", "core", "daemon", "cluster")

if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"no such part: {', '.join(unknown)}. The parts are {', '.join(PARTS)}")
print("| Work | Measured | Target | |\n|---|---|---|---|")
missed = False
for part in sys.argv[1:] or PARTS:
    for row in import_module(f"benchmarks.speed.{part}").rows():
        print(row, flush=True)
        missed |= row.met is False
sys.exit(missed)
