"""Finds the separator and the header of a CSV file, under whatever titles stand above it."""

import csv
import re
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

from ctbn_stream.config import Config
from ctbn_stream.files.columns.roles import looks_like_date, names_a_time
from ctbn_stream.files.report import Report

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
SEARCHED_LINES = 200


class Header(NamedTuple):
    separator: str
    names: list[str]
    lines: int
    """How many lines it and all above it take."""


class _Candidate(NamedTuple):
    merits: tuple[int, ...]
    separator: str
    cells: list[str]
    lines: int


def find_header(lines: list[str], config: Config, report: Report) -> Header:
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t ]*\n?', lines[0], re.IGNORECASE)
    if declared and (not declared[1].isascii() or declared[1] in '"\0'):
        raise report.error(f"{declared[1]!r} cannot be the separator", 1)
    candidates = [
        candidate
        for separator in (declared[1] if declared else SEPARATORS)
        for candidate in _candidates(lines, separator, config)
    ]
    if not candidates:
        raise report.error(
            "found no header with columns that are separated by commas, semicolons, tabs or bars"
        )
    _, separator, cells, end = max(candidates, key=lambda candidate: candidate.merits)
    if any(map(looks_like_date, cells)) and not any(names_a_time(c, config) for c in cells):
        raise report.error(
            "this looks like data, and the file needs a header above it, such as "
            "time,entity,variable,state",
            end,
        )
    if len(cells) > config.limits.variables + 64:
        raise report.error(
            f"{len(cells):,} columns, and limits.variables is {config.limits.variables}", end
        )
    if any(line.strip() for line in lines[bool(declared) : end - 1]):
        report.notes.append(f"the header is line {end}, and what is above it is skipped")
    cells[0] = re.sub(r"^#\s*", "", cells[0])
    return Header(separator, _distinct(cells, report), end)


def _candidates(lines: list[str], separator: str, config: Config) -> list[_Candidate]:
    reader, rows = csv.reader(lines, delimiter=separator, skipinitialspace=True), []
    with suppress(csv.Error):
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                rows.append((reader.line_num, cells))
    widths = Counter(_width(cells) for _, cells in rows if _width(cells) > 1)
    if not widths:
        return []
    usual = max(widths, key=lambda width: (widths[width], width))
    found = []
    for end, cells in rows:
        if _width(cells) > 1:
            filled = sum(map(bool, cells))
            fits = _width(cells) >= usual and 2 * filled >= usual
            named = any(names_a_time(cell, config) for cell in cells[:100])
            wordy = not any(map(looks_like_date, cells[:100]))
            merits = (named and wordy and 2 * filled >= usual, fits, usual, -end)
            found.append(_Candidate(merits, separator, cells, end))
    return found


def _width(cells: list[str]) -> int:
    return next((len(cells) - i for i, cell in enumerate(reversed(cells)) if cell), 0)


def _distinct(cells: list[str], report: Report) -> list[str]:
    names: dict[str, None] = {}
    for number, cell in enumerate(cells, 1):
        name = cell or f"column {number}"
        if name in names:
            name = f"{name} (column {number})"
            report.warnings.append(f"two columns are called {cell!r}: the second is now {name!r}")
        names[name] = None
    return list(names)
