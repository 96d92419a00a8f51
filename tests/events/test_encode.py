import random

import pytest

from ctbn_stream.config.events import Fields
from ctbn_stream.config.load import make_config
from ctbn_stream.errors import InputError
from ctbn_stream.events.decode import Decoder
from ctbn_stream.events.encode import Encoder
from ctbn_stream.events.names import Names
from ctbn_stream.events.times import EARLIEST, LATEST
from tests.support.decoded import events_of
from tests.support.events import batch_of


@pytest.mark.parametrize("fields", [{}, {"time": "a.%b", "entity": "b.c.d", "state": 'a."s"'}])
def test_what_is_written_is_read_back_exactly(fields):
    rng, words = random.Random(0), ["a", "1", "%s", '"\n\\', "é😀"]
    times = [0, 10**7, -1, EARLIEST, LATEST, *(rng.randrange(LATEST) for _ in range(200))]
    events = [
        (time, rng.choice([*words, ""]), rng.choice(words), rng.choice([*words, None]))
        for time in times
    ]
    config = make_config({"events.fields": fields})
    names, encoder = Names(config.limits), Encoder(config.events.fields)
    batch = batch_of(events, names)
    assert events_of(Decoder(config, names).lines(encoder.lines(batch, names)), names) == events
    assert encoder.messages(batch, names) == [(e[1].encode(), encoder.event(*e)) for e in events]


def test_paths_that_overlap_cannot_be_written():
    with pytest.raises(InputError, match=r"events\.fields\.entity and events\.fields\.state"):
        Encoder(Fields(entity="a", state="a.b"))
