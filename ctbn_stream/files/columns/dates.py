"""Dates in their usual spellings, a whole column at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ctbn_stream.errors import InputError
from ctbn_stream.events.times import INVALID
from ctbn_stream.files.table import Mask, mask

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_REWRITES = [
    (r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", ""),
    # As `date` prints it, with the year last.
    (r"^([a-z]+ +\d+) (\d+:[\d:.]+(?: [ap]m)?(?: [a-z]+| [+-]\d+)?) (\d{4})$", r"\1 \3 \2"),
    (r"^(\d{4})(\d\d)(\d\d)[t _-]?(\d\d):?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    (r"^(\d{4})(\d\d)(\d\d)[t _-]?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5"),
    (r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3"),
]
_DATE = (
    r"^(?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?(?P<gap>[-/. ]+)(?P<b>\d{1,2}|[a-z]{3,9})"
    r"(?:st|nd|rd|th)?[-/., ]+(?P<c>\d{1,4})\.?"
    r"(?:(?:[t_:, @-]+| at )(?P<hour>\d\d?)[:.](?P<minute>\d\d)"
    r"(?:[:.](?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)? ?(?P<half>[ap]\.?m\.?)?)?"
    r" ?(?:(?:utc|gmt)?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?: [a-z]+| ?[(\[].*)?"
    r"|(?P<zone>[a-z][a-z_/]*))?$"
)


class Dates(NamedTuple):
    local: NDArray[np.int64]
    """Microseconds on the clock that the text shows, less its offset from UTC. Or `INVALID`."""
    has_offset: Mask
    zones: pa.Array
    """The name of a zone in lower case, where there is one in place of an offset."""


def parse_dates(texts: pa.Array, order: str, refuse: Callable[[int, str], InputError]) -> Dates:
    """`refuse` makes the error for a row whose order of day and month is open."""
    texts = pc.utf8_lower(pc.replace_substring_regex(texts, r"[\s\x{a0}\x{202f}]+", " "))
    for pattern, replacement in _REWRITES:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    found = pc.extract_regex(texts, _DATE)
    parts = {
        field.name: cells.fill_null("")
        for field, cells in zip(found.type, found.flatten(), strict=True)
    }
    year, month, day = _calendar(parts, mask(found.is_valid()), order, refuse)
    hour, minute, second, zone_hours, zone_minutes = (
        _integers(parts[name]) for name in ("hour", "minute", "second", "hours", "minutes")
    )
    am, pm = (mask(pc.starts_with(parts["half"], letter)) for letter in "ap")
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (year >= 1900)
    valid &= (minute < 60) & (second <= 60) & (zone_hours < 24) & (zone_minutes < 60)
    valid &= np.where(am | pm, hour <= 12, hour * 3600 + minute * 60 + second <= 86400)
    hour = np.where(am | pm, hour % 12 + 12 * pm, hour)

    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    valid &= days.astype("datetime64[M]") == months
    offset = (zone_hours * 60 + zone_minutes) * np.where(mask(pc.equal(parts["sign"], "-")), -1, 1)
    seconds = ((days.astype(np.int64) * 24 + hour) * 60 + minute - offset) * 60 + second
    fraction = pc.utf8_rpad(pc.utf8_slice_codeunits(parts["fraction"], 0, 7), 7, "0")
    times = np.where(valid, seconds * 10**6 + (_integers(fraction) + 5) // 10, INVALID)
    return Dates(times, mask(pc.not_equal(parts["sign"], "")), parts["zone"])


def _calendar(
    parts: dict[str, pa.Array], found: Mask, order: str, refuse: Callable[[int, str], InputError]
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    a, b, c = (_integers(parts[name]) for name in "abc")
    named_a, named_b = _month_numbers(parts["a"]), _month_numbers(parts["b"])
    a, b = a + named_a, b + named_b
    short_a, short_c = (mask(pc.less_equal(pc.utf8_length(parts[name]), 2)) for name in "ac")
    year_first = (a > 31) | (~short_a & (named_a == 0))
    year_first |= (order == "ymd") & (c <= 31) & (named_a == 0)
    numeric = found & ~year_first & (named_a == 0) & (named_b == 0) & (a > 0) & (b > 0)
    month_first = named_a > 0
    if order == "mdy":
        month_first |= numeric
    elif order != "dmy" and numeric.any():
        dotted = mask(pc.starts_with(parts["gap"], "."))
        month_first |= numeric & _month_comes_first(a, b, numeric, dotted, refuse)
    year = np.where(year_first, a, c)
    year = np.where(
        np.where(year_first, short_a, short_c), year + np.where(year < 69, 2000, 1900), year
    )
    return year, np.where(month_first, a, b), np.select([year_first, month_first], [c, b], a)


def _month_comes_first(
    a: NDArray[np.int64],
    b: NDArray[np.int64],
    numeric: Mask,
    dotted: Mask,
    refuse: Callable[[int, str], InputError],
) -> bool:
    day_first = numeric & (a > 12) & (b <= 12)
    month_first = numeric & (b > 12) & (b <= 31) & (a <= 12)
    either = numeric & (a <= 12) & (b <= 12) & (a != b)
    if day_first.any() and month_first.any():
        row = max(int(day_first.argmax()), int(month_first.argmax()))
        raise refuse(row, "has day and month in another order than the dates before it")
    # Nobody puts the month first in a date with dots.
    if not day_first.any() and not month_first.any() and (either & ~dotted).any():
        raise refuse(int((either & ~dotted).argmax()), "may have the day or the month first")
    return bool(month_first.any())


def _integers(texts: pa.Array) -> NDArray[np.int64]:
    """0 for all that is not digits."""
    digits = pc.if_else(pc.ascii_is_decimal(texts), texts, pa.scalar("0", texts.type))
    return np.asarray(digits.cast(pa.int64()).to_numpy())


def _month_numbers(texts: pa.Array) -> NDArray[np.int64]:
    index = pc.index_in(pc.utf8_slice_codeunits(texts, 0, 3), pa.array(_MONTHS, texts.type))
    return np.asarray(index.fill_null(-1).to_numpy(), np.int64) + 1
