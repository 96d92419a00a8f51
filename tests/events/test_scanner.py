"""The scanner must give what the reader gives, whatever the bytes."""

import json
import random
from datetime import UTC, datetime, timedelta, timezone

import pytest

from ctbn_stream.config.load import make_config
from ctbn_stream.events.decode import Decoder
from ctbn_stream.events.names import Names
from ctbn_stream.events.reader import Reader
from tests.support.decoded import events_of

THRESHOLDS = {"cpu*": {"cuts": [-2, 0.3, 0.8], "states": ["0", "a", "b", "c"], "hysteresis": 0.1}}
PATHS = [
    {"time": "time", "entity": "entity", "variable": "variable", "state": "state"},
    {"time": "@t", "entity": "a.host.name", "variable": "a.host.é", "state": "a.v"},
]
ENTITIES = ["web-1", "web-2", "", "é", '"\\', "😀", "7", 7, -3, None, True]
VARIABLES = ["db", "cache", "cpu", "cpu/2", "naïve", 12]
STATES = ["ok", "0", "a", "true", "null", "-0", "0.75", True, False, None, 0, 1, -1, 10**19]
NUMBERS = [0.7, 0.8, 0.2, 0.3, 0.1 + 0.2, 0.7999999999999999, 0.19999999999999998, -2.1, -2, 1e-7]
NUMBERS += [1.0, 0.0, -0.0, -1.0, 16777217.5]
EXTRAS = [[], {}, [1, [2.5e3, {"time": 5}], None], {"state": {"a": [{}]}}, "a\nb\u00e9", -0.0, True]
SPLINTERS = [
    *(bytes([byte]) for byte in b'{}[]",:\\ \t\r\n\0\xff\x0c-+.eE0199TZzu'),
    *(b"null", b"true", b"NaN", b"\\ud800", b"\\u00", b'"time":1,', b'"a":2,', b"\xef\xbb\xbf"),
    *(b"[" * 8, b"9" * 30, b"-0", b'"a.host":{},'),
]


def random_time(rng):
    if rng.random() < 0.5:
        whole = rng.choice([rng.randrange(10 ** rng.randint(1, 19)), 10 ** rng.randint(9, 19) - 1])
        text = str(whole) + rng.choice(["", f".{rng.randrange(10 ** rng.randint(1, 10)):03}"])
        return rng.choice([f"<{text}>", text])
    zone = rng.choice([UTC, None, timezone(timedelta(minutes=rng.randint(-1400, 1400)))])
    time = datetime(1890, 1, 1, tzinfo=zone) + timedelta(days=rng.uniform(0, 200_000))
    text = time.isoformat(timespec=rng.choice(["seconds", "milliseconds", "microseconds"]))
    return text.replace("+00:00", rng.choice(["Z", "z", "+00:00"]))


def random_event(rng, paths):
    variable = rng.choice(VARIABLES)
    numeric = rng.random() < (0.7 if str(variable).startswith("cpu") else 0.2)
    values = {
        "time": random_time(rng),
        "entity": rng.choice(ENTITIES),
        "variable": variable,
        "state": rng.choice([*NUMBERS, rng.random()] if numeric else STATES),
    }
    pairs = [(paths[field], value) for field, value in values.items() if rng.random() < 0.97]
    pairs += [(rng.choice(["x", "a.x", "times"]), rng.choice(EXTRAS))] * rng.randint(0, 1)
    rng.shuffle(pairs)
    event = {}
    for path, value in pairs:
        *parents, leaf = path.rsplit(".", rng.choice([0, 1, 5, 5]))
        node = event
        for key in parents:
            node = node.setdefault(key, {})
        node[leaf] = value
    separators = rng.choice([(",", ":"), (", ", ": "), (" ,\t", " : ")])
    text = json.dumps(event, ensure_ascii=rng.random() < 0.5, separators=separators)
    return text.replace('"<', "").replace('>"', "").encode()


def random_message(rng, paths):
    events = [random_event(rng, paths) for _ in range(rng.choice([1, 1, 1, 2, 3]))]
    return rng.choice([b"[%b]" % b", ".join(events), b"\n".join(events), events[0] + b"\r\n"])


def mutated(rng, message):
    for _ in range(rng.choice([0, 1, 1, 2])):
        at = rng.randrange(len(message) + 1)
        splinter = rng.choice([b"", rng.choice(SPLINTERS), b"%d" % rng.randrange(10)])
        message = message[:at] + splinter + message[at + rng.choice([0, 1, 1, 3, 999]) :]
    return message


def decoders(paths, settings=None):
    config = make_config(
        {"events": {"fields": paths, "thresholds": THRESHOLDS}, "limits.nesting": 5},
        {"limits.states": 126, "limits.total_states": 10**6},
        settings or {},
    )
    for scan_after in (0, float("inf")):
        names = Names(config.limits)
        yield Decoder(config, names, scan_after), names


@pytest.fixture
def reads(monkeypatch):
    """The events that went to the reader."""
    calls, read = [], Reader.read
    monkeypatch.setattr(Reader, "read", lambda *args: calls.append(args[1]) or read(*args))
    return calls


@pytest.mark.parametrize("paths", PATHS)
@pytest.mark.parametrize(("seed", "scope"), [(0, "entity"), (1, "entity"), (2, "system")])
def test_it_agrees_with_the_reader_on_good_and_damaged_messages(paths, seed, scope):
    rng = random.Random(seed)
    messages = [mutated(rng, random_message(rng, paths)) for _ in range(3000)]
    stamps = [rng.choice([-1, 1_700_000_000_000 + i]) for i in range(len(messages))]
    results = []
    for decoder, names in decoders(paths, {"events.scope": scope}):
        both = decoder.messages(messages, stamps), decoder.lines(b"\n".join(messages))
        results.append([(events_of(d, names), d.source.tolist(), d.rejected) for d in both])
    assert results[0] == results[1]
    events, _, rejected = results[0][0]
    assert len(events) > 1000
    assert len(rejected) > 500


@pytest.mark.parametrize("paths", PATHS)
def test_it_reads_most_good_messages_itself(paths, reads):
    rng = random.Random(0)
    decoder, _ = next(decoders(paths))
    events = [random_event(rng, paths) for _ in range(2000)]
    # Left to the reader: a key with an escape in it, and a path that is spelled in two ways.
    events = [event.replace(b'\\u00e9"', 'é"'.encode()) for event in events]
    decoded = decoder.messages(events)
    assert len(reads) < len(decoded.rejected) + 0.3 * len(events)


def test_a_large_block_with_many_names_keeps_its_order(reads):
    events = [(i * 10**6, f"pod-{i // 10}", f"v{i % 7}", str(i % 3)) for i in range(40_000)]
    line = '{"time": %d, "entity": "%s", "variable": "%s", "state": %s}\n'
    data = "".join(line % (time // 10**6, *rest) for time, *rest in events).encode()
    decoder, names = next(decoders(PATHS[0]))
    decoded = decoder.lines(data)
    assert events_of(decoded, names) == events
    assert decoded.source.tolist() == list(range(len(events)))
    assert len(reads) < 4100


def test_a_released_id_is_not_remembered():
    decoder, names = next(decoders(PATHS[0]))
    old, new = (b'{"time":1,"entity":"%b","variable":"v","state":1}' % e for e in (b"old", b"new"))
    names.release_entities(decoder.messages([old, old]).batch.entity.tolist())
    decoded = decoder.messages([new, old, new, old])
    assert [event[1] for event in events_of(decoded, names)] == ["new", "old", "new", "old"]


def test_it_keeps_to_the_limits():
    line = b'{"time":1,"variable":"v","state":"s%b"%b}'
    lines = [line % (b"%d" % (i % 5), b"") for i in range(20)]
    lines += [line % (b"0", b" " * 100), line % (b"0", b',"x":[[[[[]]]]]')]
    for decoder, _ in decoders(PATHS[0], {"limits.states": 4, "limits.message_size": 100}):
        reasons = [r.reason for r in decoder.messages(lines).rejected]
        assert reasons == ["too_many_states"] * 4 + ["too_large", "too_deep"]


def test_whole_numbers_past_the_limit_on_states_are_numbers(reads):
    lines = [b'{"time":1,"variable":"v","state":%d}' % (i % 50) for i in range(500)]
    decoder, names = next(decoders(PATHS[0], {"limits.states": 4}))
    decoder.messages(lines[:10])
    reads.clear()
    states = [event[3] for event in events_of(decoder.messages(lines), names)]
    assert states == [str(i % 50) if i % 50 < 4 else i % 50 for i in range(500)]
    assert not reads
