"""Converts times on a local clock to Unix time."""

from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.config.files import find_zone

_HOURS = {"z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1}
"""The offset from UTC of each abbreviation. CST, IST and BST are left out, since each stands for
several zones."""
_HOURS |= {"mesz": 2, "eet": 2, "eest": 3, "msk": 3, "sgt": 8, "hkt": 8, "jst": 9, "kst": 9}
_HOURS |= {"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "est": -5, "edt": -4, "cdt": -5}
_HOURS |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
"""CST, IST and BST are left out, since each stands for several zones."""

_STEP = 15 * 60 * 10**6
"""Offsets are looked up once for each quarter of an hour, since clocks change only on those."""


class Zoned(NamedTuple):
    """Unix times that were converted from a local clock."""

    times: NDArray[np.int64]
    doubtful: NDArray[np.bool_]
    """Marks the times in the hour that comes twice, where the rows' order does not say which is
    meant."""


def written_zone(name: str) -> tzinfo | None:
    """Returns the zone for a lower-case name that follows a time, or None if it is unclear."""
    if name in _HOURS:
        return find_zone(f"{_HOURS[name]:+}")
    return find_zone(name) if "/" in name else None


def from_local(local: NDArray[np.int64], zone: tzinfo) -> Zoned:
    """Converts local times in a zone to Unix time.

    In the hour that comes twice, the rows after the step back in time belong to its second pass.
    """
    if (fixed := zone.utcoffset(None)) is not None:
        return Zoned(local - fixed // timedelta(microseconds=1), np.zeros(len(local), np.bool_))
    steps, step_of = np.unique(local // _STEP, return_inverse=True)
    offsets = np.array([[_offset(step, zone, fold) for fold in (0, 1)] for step in steps.tolist()])
    first, second = offsets.reshape(-1, 2)[step_of].T
    times, doubtful = local - first, first > second
    rows = np.flatnonzero(doubtful)
    for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1):
        back = np.flatnonzero(np.diff(local[run]) < 0)
        if len(back) == 1:
            later = run[back[0] + 1 :]
            times[later] = local[later] - second[later]
            doubtful[run] = False
    return Zoned(times, doubtful)


def _offset(step: int, zone: tzinfo, fold: int) -> int:
    clock = datetime(1970, 1, 1) + timedelta(microseconds=step * _STEP)
    offset = clock.replace(tzinfo=zone, fold=fold).utcoffset() or timedelta()
    return offset // timedelta(microseconds=1)
