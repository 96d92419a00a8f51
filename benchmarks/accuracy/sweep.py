"""Runs rows of the scoreboard with other values of constants, and prints the figures that move.

    python -m benchmarks.accuracy.sweep signals.baseline._DEVIATIONS=4,6 --rows labelled services

Each value gets a copy of the package, since the kernels have their constants compiled in.
"""

import argparse
import ast
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from os import cpu_count
from pathlib import Path

_ROOT = Path(__file__).parents[2]


def figures(rows: list[str], change: tuple[str, str] | None) -> dict[str, str]:
    """Returns the product's figures by their work and measure, with a constant changed."""
    with tempfile.TemporaryDirectory() as folder:
        for package in ("ctbn_stream", "benchmarks", "tests"):
            shutil.copytree(_ROOT / package, Path(folder) / package)
        if change:
            *module, name = change[0].split(".")
            _assign(Path(folder, "ctbn_stream", *module).with_suffix(".py"), name, change[1])
        command = [sys.executable, "-m", "benchmarks.accuracy", "--jobs", "1", *rows]
        printed = subprocess.check_output(command, cwd=folder, text=True)
    lines = printed.partition("\n\n")[0].splitlines()[2:]
    cells = (line.strip("| ").split(" | ") for line in lines)
    return {f"{work}: {measure}": ours for work, measure, ours, *_ in cells}


def _assign(path: Path, name: str, value: str) -> None:
    """Gives a constant another value, before anything is derived from it."""
    text = path.read_text()
    for statement in ast.parse(text).body:
        targets = ast.walk(statement.targets[0]) if isinstance(statement, ast.Assign) else ()
        if any(getattr(target, "id", None) == name for target in targets):
            lines = text.splitlines()
            lines.insert(statement.end_lineno or 0, f"{name} = {value}")
            path.write_text("\n".join(lines))
            return
    raise SystemExit(f"{path.name} has no constant {name}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("constants", nargs="+", metavar="MODULE.NAME=VALUE,...")
    parser.add_argument("--rows", nargs="+", default=[], help="default: all")
    options = parser.parse_args()
    pairs = (text.split("=") for text in options.constants)
    changes = [(name, value) for name, values in pairs for value in values.split(",")]
    with ThreadPoolExecutor(cpu_count()) as pool:
        results = pool.map(lambda change: figures(options.rows, change), [None, *changes])
        present = next(results)
        for change, found in zip(changes, results, strict=True):
            moved = (f"  {k}: {present[k]} to {v}" for k, v in found.items() if v != present[k])
            print(" = ".join(change), *moved, sep="\n", flush=True)


if __name__ == "__main__":
    main()
