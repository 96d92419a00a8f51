"""Timing, peak memory, and the rows of the result."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ctbn_stream import Model
from ctbn_stream.config.events import Fields
from ctbn_stream.events.batch import Batch
from ctbn_stream.events.encode import Encoder
from ctbn_stream.events.names import Names


class Row(NamedTuple):
    work: str
    measured: str
    target: str = ""
    met: bool | None = None

    def __str__(self) -> str:
        verdict = {True: "met", False: "MISSED", None: ""}[self.met]
        return f"| {self.work} | {self.measured} | {self.target} | {verdict} |"


class Run(NamedTuple):
    seconds: float
    mebibytes: float


def timed(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """Seconds for each, in the typical round."""
    return typical([[_seconds(work) for work in works] for _ in range(rounds)])


def typical(rounds: list[list[float]]) -> list[float]:
    """The round with the median ratio of its first two figures.

    A shared machine's speed swings by half from one minute to the next. The best of each would set
    one's quiet spell against the other's busy one.
    """
    return sorted(rounds, key=lambda figures: figures[0] / figures[1])[len(rounds) // 2]


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def python(*arguments: object) -> Run:
    """A whole process, from start to exit."""
    began, command = time.perf_counter(), [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        peak = 0.0
        while process.poll() is None:
            peak = max(peak, memory_of(process.pid, "VmHWM"))
            time.sleep(0.01)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return Run(time.perf_counter() - began, peak)


def memory_of(pid: int, field: str) -> float:
    """In MiB, on Linux. VmRSS is what it holds now, and VmHWM its peak."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return sum(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def write_lines(path: os.PathLike[str], events: Batch, names: Names) -> None:
    encoder = Encoder(Fields())
    with open(path, "wb") as file:
        for first in range(0, events.size, 2**18):
            file.write(encoder.lines(events.take(slice(first, first + 2**18)), names))


def f1(model: Model, truth: Model) -> float:
    found, true = set(model.arcs()), set(truth.arcs())
    return 2 * len(found & true) / (len(found) + len(true))
