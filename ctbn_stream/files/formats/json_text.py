"""JSON text to objects: a line at a time, or from one document in any of its usual shapes."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ctbn_stream.config.events import Limits
from ctbn_stream.events.parsing import values_in
from ctbn_stream.events.rejection import EventError, quoted
from ctbn_stream.files.formats.text import Block
from ctbn_stream.files.report import Report

Record = tuple[int, Any]
"""A row's number, and its value."""

_PREAMBLE = re.compile(rb"(?:\s*(?://|#|```)[^\n]*\n){0,50}\s*")
_OPENING = re.compile(rb'\{\s*["}]|\[\s*[{\]]')
_SPACE = re.compile(r"(?:\s+|(?://|#|```)[^\n]*)*")
_HEAD = 2**18
_SCALARS = (str, int, float, bool, type(None))


def json_kind(head: bytes) -> str | None:
    """`lines`, `document`, or None for what is not JSON. The first line may be damaged."""
    start = _PREAMBLE.match(head)
    assert start
    text = head[start.end() : start.end() + _HEAD]
    lines = [line.strip() for line in text.split(b"\n", 200)[:200] if line.strip()]
    whole = sum(_is_json(line) for line in lines)
    if not _OPENING.match(text):
        return "lines" if whole and 2 * whole >= len(lines) else None
    # A document's lines can be whole objects too, but they follow a bracket or a comma.
    continues = lines[0].endswith((b"{", b"[", b","))
    return "lines" if whole and len(lines) > 1 and not continues else "document"


def _is_json(line: bytes) -> bool:
    if not _OPENING.match(line) or not line.endswith((b"}", b"]")):
        return False
    try:
        json.loads(line.decode(errors="replace"))
    except (ValueError, RecursionError):
        return False
    return True


def records_in_lines(blocks: Iterable[Block], limits: Limits) -> Iterator[Record]:
    for block in blocks:
        for number, line in enumerate(block.data.split(b"\n"), block.first):
            if line.strip():
                yield from ((number, value) for value in values_in(line, limits))


def parse_document(text: str, report: Report) -> Any:
    """Several values in a row, as `jq` prints them, are a list."""
    decoder, values, end = json.JSONDecoder(), [], 0
    try:
        while (space := _SPACE.match(text, end)) and space.end() < len(text):
            value, end = decoder.raw_decode(text, space.end())
            values.append(value)
    except json.JSONDecodeError as error:
        problem = f"not valid JSON: {error.msg.removesuffix(' at')} at column {error.colno}"
        raise report.error(problem, error.lineno) from None
    except RecursionError:
        raise report.error("nested too deeply, far past limits.nesting") from None
    except ValueError:
        raise report.error("not valid JSON: a number has thousands of digits") from None
    if len(values) == 1:
        return values[0]
    return [item for value in values for item in (value if isinstance(value, list) else [value])]


def rows_of(document: Any, report: Report) -> list[Any]:
    """From a list of objects, an object around one, or what pandas' `to_json` writes."""
    if not isinstance(document, dict):
        return list(document)
    if "format" in document and "variables" in document:
        raise report.error("it is a model, and not events")
    header, data = document.get("columns"), document.get("data")
    if isinstance(header, list) and isinstance(data, list):
        index = document.get("index")
        rows = [
            dict(zip(map(str, header), row, strict=True))
            if isinstance(row, list) and len(row) == len(header)
            else row
            for row in data
        ]
        return _indexed(index, rows) if isinstance(index, list) else rows
    lists = [v for v in document.values() if isinstance(v, list) and v and isinstance(v[0], dict)]
    if len(lists) == 1:
        return lists[0]
    parts = list(document.values())
    if parts and all(isinstance(part, list) and len(part) == len(parts[0]) for part in parts):
        return [dict(zip(document, row, strict=True)) for row in zip(*parts, strict=True)]
    if parts and all(isinstance(part, dict) and part.keys() == parts[0].keys() for part in parts):
        if all(key[:1].isdigit() for key in parts[0]):
            columns = document.items()
            return _indexed(parts[0], [{k: part[i] for k, part in columns} for i in parts[0]])
        return _indexed(document, parts)
    return [document]


def _indexed(index: Iterable[Any], rows: list[Any]) -> list[Any]:
    keys = iter(index)
    return [{"index": next(keys, None), **row} if isinstance(row, dict) else row for row in rows]


def flattened(value: Any, limits: Limits) -> dict[str, str]:
    """An object's cells as text, by dotted path. Raises an `EventError`."""
    if isinstance(value, EventError):
        raise value
    if not isinstance(value, dict):
        raise EventError("not_an_event", f"a row is a JSON object, not {quoted(value)}")
    cells: dict[str, str] = {}
    _flatten(value, "", cells, limits.nesting)
    return cells


def _flatten(node: Mapping[str, Any], path: str, cells: dict[str, str], depth: int) -> None:
    if not depth:
        raise EventError("too_deep", "nested too deeply, past limits.nesting")
    for key, value in node.items():
        if isinstance(value, dict):
            _flatten(value, f"{path}{key}.", cells, depth - 1)
        elif isinstance(value, _SCALARS):
            text = "" if value is None else str(value)
            if not (text.isascii() and key.isascii()):
                try:
                    (key + text).encode()
                except UnicodeError:
                    raise EventError("bad_name", f"{quoted(text)} is not valid UTF-8") from None
            cells[path + key] = text
