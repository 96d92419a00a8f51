"""Groups samples by series, and keeps arrays with a row for each series."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.signals.samples import Samples

Ints = NDArray[np.int64]

POOL = -1
"""In place of an entity, this names the series that a variable's new entities share."""


def keys_of(variable: NDArray[np.integer], entity: NDArray[np.integer] | int) -> Ints:
    """Returns a number for each series. They sort by variable, and then by entity."""
    return (variable.astype(np.int64) << 32) + entity - POOL


def variable_of(keys: Ints) -> Ints:
    return keys >> 32


def entity_of(keys: Ints) -> Ints:
    return (keys & 0xFFFFFFFF) + POOL


class Grouped(NamedTuple):
    """An order of some samples in which each series' come together, and stay in time order."""

    order: NDArray[np.intp]
    keys: Ints
    first: Ints
    """The samples of `keys[i]` are `order[first[i] : first[i + 1]]`."""

    @classmethod
    def of(cls, samples: Samples) -> "Grouped":
        entity = samples.entity
        # numpy sorts 16 bits many times as fast as 32.
        order = np.argsort(entity.astype(np.int16) if entity.max(initial=0) < 2**15 else entity,
                           kind="stable")  # fmt: skip
        order = order[np.argsort(samples.variable[order], kind="stable")]
        keys = keys_of(samples.variable[order], entity[order])
        first = np.flatnonzero(np.diff(keys, prepend=-1))
        return cls(order, keys[first], np.append(first, len(order)))

    @property
    def follows(self) -> NDArray[np.bool_]:
        """Marks, in the order, the samples that are not the first of their series."""
        follows = np.ones(len(self.order), np.bool_)
        follows[self.first[:-1]] = False
        return follows

    @property
    def ranks(self) -> Ints:
        """Returns, in the order, how many samples of its series come before each."""
        return np.arange(len(self.order)) - self.each(self.first[:-1])

    def each(self, values: NDArray[Any]) -> NDArray[Any]:
        """Repeats each series' value for all of its samples, in the order."""
        return np.repeat(values, np.diff(self.first))


def by_variable(samples: Samples) -> Iterator[tuple[int, NDArray[np.intp]]]:
    """Yields each variable that has samples, with their rows."""
    order = np.argsort(samples.variable, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(samples.variable[order])) + 1):
        if len(rows):
            yield int(samples.variable[rows[0]]), rows


class Table(NamedTuple):
    """Arrays with a row for each series. Only a new table's arrays may be changed."""

    keys: Ints
    """The series, sorted."""
    arrays: Mapping[str, NDArray[Any]]

    @classmethod
    def empty(cls, blank: Mapping[str, NDArray[Any]]) -> "Table":
        """Returns a table with no rows. `blank` has the row of a new series, for each array."""
        return cls(np.zeros(0, np.int64), {name: row[None][:0] for name, row in blank.items()})

    def with_series(self, keys: Ints, blank: Mapping[str, NDArray[Any]]) -> "Table":
        """Returns a new table that also has these series."""
        new = np.setdiff1d(keys, self.keys)
        places = self.keys.searchsorted(new)
        arrays = {k: np.insert(own, places, blank[k], axis=0) for k, own in self.arrays.items()}
        return Table(np.insert(self.keys, places, new), arrays)

    def without(self, dropped: NDArray[np.bool_]) -> "Table":
        if not dropped.any():
            return self
        return Table(self.keys[~dropped], {k: own[~dropped] for k, own in self.arrays.items()})

    def rows_of(self, keys: Ints) -> Ints:
        """Returns each series' row, or -1 if it has none."""
        rows = self.keys.searchsorted(keys)
        return np.where(np.append(self.keys, -1)[rows] == keys, rows, -1)
