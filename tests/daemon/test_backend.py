"""The daemon runs on any source and output, with no broker."""

import json
import time

import numpy as np

from ctbn_stream.daemon.backend import Backend
from ctbn_stream.events.decode import Decoder
from ctbn_stream.events.ordering import Progress
from ctbn_stream.events.source import Reading
from tests.support.daemon_thread import DaemonThread, assert_same, learned_from, sampled


class ListSource:
    def __init__(self, events, decoder, offset):
        self.events, self.decoder, self.offset = events, decoder, offset
        self.progress = Progress()

    def poll(self, stream, watermark, timeout):
        batch = self.decoder.objects(self.events[self.offset : self.offset + 100]).batch
        self.offset += batch.size
        if batch.size:
            assert batch.time.min() >= watermark
            latest = int(np.max(batch.time))
            self.progress = Progress(bound=latest, latest=latest, quiet=False)
        else:
            self.progress = self.progress._replace(quiet=True)
            time.sleep(timeout)
        return Reading(self.progress, (batch,), batch.size, partitions=1, connected=True)

    def save(self):
        return {0: {"offset": self.offset}}

    def close(self):
        pass


class ListOutput:
    size, full, problem, dropped_dead_letters = 0, False, None, 0

    def __init__(self):
        self.models, self.commits = [], []
        self.put_model, self.commit = self.models.append, self.commits.append
        self.put_drift = self.put_dead_letters = self.resend = self.close = lambda *_: None

    def mark(self):
        return lambda timeout: {}


def test_a_source_in_the_process_feeds_the_daemon_and_resumes_from_a_checkpoint(tmp_path):
    events = sampled(100)
    for size in (700, len(events)):
        output = ListOutput()

        def open_backend(config, counter, positions, size=size, output=output):
            offset = positions[0]["offset"] if positions else 0
            source = ListSource(events[:size], Decoder(config, counter.names), offset)
            return Backend(source, output, counter, server="this process", stream="a list")

        daemon = DaemonThread({"state_dir": str(tmp_path)}, open_backend)
        daemon.model(size)
        daemon.stop()
        assert_same(json.loads(output.models[-1]), learned_from(events[:size]))
        assert output.commits[-1] == {0: {"offset": size}}
