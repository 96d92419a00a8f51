"""Parses times to whole microseconds. Finer digits are rounded to the nearest."""

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from numbers import Integral, Real

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.events.dates import parse_date
from ctbn_stream.events.rejection import EventError, quoted

EARLIEST = -2_208_988_800 * 10**6
"""The year 1900."""
LATEST = 10**17 - 1
"""The year 5138, where seconds end and milliseconds begin. Sums of such times fit in int64."""
INVALID = -(2**63)
"""Marks an item of an array that is not a time."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DECIMAL = re.compile(r"([+-]?)(\d{1,40})(?:\.(\d{0,40}))?(?:[eE]([+-]?\d{1,3}))?", re.ASCII)


def parse_time(value: object) -> int:
    """Reads a date (UTC if it has no zone), a datetime, or a Unix time whose size tells its unit.

    >>> parse_time("2023-11-14T23:13:20.25+01:00"), parse_time(1700000000250)
    (1700000000250000, 1700000000250000)
    """
    time = None
    if isinstance(value, str | Decimal):
        time = _from_text(str(value).strip())
    elif isinstance(value, datetime):
        if value == value:  # pandas' NaT is a datetime.
            aware = value if value.tzinfo else value.replace(tzinfo=UTC)
            time = (aware - _EPOCH) // timedelta(microseconds=1)
    elif isinstance(value, np.datetime64):
        time = int(value.astype("datetime64[us]").astype(np.int64))
    elif isinstance(value, int | Integral):
        time = None if isinstance(value, bool) else _from_ratio(int(value), 1)
    elif isinstance(value, Real):
        time = _from_text(repr(float(value)))
    if time is None:
        raise EventError(
            "bad_time",
            f"the time is {quoted(value)}: write RFC 3339, such as 2024-03-01T12:00:00Z, "
            "or Unix time",
        )
    if not EARLIEST <= time <= LATEST:
        raise EventError("bad_time", f"the time {quoted(value)} is not in the years 1900 to 5138")
    return time


def from_numbers(values: NDArray[np.number]) -> NDArray[np.int64]:
    """Applies `parse_time` to an array of numbers, with `INVALID` for what is not a time."""
    fits = np.abs(values.astype(np.float64)) < 9.2e18
    values = np.where(fits, values, 0)
    whole = np.abs(values.astype(np.int64))
    scale = np.select([whole < 10**11, whole < 10**14], [10**6, 10**3], 1)
    times = np.where(whole < 10**17, whole * scale, (whole + 500) // 1000)
    if values.dtype.kind == "f":
        # Scaling the whole number at once would lose its last digit.
        times += np.floor(np.abs(values.astype(np.float64)) % 1 * scale + 0.5).astype(np.int64)
    times = np.where(values < 0, -times, times)
    return np.where(fits & (times >= EARLIEST) & (times <= LATEST), times, INVALID)


def shown_time(micros: int) -> str:
    """Returns a time as a message shows it, to the second."""
    return f"{_EPOCH + timedelta(microseconds=int(micros)):%Y-%m-%dT%H:%M:%SZ}"


def _from_text(text: str) -> int | None:
    if match := _DECIMAL.fullmatch(text):
        sign, whole, fraction, exponent = match.groups("")
        digits, power = int(sign + whole + fraction), int(exponent or 0) - len(fraction)
        return _from_ratio(digits * 10 ** max(power, 0), 10 ** max(-power, 0))
    return parse_date(text)


def _from_ratio(numerator: int, denominator: int) -> int:
    """Returns in microseconds a Unix time that is given as a fraction. Its size tells its unit."""
    if numerator < 0:
        return -_from_ratio(-numerator, denominator)
    whole = numerator // denominator
    nanos = 10**9 if whole < 10**11 else 10**6 if whole < 10**14 else 1000 if whole < 10**17 else 1
    return (numerator * nanos // denominator + 500) // 1000
