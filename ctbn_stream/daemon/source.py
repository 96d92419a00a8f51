"""All that the daemon's loop needs of where its events come from."""

from collections.abc import Callable
from typing import Protocol

from ctbn_stream.config import Config
from ctbn_stream.events.ordering import Progress
from ctbn_stream.kafka.reader import PartitionReader, Reading, SavedPartitions
from ctbn_stream.learner import StreamLearner


class Source(Protocol):
    """Gives events to a learner, inside `poll` alone."""

    def poll(self, stream: Progress, timeout: float) -> Reading:
        """`stream` is the `progress` of the reading before."""

    def save(self) -> SavedPartitions:
        """As of the last poll, so that it matches the learner's state."""

    def close(self) -> None: ...


OpenSource = Callable[[Config, StreamLearner, SavedPartitions], Source]


def all_partitions(config: Config, learner: StreamLearner, saved: SavedPartitions) -> Source:
    return PartitionReader(config, learner.names, learner.add, saved)
