"""Lists the reasons for which an event is rejected."""

from typing import NamedTuple

from ctbn_stream.errors import InputError

REASONS = (
    "invalid_json",
    "not_an_event",
    "missing_field",
    "bad_time",
    "bad_name",
    "bad_state",
    "needs_thresholds",  # Nothing is refused for this, but dashboards may ask for the series.
    "too_large",
    "too_deep",
    "name_too_long",
    "too_many_entities",
    "too_many_variables",
    "too_many_states",
)
"""Every reason that decoding gives. They are labels of a metric, so the set is fixed."""


class EventError(InputError):
    """An event cannot be read. `reason` is the label that it is counted under."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class Rejection(NamedTuple):
    """The events of one message or line that were refused for one reason."""

    source: int
    """The index of the message or line."""
    reason: str
    cause: str
    """A short message about the first of the events, which is safe to print."""
    events: int = 1


def quoted(value: object) -> str:
    """Returns a user's value for a message: shortened, and with no control characters."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "an array"
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    if isinstance(value, int) and value.bit_length() > 256:
        return "a huge number"
    text = repr(value[:100] if isinstance(value, str) else value)
    return text if len(text) <= 60 else f"{text[:60]}…"
