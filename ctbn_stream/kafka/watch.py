"""Looks at the events topic again and again, from a thread, since a look can take long."""

import threading
import time
from typing import NamedTuple

from ctbn_stream.config.kafka import Kafka
from ctbn_stream.kafka.admin import Admin, Topic
from ctbn_stream.kafka.connection import KafkaUnavailableError

_RETRY = 1.0


class TopicSurvey(NamedTuple):
    began: float
    """By `time.monotonic`. The topic had at least this much then."""
    failures: int
    """How many looks have failed so far. A rise tells of an outage that was not seen."""
    topic: Topic | None = None
    """None where it does not exist, or cannot be seen."""
    problem: str | None = None


class TopicWatch:
    def __init__(self, settings: Kafka, interval: float) -> None:
        self._settings = settings
        self._interval = interval
        self._latest: TopicSurvey | Exception | None = None
        self._closing = threading.Event()
        threading.Thread(target=self._run, name="topic-watch", daemon=True).start()

    def latest(self) -> TopicSurvey | None:
        """Raises what retrying cannot mend, such as a wrong password."""
        if isinstance(latest := self._latest, Exception):
            raise latest
        return latest

    def close(self) -> None:
        self._closing.set()

    def _run(self) -> None:
        admin, failures, pause = Admin(self._settings), 0, 0.0
        try:
            while not self._closing.wait(pause):
                began = time.monotonic()
                try:
                    topic = admin.survey(self._settings.events_topic)
                    self._latest, pause = TopicSurvey(began, failures, topic), self._interval
                except KafkaUnavailableError as error:
                    failures += 1
                    self._latest, pause = TopicSurvey(began, failures, None, str(error)), _RETRY
        except Exception as error:
            self._latest = error
        finally:
            admin.close()
