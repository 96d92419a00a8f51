"""Rejects the rows whose time cannot be right, such as a zero among real ones."""

import time
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.events.outliers import implausible
from ctbn_stream.events.times import shown_time
from ctbn_stream.files.layouts.collected import Gathered, Intervals, Rows
from ctbn_stream.files.layouts.intervals import OPEN

Part = TypeVar("Part", bound=Rows)


def drop_strays(gathered: Gathered) -> None:
    """Rejects the rows whose time is an outlier among those of all the files."""
    # The columns of a table of samples share one array of times.
    parts = [*gathered.events, *gathered.readings, *gathered.intervals]
    arrays = list({id(part.time): part.time for part in parts}.values())
    arrays += [part.end[part.end != OPEN] for part in gathered.intervals]
    if not arrays:
        return
    times = np.concatenate(arrays)
    strays = implausible(times, time.time_ns() // 1000)
    if strays.any():
        span = int(times[~strays].min()), int(times[~strays].max())
        gathered.events = [_within(part, *span) for part in gathered.events]
        gathered.readings = [_within(part, *span) for part in gathered.readings]
        gathered.intervals = [_within(part, *span) for part in gathered.intervals]


def _within(part: Part, first: int, last: int) -> Part:
    judged: NDArray[np.int64] = part.time
    if isinstance(part, Intervals):
        judged = np.where((part.end > last) & (part.end != OPEN), part.end, part.time)
    strays = (judged < first) | (judged > last)
    times = judged[strays]
    part.report.reject(
        part.lines[strays],
        lambda i: (
            f"the time {shown_time(times[i])} is implausible: the others are from "
            f"{shown_time(first)} to {shown_time(last)}"
        ),
    )
    return part.take(~strays)
