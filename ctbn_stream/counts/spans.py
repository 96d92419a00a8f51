"""Cuts event time at the panes' edges."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.config.model import Windows
from ctbn_stream.config.values import micros
from ctbn_stream.counts.counter import Span


def whole_panes(
    start: int, until: int, busy: NDArray[np.int64], windows: Windows
) -> Iterator[Span]:
    """Yields the spans that close a pane between two times. `busy` lists the panes with events.

    Once a silence has filled the window, more of it changes nothing until the window nears the
    next event. That part is one span, so a gap of years costs no more than two windows.
    """
    length, quiet = micros(windows.pane), 0
    index = start // length
    while index < until // length:
        place = int(busy.searchsorted(index))
        following = min(int(busy[place]), until // length) if place < len(busy) else until // length
        quiet = 0 if following == index else quiet + 1
        if quiet > windows.panes:
            index = max(index, following - windows.panes - 1)
        yield Span(index, start, (index + 1) * length)
        index += 1
        start = index * length
