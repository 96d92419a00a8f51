"""Reads one event. This is what the format means; the scanner is only a faster way to it."""

import math
from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from ctbn_stream.config.events import Events, Threshold
from ctbn_stream.events.levels import is_decimal, labels
from ctbn_stream.events.names import LimitError, Names, system_name
from ctbn_stream.events.parsing import Number
from ctbn_stream.events.rejection import EventError, quoted
from ctbn_stream.events.times import INVALID, parse_time

_ABSENT: Any = object()
_LONGEST_INTEGER = 80


class Row(NamedTuple):
    time: int
    entity: int
    variable: int
    state: int
    hold: int
    value: float


class Reader:
    def __init__(self, settings: Events, names: Names) -> None:
        self._settings = settings
        self._names = names
        self._thresholds: dict[str, Threshold | None] = {}
        """Of admitted variables only, which bounds it."""

    def read(self, event: Any, record_time: int = INVALID) -> Row:
        """`record_time` is for an event with no time of its own. Raises an `EventError`."""
        if not isinstance(event, dict | Mapping):
            raise EventError("not_an_event", f"an event is a JSON object, not {quoted(event)}")
        fields, names = self._settings.fields, self._names
        variable, value = _find(event, fields.variable), _find(event, fields.state)
        time, entity = _find(event, fields.time), _find(event, fields.entity)
        if variable is _ABSENT or variable is None:
            raise _missing("variable", fields.variable, event)
        if value is _ABSENT:
            raise _missing("state", fields.state, event)
        if time is not _ABSENT and time is not None:
            time = parse_time(time)
        elif (time := record_time) == INVALID:
            raise _missing("time", fields.time, event)
        entity = "" if entity is _ABSENT or entity is None else _name("entity", entity)
        variable = _name("variable", variable)
        if not variable:
            raise EventError("bad_name", "the variable's name is empty")
        if self._settings.scope == "system":
            entity, variable = "", system_name(entity, variable)

        threshold = self._thresholds.get(variable, _ABSENT)
        is_new = threshold is _ABSENT
        if is_new:
            names.check(entity, variable, ())
            threshold = self._settings.threshold(variable)
        state, hold, number = _state(value, variable, threshold)
        levels = threshold.states if threshold and is_new else ()
        try:
            names.check(entity, variable, levels if state in levels else (*levels, state))
        except LimitError as error:
            # Whole numbers are labels until there are too many of them to be anything but numbers.
            if error.reason != "too_many_states" or threshold or not is_decimal(state):
                raise
            state, hold, number = None, None, float(value)

        v = names.variable(variable)
        if is_new:
            self._thresholds[variable] = threshold
            for level in levels:
                names.state(v, level)
        return Row(
            time, names.entity(entity), v, names.state(v, state), names.state(v, hold), number
        )


def _find(event: Mapping[str, Any], path: str) -> Any:
    """Keys may hold dots themselves, so `a.b` finds both {"a.b": 1} and {"a": {"b": 1}}."""
    found = event.get(path, _ABSENT)
    dot = len(path)
    while found is _ABSENT and (dot := path.rfind(".", 0, dot)) >= 0:
        if isinstance(inner := event.get(path[:dot]), Mapping):
            found = _find(inner, path[dot + 1 :])
    return found


def _missing(field: str, path: str, event: Mapping[str, Any]) -> EventError:
    keys = ", ".join(quoted(key) for key, _ in zip(event, range(8), strict=False))
    return EventError(
        "missing_field",
        f"no {field} at {path!r} (events.fields.{field}); the event's keys are: {keys or 'none'}",
    )


def _name(kind: str, value: Any) -> str:
    name = _label(value)
    if name is None:
        raise EventError("bad_name", f"the {kind} is {_shown(value)}, not a string or an integer")
    if not _is_unicode(name):
        raise EventError("bad_name", f"the {kind} {quoted(name)} is not valid UTF-8")
    return name


def _state(
    value: Any, variable: str, threshold: Threshold | None
) -> tuple[str | None, str | None, float]:
    """Returns the state and the hold, or else the number that is still to be cut."""
    if value is None:
        return None, None, math.nan
    is_text = isinstance(value, str) and not isinstance(value, Number)
    if threshold and not (is_text and value in threshold.states):
        number = _number(value)
        if number is not None:
            return *labels(threshold, number), math.nan
    label = _label(value)
    if label is not None and _is_unicode(label):
        return label, label, math.nan
    if label is None and (number := _number(value)) is not None and math.isfinite(number):
        return None, None, number
    about = f"the state of {quoted(variable)} is {_shown(value)}"
    if label is not None:
        raise EventError("bad_state", f"{about}, which is not valid UTF-8")
    raise EventError("bad_state", f"{about}, not a string, a number, a boolean or null")


def _label(value: Any) -> str | None:
    """One spelling for 1, 1.0 and "1". None for what cannot be a label."""
    if type(value) is str:
        return value
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, int | Integral):
        return str(int(value)) if abs(int(value)) < 10**_LONGEST_INTEGER else None
    if isinstance(value, Number | Real | Decimal):
        try:
            number = Decimal(str(value))
        except InvalidOperation:
            return None
        short = number.is_finite() and number.adjusted() < _LONGEST_INTEGER
        return str(int(number)) if short and number == number.to_integral_value() else None
    return str(value) if isinstance(value, str) else None


def _number(value: Any) -> float | None:
    if isinstance(value, bool) or not isinstance(value, str | Real | Decimal):
        return None
    try:
        return float(value)
    except OverflowError:
        return -math.inf if value < 0 else math.inf  # type: ignore[operator]
    except ValueError:
        return None


def _shown(value: Any) -> str:
    return quoted(value).strip("'") if isinstance(value, Number) else quoted(value)


def _is_unicode(text: str) -> bool:
    """Bad bytes and lone surrogates would break every format that a name is written to."""
    return text.isascii() or text.encode(errors="replace").decode() == text
