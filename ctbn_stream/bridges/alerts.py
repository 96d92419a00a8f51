"""From Alertmanager's notifications to changes of state.

A variable of an entity is on while any alert that maps to it fires. A change is sent with its own
time where it can be. Where that time is too long ago for the daemon, or before what was already
sent, the change goes by way of the unknown state: that sets the state right, and counts no
transition at a time when there was none.
"""

import logging
from collections.abc import Iterable, Iterator
from copy import deepcopy
from hashlib import blake2b
from typing import Literal, NamedTuple

import msgspec

from ctbn_stream.bridges.publisher import Event, entity_name, variable_name
from ctbn_stream.config import Config
from ctbn_stream.config.values import micros
from ctbn_stream.events.rejection import EventError, quoted
from ctbn_stream.events.times import parse_time

log = logging.getLogger(__name__)

ON = "on"
USUAL_DELAY = 15 * 60.0
"""Seconds. With Alertmanager's defaults and a retry, a notification can be this late."""

_MINUTE = micros(60)
_OLD_NEWS = 60 * _MINUTE
"""An alert that began longer ago was firing before the bridge was listening."""
_OVERTAKEN = 5 * _MINUTE
"""For this long after an alert is resolved, word that it fires is a retry or a peer's copy."""


class Alert(msgspec.Struct, rename="camel"):
    status: Literal["firing", "resolved"]
    labels: dict[str, str]
    starts_at: str | None = None
    ends_at: str | None = None


class Episode(msgspec.Struct):
    """The latest that is known of one alert. Times are in microseconds."""

    start: int
    end: int | None
    heard: int


class Track(msgspec.Struct):
    """One variable of one entity."""

    sent: int = 0
    """The time of its latest event."""
    episodes: dict[str, Episode] = {}
    """By a digest of the alert's labels."""


class Ledger(msgspec.Struct):
    latest: int = 0
    """The time of the latest event."""
    tracks: dict[str, dict[str, Track]] = {}
    """By entity and variable."""


class _Change(NamedTuple):
    time: int
    ends: bool
    alert: str
    exact: bool = True


def apply(
    ledger: Ledger, alerts: Iterable[Alert], now: int, config: Config
) -> tuple[list[Event], Ledger]:
    """The events that a notification adds, and the ledger to keep once Kafka has them."""
    expired = now - micros(config.bridge.alertmanager.expire_after)
    news = _by_track(alerts, now, config)
    for entity, tracks in ledger.tracks.items():
        for variable, track in tracks.items():
            if any(episode.heard < expired for episode in track.episodes.values()):
                news.setdefault((entity, variable), {})

    # A tenth is kept back for events of other partitions that overtake these.
    allowed = micros(max(config.events.lateness, USUAL_DELAY) * 0.9)
    horizon = max(ledger.latest - allowed, now - max(allowed, _OLD_NEWS))
    off = config.events.default_state or "off"
    events, after = [], {entity: dict(tracks) for entity, tracks in ledger.tracks.items()}
    for (entity, variable), heard in news.items():
        track = deepcopy(after.setdefault(entity, {}).pop(variable, Track()))
        for change in _changes(track, heard, max(horizon, track.sent + 1), now, expired):
            time = max(change.time, horizon, track.sent + 1)
            if time > change.time or not change.exact:
                events.append(Event(time, entity, variable, None))
                time += 1
            events.append(Event(time, entity, variable, off if change.ends else ON))
            track.sent = time
        if track.episodes:
            after[entity][variable] = track
    latest = max([ledger.latest, *(event.time for event in events)])
    return sorted(events), Ledger(latest, {entity: t for entity, t in after.items() if t})


def _by_track(
    alerts: Iterable[Alert], now: int, config: Config
) -> dict[tuple[str, str], dict[str, Episode]]:
    settings = config.bridge.alertmanager
    news: dict[tuple[str, str], dict[str, Episode]] = {}
    skipped = []
    for alert in alerts:
        entity = entity_name(alert.labels, settings.entity_labels)
        variable = variable_name(alert.labels, settings.variable_labels)
        if not variable:
            skipped.append("has none of bridge.alertmanager.variable_labels")
        elif max(len(entity), len(variable)) > config.limits.name_length:
            skipped.append(f"({quoted(variable)}) has a name past limits.name_length")
        else:
            start = _time(alert.starts_at, now)
            end = max(_time(alert.ends_at, now), start + 1) if alert.status == "resolved" else None
            digest = blake2b(msgspec.json.encode(sorted(alert.labels.items())), digest_size=8)
            news.setdefault((entity, variable), {})[digest.hexdigest()] = Episode(start, end, now)
    if skipped:
        log.warning("left out %d of a notification's alerts; one %s", len(skipped), skipped[0])
    return news


def _time(text: str | None, now: int) -> int:
    """Now, for a time that is unset (the year 1) or is further ahead than clocks differ."""
    try:
        time = parse_time(text)
    except EventError:
        return now
    return time if time <= now + _MINUTE else now


def _changes(
    track: Track, news: dict[str, Episode], earliest: int, now: int, expired: int
) -> Iterator[_Change]:
    """Brings the episodes up to date. Yields where the first begins and where the last ends."""
    firing = {alert for alert, episode in track.episodes.items() if episode.end is None}
    # Another alert's end may have been heard first, though it came later.
    last_end = max((episode.end or 0 for episode in track.episodes.values()), default=0)
    changes = []
    for alert, new in news.items():
        old = track.episodes.get(alert)
        if old and _is_stale(new, old):
            continue
        track.episodes[alert] = new
        if alert not in firing and (new.end is None or new.end > earliest):
            changes.append(_Change(new.start, False, alert))
        if new.end is not None:
            changes.append(_Change(new.end, True, alert))
    for alert, episode in list(track.episodes.items()):
        if episode.heard < expired:
            # Alertmanager never reports the end of an alert that is silenced or inhibited.
            del track.episodes[alert]
            changes.append(_Change(now, True, alert, exact=False))
    for change in sorted(changes):
        was_on = bool(firing)
        (firing.discard if change.ends else firing.add)(change.alert)
        if was_on != bool(firing):
            yield change._replace(time=max(change.time, last_end)) if was_on else change


def _is_stale(new: Episode, old: Episode) -> bool:
    if old.end is None:
        return new.end is not None and new.end <= old.start
    if new.end is None:
        return new.start < old.end and new.heard - old.heard < _OVERTAKEN
    return new.end <= old.end or new.start == old.start
