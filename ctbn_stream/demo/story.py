"""What happens in the shop: a window of history, an incident, and then deploys in fast-forward."""

import threading
from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.config import Config
from ctbn_stream.config.values import micros
from ctbn_stream.demo.shop import DEPLOY, HOSTS, INCIDENT, INCIDENT_HOSTS, shop
from ctbn_stream.events.encode import Encoder
from ctbn_stream.events.names import Names
from ctbn_stream.inference.sample_ids import SampleIds
from ctbn_stream.inference.sampling import Sample, sample

Messages = list[tuple[bytes, bytes]]

_HISTORY = 8 * 24 + 2
"""The hours of history. They fill the default window, so that drift tests begin at once."""
_FIRST_DEPLOY = _HISTORY + 1
_DEPLOY_LASTS = 10 * 24
_SECONDS_AN_HOUR, _SECONDS_HURRYING, _SECONDS_LINGERING = 0.75, 0.25, 25.0
_LINGER = range(20, 28)
"""The hours after a change that pass slowly, so that there is time to see its drift on the page.
The hours before them are hurried through."""
_INCIDENT_BEGINS, _INCIDENT_LASTS = 20 * 60, 12 * 60
"""When the incident begins within its hour, and how long it lasts, both in seconds."""


class Incident(NamedTuple):
    """What the person who is paged knows. Times are Unix seconds."""

    since: int
    until: int
    symptom: str


class MessageSink(Protocol):
    """Takes the shop's messages to the daemon."""

    def send(self, messages: Messages) -> None: ...

    def flush(self) -> None:
        """Delivers the history. It is called once, when all of the history has been sent."""


def play(
    config: Config,
    seed: int,
    present: int,
    sink: MessageSink,
    say: Callable[[str], None],
    page: Callable[[Incident], None],
    ready: threading.Event,
    stop: threading.Event,
) -> None:
    """Sends the history, waits for `ready`, and then plays in fast-forward until `stop` is set.

    The history ends where the hour `present` of Unix time begins. `say` prints the narration, and
    `page` is called after each staged incident.
    """
    say(f"Sending {_HISTORY // 24} days of history from {len(HOSTS)} hosts of a web shop.")
    first = present - _HISTORY
    for hour, messages in enumerate(hours(config, seed, first)):
        if hour == _HISTORY:
            sink.flush()
            ready.wait()
        if _has_incident(hour - 2) and not stop.is_set():
            page(incident_in(first + hour - 2))
        if hour == _HISTORY:
            say("Time now runs in fast-forward.")
        age = _age(hour)
        if hour > _FIRST_DEPLOY and age == _LINGER.start:
            say("Time slows for three minutes, while the status page shows the drift.")
        pause = _SECONDS_HURRYING if age < _LINGER.start else _SECONDS_AN_HOUR
        if hour >= _HISTORY and stop.wait(_SECONDS_LINGERING if age in _LINGER else pause):
            return
        if _deployed(hour) != _deployed(hour - 1):
            what = "A deploy makes {1} depend on {0}." if _deployed(hour) else "It is rolled back."
            say(what.format(*DEPLOY) + " The daemon is not told.")
        sink.send(messages)
        if stop.is_set():
            return


def incident_in(unix_hour: int) -> Incident:
    """Returns the staged incident of this hour of Unix time."""
    since = 3600 * unix_hour + _INCIDENT_BEGINS
    return Incident(since, since + _INCIDENT_LASTS, INCIDENT[-1])


def hours(config: Config, seed: int, first: int) -> Iterator[Messages]:
    """Yields each hour's messages, from the `first` hour of Unix time."""
    names, encoder = Names(config.limits), Encoder(config.events.fields)
    ids = SampleIds(shop(0, deployed=False), names, HOSTS)
    random, states = np.random.default_rng(seed), None
    for hour in count():
        model, start = shop(hour, deployed=_deployed(hour)), micros(3600 * (first + hour))
        events = sample(model, 3600, entities=len(HOSTS), seed=random, start=start, states=states)
        if _has_incident(hour):
            events = _with_incident(events, start, list(model.variables), random)
        states = events.final
        yield encoder.messages(ids.batch(events), names)


def _age(hour: int) -> int:
    """Returns the hours since the last deploy or rollback."""
    return (hour - _FIRST_DEPLOY) % _DEPLOY_LASTS


def _deployed(hour: int) -> bool:
    return hour >= _FIRST_DEPLOY and (hour - _FIRST_DEPLOY) // _DEPLOY_LASTS % 2 == 0


def _has_incident(hour: int) -> bool:
    """Returns whether an incident is staged in this hour.

    One ends the history. It leaves the window in time, so there is another before each later deploy
    or rollback.
    """
    return hour >= _HISTORY - 2 and _age(hour + 3) == 0


def _with_incident(
    events: Sample, start: int, variables: list[str], random: np.random.Generator
) -> Sample:
    """Replaces the hour of some hosts with the incident, in which each variable trips the next."""
    rows = []
    for host in INCIDENT_HOSTS:
        rows += [(random.uniform(0, 300), host, v, 0) for v in range(len(variables))]
        onsets = _INCIDENT_BEGINS + np.cumsum(random.uniform(40, 110, len(INCIDENT)))
        for name, onset in zip(INCIDENT, onsets, strict=True):
            v = variables.index(name)
            rows += [(onset, host, v, 1), (onset + _INCIDENT_LASTS, host, v, 0)]
    seconds, hosts, changed, states = zip(*rows, strict=True)
    others, final = ~np.isin(events.entity, INCIDENT_HOSTS), events.final.copy()
    final[INCIDENT_HOSTS] = 0
    times = np.append(events.time[others], [start + micros(second) for second in seconds])
    order = np.argsort(times, kind="stable")

    def joined(kept: NDArray, staged: tuple[int, ...]) -> NDArray:
        return np.append(kept[others], staged).astype(kept.dtype)[order]

    entity, variable = joined(events.entity, hosts), joined(events.variable, changed)
    return Sample(times[order], entity, variable, joined(events.state, states), final)
