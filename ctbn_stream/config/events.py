"""What an event looks like, and how much of it is accepted."""

from dataclasses import dataclass
from typing import Annotated

from ctbn_stream.config.values import Duration, PositiveDuration, Range, Size, setting


@dataclass(frozen=True)
class Fields:
    """Dotted paths into your own JSON."""

    time: str = setting("time", "RFC 3339, or Unix time in seconds, ms, µs or ns.")
    entity: str = setting("entity", "One copy of the monitored system: a host, a pod, a device.")
    variable: str = setting("variable", "What changed.")
    state: str = setting("state", "What it changed to.")


@dataclass(frozen=True)
class Events:
    """How events are read."""

    fields: Fields = Fields()
    default_state: str | None = setting(
        None, "The state of every variable until it reports another, such as off for alarms."
    )
    forget_after: PositiveDuration | None = setting(
        None, "Stop watching an entity after this much silence."
    )
    lateness: Duration = setting(30.0, "How far out of order an event may come.")
    idle_timeout: PositiveDuration = setting(
        10.0, "After this much quiet, all that was received is counted."
    )


@dataclass(frozen=True)
class Limits:
    """Input past a limit is refused, and the refusal names the setting."""

    message_size: Size = setting(16 * 2**20, "The largest message, or line of a file.")
    nesting: Annotated[int, Range(2, 200)] = setting(32, "The deepest nesting of JSON.")
    name_length: Annotated[int, Range(1)] = setting(
        512, "The most characters in the name of an entity, variable or state."
    )
    variables: Annotated[int, Range(1, 30_000)] = setting(2000, "The most variables.")
    states: Annotated[int, Range(2, 126)] = setting(100, "The most states of one variable.")
    total_states: Annotated[int, Range(2)] = setting(
        6000, "The most states of all variables together. Memory grows with its square."
    )
    entities: Annotated[int, Range(1)] = setting(
        200_000, "The most entities that are watched or still in the window."
    )
