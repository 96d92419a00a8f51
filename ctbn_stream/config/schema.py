"""Converts plain YAML values to the sections' dataclasses and back, led by their type hints."""

import dataclasses
import difflib
import math
import types
import typing
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from ctbn_stream.config.values import Range, Text
from ctbn_stream.errors import InputError

_UNIONS = (typing.Union, types.UnionType)
_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def hints(section: Any) -> dict[str, Any]:
    """Returns the type of each field of a section, with its `Annotated` marks."""
    return typing.get_type_hints(section, include_extras=True)


def convert(value: Any, kind: Any, key: str = "") -> Any:
    """Converts `value` to a `kind`, or raises an `InputError` that names the dotted `key`."""
    try:
        return _convert(value, kind, key)
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise InputError(f"{key or 'configuration'}: {error}") from None


def _convert(value: Any, kind: Any, key: str) -> Any:
    origin, args = typing.get_origin(kind), typing.get_args(kind)
    if origin is Annotated:
        text = next((mark for mark in args if isinstance(mark, Text)), None)
        result = text.parse(value) if text else _convert(value, args[0], key)
        for mark in args:
            if isinstance(mark, Range):
                mark.check(result)
        return result
    if origin in _UNIONS:
        return _first_that_fits(value, args, key)
    if origin is Literal:
        if str(value).strip().lower() not in args:
            raise ValueError(f"{value!r} is not one of: {', '.join(args)}")
        return str(value).strip().lower()
    if origin is tuple:
        items = [] if value is None else value if isinstance(value, list | tuple) else [value]
        return tuple(convert(item, args[0], f"{key}[{i}]") for i, item in enumerate(items))
    if origin is dict:
        entries = _mapping(value).items()
        return {convert(k, str, key): convert(v, args[1], f"{key}.{k}") for k, v in entries}
    if dataclasses.is_dataclass(kind):
        return _section(value, kind, key)
    return value if kind is Any else _scalar(value, kind)


def _first_that_fits(value: Any, kinds: tuple[Any, ...], key: str) -> Any:
    if value is None and types.NoneType in kinds:
        return None
    *others, last = (kind for kind in kinds if kind is not types.NoneType)
    for kind in others:
        try:
            return _convert(value, kind, key)
        except ValueError:
            continue
    return _convert(value, last, key)


def _mapping(value: Any) -> Mapping[Any, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise ValueError(f"expected keys and values, not a {type(value).__name__}")
    return value or {}


def _scalar(value: Any, kind: type) -> Any:
    if value is None:
        raise ValueError("needs a value")
    if isinstance(value, Mapping | list | tuple):
        raise ValueError(f"expected a single value, not a {type(value).__name__}")
    if kind is str:
        return str(value).lower() if isinstance(value, bool) else str(value)
    if kind is bool:
        if str(value).lower() not in _SWITCHES:
            raise ValueError(f"{value!r} is neither true nor false")
        return _SWITCHES[str(value).lower()]
    try:
        number = float(str(value))
    except ValueError:
        number = math.nan
    if not math.isfinite(number) or (kind is int and not number.is_integer()):
        raise ValueError(f"{value!r} is not a {'whole ' if kind is int else ''}number")
    return kind(number)


def _section(value: Any, kind: Any, key: str) -> Any:
    known, prefix = hints(kind), f"{key}." if key else ""
    given = {}
    for name, item in _mapping(value).items():
        if name not in known:
            raise InputError(_unknown_key(str(name), kind, prefix))
        given[name] = convert(item, known[name], f"{prefix}{name}")
    for field in dataclasses.fields(kind):
        if field.default is field.default_factory and field.name not in given:  # Both MISSING.
            raise InputError(f"{prefix}{field.name} is required")
    return kind(**given)


def _unknown_key(name: str, kind: Any, prefix: str) -> str:
    candidates = {key: key for key in _keys(kind)}
    candidates = {key.rpartition(".")[2]: key for key in candidates} | candidates
    nearest = difflib.get_close_matches(name.lower(), candidates, n=1, cutoff=0.5)
    if nearest:
        return f"unknown key {prefix}{name}: did you mean {prefix}{candidates[nearest[0]]}?"
    return f"unknown key {prefix}{name}: the keys there are {', '.join(hints(kind))}"


def _keys(kind: Any) -> Iterator[str]:
    for name, inner in hints(kind).items():
        yield name
        if dataclasses.is_dataclass(inner):
            yield from (f"{name}.{key}" for key in _keys(inner))


def plain(value: Any, kind: Any = None) -> Any:
    """Converts settings back to plain values for YAML or JSON. It is the inverse of `convert`."""
    origin, args = typing.get_origin(kind), typing.get_args(kind)
    if text := next((mark for mark in args if isinstance(mark, Text)), None):
        return text.write(value)
    if dataclasses.is_dataclass(value):
        return {name: plain(getattr(value, name), k) for name, k in hints(type(value)).items()}
    if isinstance(value, tuple):
        return [plain(item, args[0] if origin is tuple else None) for item in value]
    if isinstance(value, dict):
        return {k: plain(v, args[1] if origin is dict else None) for k, v in value.items()}
    if value is None:
        return None
    if origin in _UNIONS:
        if any(typing.get_origin(k) is Literal and value in typing.get_args(k) for k in args):
            return value
        return plain(value, next((k for k in args if typing.get_origin(k) is Annotated), None))
    return value
