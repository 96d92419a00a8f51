"""Reads `model.calls`: the components that are known to call each other."""

import csv
from collections.abc import Iterator
from typing import Any

Calls = tuple[tuple[str, str], ...]
"""Pairs of a caller and its callee, sorted."""

_LARGEST_FILE = 2**24
_COLUMNS = ("caller", "callee")


def parse_calls(value: Any) -> Calls:
    """Takes the path of a CSV file, or a list of `caller -> callee`.

    >>> parse_calls(["web -> db", {"caller": "cart", "callee": "db"}])
    (('cart', 'db'), ('web', 'db'))
    """
    listed = value is None or isinstance(value, list | tuple)
    pairs = map(_pair, value or ()) if listed else _pairs_in_file(str(value))
    return tuple(sorted({(caller, callee) for caller, callee in pairs if caller != callee}))


def write_calls(calls: Calls) -> list[list[str]] | None:
    """Returns the calls as plain lists for YAML, or None if there are none."""
    return [list(pair) for pair in calls] or None


def _pair(item: Any) -> tuple[str, str]:
    ends = item
    if isinstance(item, dict) and set(item) == set(_COLUMNS):
        ends = [item[column] for column in _COLUMNS]
    elif isinstance(item, str):
        ends = [end.strip() for end in item.split("->")]
    if not isinstance(ends, list | tuple) or len(ends) != 2 or not all(map(str, ends)):
        raise ValueError(f"{item!r} is not a call: write 'caller -> callee'")
    return str(ends[0]), str(ends[1])


def _pairs_in_file(path: str) -> Iterator[tuple[str, str]]:
    lines = _text_of(path).splitlines()
    for start, line in enumerate(lines[:20]):  # A title may stand above the header.
        for separator in ",;\t":
            header = [cell.strip(' "').lower() for cell in line.split(separator)]
            if not set(_COLUMNS) <= set(header):
                continue
            rows = csv.reader(lines[start + 1 :], delimiter=separator, skipinitialspace=True)
            try:
                for row in rows:
                    cells = dict(zip(header, map(str.strip, row), strict=False))
                    if cells.get("caller") and cells.get("callee"):
                        yield cells["caller"], cells["callee"]
                    elif any(cells.values()):
                        raise csv.Error("it needs both a caller and a callee")
            except csv.Error as error:
                raise ValueError(f"{path}, line {start + 1 + rows.line_num}: {error}") from None
            return
    raise ValueError(f"{path} needs a header with the columns caller and callee")


def _text_of(path: str) -> str:
    try:
        with open(path, "rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > _LARGEST_FILE:
        raise ValueError(f"{path} is larger than 16 MiB, the limit for a list of calls")
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeError:
        raise ValueError(f"{path} is not UTF-8: save it as UTF-8") from None
