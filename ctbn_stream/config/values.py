"""The kinds of value that a setting can hold, and how a section declares its settings."""

import math
import re
from collections.abc import Callable
from dataclasses import MISSING, field
from typing import Annotated, Any

_SECONDS = {"w": 604800, "d": 86400, "h": 3600, "m": 60, "s": 1, "ms": 1e-3, "us": 1e-6}
_BYTES = {"b": 1, "kb": 10**3, "mb": 10**6, "gb": 10**9, "k": 10**3, "m": 10**6, "g": 10**9}
_BYTES |= {f"{unit}i{b}": 1024 ** (i + 1) for i, unit in enumerate("kmg") for b in ("", "b")}
_NUMBER = r"(\d+\.?\d*(?:e[+-]?\d+)?|\.\d+)"
_TERM = re.compile(rf"{_NUMBER}\s*(ms|us|[wdhms])\s*")
_LONGEST = 1000 * 365 * 86400


def setting(default: Any, doc: str) -> Any:
    """Declares a setting. `doc` is its text in `config/default.yaml` and in the manual."""
    if callable(default):
        return field(default_factory=default, metadata={"doc": doc})
    return field(default=default, metadata={"doc": doc})


def required(doc: str) -> Any:
    """Declares a setting that has no default."""
    return field(default=MISSING, metadata={"doc": doc})


def parse_duration(value: object) -> float:
    """Returns the seconds that a number, or text such as `15m`, stands for.

    >>> parse_duration("1h30m")
    5400.0
    """
    text = str(value).strip().lower()
    if len(text) < 64 and re.fullmatch(_NUMBER, text):
        seconds = float(text)
    elif 0 < len(text) < 64 and not _TERM.sub("", text):
        seconds = float(sum(float(n) * _SECONDS[unit] for n, unit in _TERM.findall(text)))
    else:
        raise ValueError(f"{value!r} is not a duration: write seconds, or text such as 15m or 7d")
    if seconds > _LONGEST:
        raise ValueError(f"{value!r} is longer than 1000 years")
    return seconds


def format_duration(seconds: float) -> str:
    """Returns the shortest exact text that `parse_duration` reads back.

    >>> format_duration(5400)
    '90m'
    """
    for unit in "dhm":
        if seconds and seconds % _SECONDS[unit] == 0:
            return f"{int(seconds // _SECONDS[unit])}{unit}"
    return f"{seconds:.15g}s"


def parse_size(value: object) -> int:
    """Returns the bytes that a number, or text such as `512MiB`, stands for."""
    match = re.fullmatch(r"(\d{1,18}(?:\.\d*)?)\s*([a-z]*)", str(value).strip().lower())
    if not match or (match[2] or "b") not in _BYTES:
        raise ValueError(f"{value!r} is not a size: write bytes, or text such as 512MiB or 2GiB")
    return int(float(match[1]) * _BYTES[match[2] or "b"])


def format_size(size: int) -> str:
    """Returns the shortest exact text that `parse_size` reads back."""
    for unit in ("GiB", "MiB", "KiB"):
        if size and size % _BYTES[unit.lower()] == 0:
            return f"{size // _BYTES[unit.lower()]}{unit}"
    return str(size)


class Text:
    """Marks a type that is written as text: how to read it, and how to write it back."""

    def __init__(self, parse: Callable[[Any], Any], write: Callable[[Any], object]) -> None:
        self.parse = parse
        self.write = write


class Range:
    """Marks a number's bounds. `low` and `high` are allowed; `above` is not."""

    def __init__(
        self, low: float = -math.inf, high: float = math.inf, *, above: float = -math.inf
    ) -> None:
        self.low, self.high, self.above = low, high, above

    def check(self, value: float) -> None:
        if value <= self.above:
            raise ValueError(f"must be more than {self.above:g}, not {value:g}")
        if value < self.low:
            raise ValueError(f"must be at least {self.low:g}, not {value:g}")
        if value > self.high:
            raise ValueError(f"must be at most {self.high:g}, not {value:g}")


def as_tuple(names: str | tuple[str, ...] | None) -> tuple[str, ...]:
    """Returns the items of a setting that takes one name or a list."""
    return (names,) if isinstance(names, str) else names or ()


def micros(seconds: float) -> int:
    """Converts seconds to whole microseconds, the unit of all time in the core."""
    return round(seconds * 1_000_000)


Duration = Annotated[float, Text(parse_duration, format_duration)]
PositiveDuration = Annotated[Duration, Range(1e-6)]
Size = Annotated[int, Text(parse_size, format_size)]
