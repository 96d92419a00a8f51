"""Reads one event. This defines the format, and the scanner is only a faster way to read it."""

import math
from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from ctbn_stream.config.events import Events, Fields, Threshold
from ctbn_stream.config.values import as_tuple
from ctbn_stream.events.levels import is_decimal, labels
from ctbn_stream.events.names import COLOUR_CODE, LimitError, Names, joined_name, system_name
from ctbn_stream.events.parsing import Number
from ctbn_stream.events.rejection import EventError, quoted
from ctbn_stream.events.times import INVALID, parse_time

ABSENT: Any = object()
"""What `find` returns for a path that the event does not have."""
_LONGEST_INTEGER = 80


class Row(NamedTuple):
    """One event, with the fields of a `Batch`."""

    time: int
    entity: int
    variable: int
    state: int
    hold: int
    value: float


class Parts(NamedTuple):
    """What an event says, as JSON values that have not been checked."""

    time: Any
    entity: list[Any]
    """The values that are joined to make the entity's name."""
    variable: list[Any]
    state: Any


class Reader:
    """Checks events one at a time, and gives their names ids."""

    def __init__(self, settings: Events, names: Names) -> None:
        self._settings = settings
        self._names = names
        self._entity_paths = as_tuple(settings.fields.entity)
        self._variable_paths = as_tuple(settings.fields.variable)
        self._numeric: set[int] = set()
        self._thresholds: dict[str, Threshold | None] = {}
        """Each variable's threshold. Only variables with ids are cached, which bounds its size."""

    def read(self, event: Any, record_time: int = INVALID) -> Row:
        """Returns an event with ids for its names, or raises an `EventError`.

        `record_time` is used if the event has no time of its own.
        """
        names, parts = self._names, event if isinstance(event, Parts) else self._parts(event)
        time, value = parts.time, parts.state
        if time is not ABSENT and time is not None:
            time = parse_time(time)
        elif (time := record_time) == INVALID:
            keys = {} if isinstance(event, Parts) else event
            raise _missing("time", self._settings.fields.time, keys)
        entity, variable = _joined("entity", parts.entity), _joined("variable", parts.variable)
        if not variable:
            raise EventError("bad_name", "the variable's name is empty")
        if self._settings.scope == "system":
            entity, variable = "", system_name(entity, variable)

        threshold = self._thresholds.get(variable, ABSENT)
        is_new = threshold is ABSENT
        if is_new:
            names.check(entity, variable, ())
            threshold = self._settings.threshold(variable)
        state, hold, number = _state(value, variable, threshold)
        if not threshold and value is not None and state is None and not math.isfinite(number):
            self._check_not_a_number(variable, value)
        levels = threshold.states if threshold and is_new else ()
        try:
            names.check(entity, variable, levels if state in levels else (*levels, state))
        except LimitError as error:
            # Whole numbers are labels until there are too many of them to be anything but numbers.
            if error.reason != "too_many_states" or threshold or not is_decimal(state):
                raise
            state, hold, number = None, None, float(value)

        v = names.variable(variable)
        if math.isfinite(number):
            self._numeric.add(v)
        if is_new:
            self._thresholds[variable] = threshold
            for level in levels:
                names.state(v, level)
        return Row(
            time, names.entity(entity), v, names.state(v, state), names.state(v, hold), number
        )

    def _check_not_a_number(self, variable: str, value: Any) -> None:
        """NaN and infinity mean unknown among a variable's numbers, and are mistakes elsewhere.

        JSON has neither, so there they cannot be a variable's first report.
        """
        v = self._names.find_variable(variable)
        states = [] if v is None else self._names.states[v][self._names.initial_state + 1 :]
        is_numeric = v in self._numeric or any(map(is_decimal, states))
        if not is_numeric and (states or isinstance(value, Number)):
            about = f"the state of {quoted(variable)} is {_shown(value)}"
            raise EventError("bad_state", f"{about}, and it has reported no number")

    def _parts(self, event: Any) -> Parts:
        if not isinstance(event, dict | Mapping):
            raise EventError("not_an_event", f"an event is a JSON object, not {quoted(event)}")
        fields = self._settings.fields
        variable, state = _present(event, self._variable_paths), find(event, fields.state)
        if not variable:
            raise _missing("variable", self._variable_paths[-1], event)
        if state is ABSENT:
            raise _missing("state", fields.state, event)
        return Parts(find(event, fields.time), _present(event, self._entity_paths), variable, state)


def entity_of(value: Any, fields: Fields) -> str | None:
    """Returns the entity that a JSON value names, or None for an object that names none."""
    parts = _present(value, as_tuple(fields.entity)) if isinstance(value, Mapping) else [value]
    return _joined("entity", parts) if parts else None


def _present(event: Mapping[str, Any], paths: tuple[str, ...]) -> list[Any]:
    return [own for path in paths if (own := find(event, path)) is not ABSENT and own is not None]


def _joined(kind: str, values: list[Any]) -> str:
    if len(values) == 1:
        return _name(kind, values[0])
    return joined_name(_name(kind, value) for value in values)


def find(event: Mapping[str, Any], path: str) -> Any:
    """Returns the value at a dotted path, or `ABSENT`.

    Keys may hold dots themselves, so `a.b` finds both {"a.b": 1} and {"a": {"b": 1}}.
    """
    found = event.get(path, ABSENT)
    dot = len(path)
    while found is ABSENT and (dot := path.rfind(".", 0, dot)) >= 0:
        if isinstance(inner := event.get(path[:dot]), Mapping):
            found = find(inner, path[dot + 1 :])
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
    if label is None and (number := _number(value)) is not None:
        return None, None, number
    about = f"the state of {quoted(variable)} is {_shown(value)}"
    if label is not None:
        raise EventError("bad_state", f"{about}, which is not valid UTF-8")
    raise EventError("bad_state", f"{about}, not a string, a number, a boolean or null")


def _label(value: Any) -> str | None:
    """Returns a value as a label, or None if it cannot be one. 1, 1.0 and "1" are one label."""
    if type(value) is str:
        return COLOUR_CODE.sub("", value) if "\x1b" in value else value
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
    """Returns False for bad bytes and lone surrogates, which no output format can hold."""
    return text.isascii() or text.encode(errors="replace").decode() == text
