"""Messages, lines and objects to batches of events."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.config import Config
from ctbn_stream.events.batch import Batch
from ctbn_stream.events.names import Names
from ctbn_stream.events.parsing import values_in
from ctbn_stream.events.reader import Reader
from ctbn_stream.events.rejection import EventError, Rejection
from ctbn_stream.events.times import INVALID, LATEST

Timestamps = Sequence[int] | NDArray[np.int64] | Callable[[int], int]
"""The records' own times in milliseconds, by index. Negative where a record has none."""


class Decoded(NamedTuple):
    batch: Batch
    source: NDArray[np.int64]
    """By row, and rising: the index of its message or line."""
    rejected: list[Rejection]
    """In order of source."""


class Decoder:
    """Bad input never raises: it is listed in `rejected`, and takes no ids from `names`."""

    def __init__(self, config: Config, names: Names) -> None:
        self._limits = config.limits
        self._reader = Reader(config.events, names)

    def messages(self, values: Sequence[bytes], timestamps: Timestamps | None = None) -> Decoded:
        """Each holds an object, an array of them, or several lines."""
        return self._read(
            ((i, values_in(value, self._limits)) for i, value in enumerate(values)), timestamps
        )

    def lines(self, data: bytes) -> Decoded:
        """Whole lines, counted from 0. Blank ones are passed over."""
        lines = enumerate(data.split(b"\n"))
        return self._read((i, values_in(line, self._limits)) for i, line in lines if line.strip())

    def objects(self, events: Iterable[Any]) -> Decoded:
        """Mappings, whose times may also be datetimes."""
        return self._read((i, (event,)) for i, event in enumerate(events))

    def _read(
        self, sources: Iterable[tuple[int, Iterable[Any]]], timestamps: Timestamps | None = None
    ) -> Decoded:
        numbers: list[int] = []
        rejected: dict[tuple[int, str], Rejection] = {}
        for source, events in sources:
            record_time = _record_time(timestamps, source)
            for event in events:
                try:
                    if isinstance(event, EventError):
                        raise event
                    numbers += self._reader.read(event, record_time)
                    numbers.append(source)
                except EventError as error:
                    key = source, error.reason
                    first = rejected.get(key) or Rejection(*key, str(error), 0)
                    rejected[key] = Rejection(*key, first.cause, first.events + 1)
        *columns, source_column = np.array(numbers, np.int64).reshape(-1, 6).T
        return Decoded(Batch.of(*columns), source_column, list(rejected.values()))


def _record_time(timestamps: Timestamps | None, index: int) -> int:
    if timestamps is None:
        return INVALID
    time = int(timestamps(index) if callable(timestamps) else timestamps[index]) * 1000
    return time if 0 <= time <= LATEST else INVALID
