"""Parses JSON within the limits, so that one bad value costs as few events as possible."""

import json
from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from ctbn_stream.config.events import Limits
from ctbn_stream.config.values import format_size
from ctbn_stream.events.rejection import EventError


class Number(str):
    """A JSON number as it was written. A float would lose the last digits of a time."""

    __slots__ = ()


_strict = msgspec.json.Decoder(float_hook=Number).decode
_lenient = json.JSONDecoder(parse_float=Number, parse_int=Number, parse_constant=Number).decode


def values_in(message: bytes, limits: Limits) -> Iterator[Any]:
    """Yields each would-be event of a message that holds a value, an array or several lines.

    An `EventError` stands in for each part that cannot be read.
    """
    if len(message) > limits.message_size:
        yield EventError(
            "too_large",
            f"{len(message):,} bytes, and limits.message_size is "
            f"{format_size(limits.message_size)}",
        )
        return
    whole = _parse(message, limits)
    documents: Iterable[Any] = [whole]
    if isinstance(whole, EventError) and b"\n" in message.strip():
        lines = [line for line in map(bytes.strip, message.split(b"\n")) if line]
        # A broken document that is indented is one bad event, and not one for each line.
        if any(line.endswith((b"}", b"]")) and line.startswith((b"{", b"[")) for line in lines):
            documents = (_parse(line, limits) for line in lines)
    may_be_deep = message.count(b"{") + message.count(b"[") > limits.nesting
    for document in documents:
        for value in document if isinstance(document, list) else (document,):
            yield _too_deep(limits) if may_be_deep and _deeper(value, limits.nesting) else value


def _parse(data: bytes, limits: Limits) -> Any:
    try:
        try:
            return _strict(data)
        except ValueError:
            # NaN, a huge integer or broken Unicode should cost only the event that depends on it.
            return _lenient(data.removeprefix(BOM_UTF8).decode(errors="surrogateescape"))
    except RecursionError:
        return _too_deep(limits)
    except json.JSONDecodeError as error:
        if not data.strip():
            return EventError("invalid_json", "the message is empty")
        if b"\0" in data[:8]:
            return EventError("invalid_json", "not JSON in UTF-8: it is binary, or UTF-16")
        problem = error.msg.removesuffix(" at")
        return EventError("invalid_json", f"not valid JSON: {problem} at character {error.pos + 1}")


def _too_deep(limits: Limits) -> EventError:
    return EventError("too_deep", f"nested too deeply: limits.nesting is {limits.nesting}")


def _deeper(value: Any, limit: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return limit == 0 or any(_deeper(item, limit - 1) for item in inner)
