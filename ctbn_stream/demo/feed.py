"""Sends the shop's events to Kafka: a window of history, and then time in fast-forward."""

import threading
import time
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from ctbn_stream.config import Config
from ctbn_stream.config.values import micros
from ctbn_stream.demo.shop import DEPLOY, HOSTS, shop
from ctbn_stream.events.encode import Encoder
from ctbn_stream.events.names import Names
from ctbn_stream.inference.sample_ids import SampleIds
from ctbn_stream.inference.sampling import sample
from ctbn_stream.kafka.producer import open_producer

_HISTORY = 8 * 24 + 2
"""Hours: enough to fill the default window, so that drift tests begin at once."""
_FIRST_DEPLOY = _HISTORY + 6
_DEPLOY_LASTS = 10 * 24
_SECONDS_AN_HOUR = 0.75
_LINGER, _SECONDS_LINGERING = range(20, 28), 25.0
"""The hours after a change that pass slowly, so that there is time to see its drift on the page."""


def feed(
    config: Config,
    seed: int,
    say: Callable[[str], None],
    ready: threading.Event,
    stop: threading.Event,
) -> None:
    """Until `stop`. Fast-forward begins once the history is sent and `ready` is set."""
    topic = config.kafka.events_topic
    with open_producer(config.kafka) as producer:
        producer.ensure_topic(topic)
        say(f"Sending {_HISTORY // 24} days of history from {len(HOSTS)} hosts of a web shop.")
        for hour, messages in enumerate(_hours(config, seed)):
            if hour == _HISTORY:
                producer.flush()
                ready.wait()
            age = (hour - _FIRST_DEPLOY) % _DEPLOY_LASTS
            if hour > _FIRST_DEPLOY and age == _LINGER.start:
                say("Time slows for three minutes, while the status page shows the drift.")
            pause = _SECONDS_LINGERING if age in _LINGER else _SECONDS_AN_HOUR
            if hour >= _HISTORY and stop.wait(pause):
                return
            if hour == _HISTORY:
                say(f"Time now runs in fast-forward, an hour every {_SECONDS_AN_HOUR} seconds.")
            if _deployed(hour) != _deployed(hour - 1):
                what = (
                    "A deploy makes {1} depend on {0}." if _deployed(hour) else "It is rolled back."
                )
                say(what.format(*DEPLOY) + " The daemon is not told.")
            for key, value in messages:
                producer.send(topic, value, key)
            if stop.is_set():
                return


def _deployed(hour: int) -> bool:
    return hour >= _FIRST_DEPLOY and (hour - _FIRST_DEPLOY) // _DEPLOY_LASTS % 2 == 0


def _hours(config: Config, seed: int) -> Iterator[list[tuple[bytes, bytes]]]:
    """Each hour's messages. The history ends now."""
    names, encoder = Names(config.limits), Encoder(config.events.fields)
    ids = SampleIds(shop(0, deployed=False), names, HOSTS)
    random, first, states = np.random.default_rng(seed), int(time.time() // 3600) - _HISTORY, None
    for hour in count():
        events = sample(
            shop(hour, deployed=_deployed(hour)),
            3600,
            entities=len(HOSTS),
            seed=random,
            start=micros(3600 * (first + hour)),
            states=states,
        )
        states = events.final
        yield encoder.messages(ids.batch(events), names)
