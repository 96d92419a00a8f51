import json
from datetime import UTC, datetime

import numpy as np
import pytest

from ctbn_stream.config.load import make_config
from ctbn_stream.events.decode import Decoder
from ctbn_stream.events.names import Names
from ctbn_stream.events.rejection import REASONS
from tests.support.decoded import events_of

GOOD = b'{"time": 1700000000.25, "entity": "web-1", "variable": "db", "state": "high"}'
READ = (1_700_000_000_250_000, "web-1", "db", "high")


def decode(messages, settings=None, timestamps=None, method="messages"):
    config = make_config(settings or {})
    names = Names(config.limits, config.events.default_state)
    arguments = (messages, timestamps) if method == "messages" else (messages,)
    decoded = getattr(Decoder(config, names), method)(*arguments)
    return events_of(decoded, names), decoded, names


def with_field(field, raw):
    event = json.dumps({**json.loads(GOOD), field: "?"}).encode()
    return event.replace(b'"?"', raw)


@pytest.mark.parametrize(
    ("message", "count"),
    [
        (GOOD, 1),
        (b"\xef\xbb\xbf" + GOOD + b"\r\n", 1),
        (b"[%b, %b]" % (GOOD, GOOD), 2),
        (b"%b\r\n\n[%b]\n" % (GOOD, GOOD), 2),
        (json.dumps([json.loads(GOOD)] * 2, indent=2).encode(), 2),
        (b"[]", 0),
        (with_field("note", b'[NaN, "\xff\\ud800", 1e999, %b]' % (b"9" * 5000)), 1),
    ],
)
def test_the_forms_of_a_message(message, count):
    events, decoded, _ = decode([message])
    assert (events, decoded.rejected) == ([READ] * count, [])


@pytest.mark.parametrize(
    ("raw", "label"),
    [
        *[(raw, "1") for raw in (b"1", b'"1"', b"1.0", b"1e0")],
        *[(b"true", "true"), (b'"true"', "true"), (b"false", "false"), (b"-0", "0")],
        *[(b"null", None), (b'"null"', "null"), (b'"1.5"', "1.5"), (b"9" * 30, "9" * 30)],
    ],
)
def test_states_are_labels(raw, label):
    assert decode([with_field("state", raw)])[0] == [(*READ[:3], label)]


BAD = [
    (b"3", "not_an_event", "a JSON object"),
    (b'{"time": 1, "variable": "v"}', "missing_field", "events.fields.state"),
    (b'{"time": 1, "metric": "v", "state": 1}', "missing_field", "'metric'"),
    (b'{"variable": "v", "state": 1}', "missing_field", "events.fields.time"),
    *[
        (with_field("time", raw), "bad_time", "the time")
        for raw in (b"NaN", b"true", b'"soon"', b"1e999", b"9" * 5000, b"[]", b"-1e10")
    ],
    (with_field("entity", b'"\xff"'), "bad_name", "UTF-8"),
    (with_field("entity", b"{}"), "bad_name", "an object"),
    (with_field("variable", b'"\\ud800"'), "bad_name", "UTF-8"),
    (with_field("variable", b'""'), "bad_name", "empty"),
    (with_field("state", b'"\\u001b[2J\\udc00"'), "bad_state", "UTF-8"),
    (with_field("state", b"NaN"), "bad_state", "NaN"),
    (with_field("state", b"1e99999999999999999999"), "bad_state", "1e9"),
    (with_field("state", b"[1]"), "bad_state", "an array"),
    (with_field("state", b'"%b"' % (b"x" * 513)), "name_too_long", "limits.name_length"),
    (with_field("x", b"[" * 32 + b"]" * 32), "too_deep", "limits.nesting"),
]


@pytest.mark.parametrize(("event", "reason", "words"), BAD, ids=range(len(BAD)))
def test_a_bad_event_is_explained_takes_no_names_and_spares_its_neighbours(event, reason, words):
    events, decoded, names = decode([event])
    [rejection] = decoded.rejected
    assert rejection.reason == reason
    assert reason in REASONS
    assert words in rejection.cause
    assert rejection.cause.isprintable()
    assert len(rejection.cause) < 300
    assert (events, names.entities, names.variables) == ([], [], [])
    for form in (b"[%b, %b, %b]", b"%b\n%b\n%b"):
        events, decoded, _ = decode([form % (GOOD, event, GOOD)])
        assert (events, decoded.rejected) == ([READ, READ], [rejection])


@pytest.mark.parametrize(
    ("message", "reason", "words"),
    [
        (b"", "invalid_json", "empty"),
        (GOOD[:-1], "invalid_json", "at character"),
        (GOOD.decode().encode("utf-16"), "invalid_json", "UTF-16"),
        (json.dumps(json.loads(GOOD), indent=2).encode()[:-1], "invalid_json", "not valid JSON"),
        (b"[" * 100_000, "too_deep", "limits.nesting"),
        (b" " * 2**20 + GOOD, "too_large", "limits.message_size is 1MiB"),
    ],
    ids=range(6),
)
def test_a_message_that_cannot_be_read_is_one_rejection(message, reason, words):
    events, decoded, _ = decode([GOOD, message, GOOD], {"limits.message_size": "1MiB"})
    [rejection] = decoded.rejected
    assert (rejection.source, rejection.reason, rejection.events) == (1, reason, 1)
    assert words in rejection.cause
    assert (events, decoded.source.tolist()) == ([READ, READ], [0, 2])


def test_many_bad_events_in_a_message_are_counted_in_one_rejection():
    [rejection] = decode([b"[%b{}]" % (b"{}," * 999)])[1].rejected
    assert rejection.events == 1000


def test_a_message_of_endless_scraps_is_given_up():
    events, decoded, _ = decode([GOOD + b"\nx" * 500_000, GOOD])
    [rejection] = decoded.rejected
    assert (events, rejection.events) == ([READ, READ], 10_000)
    assert "the rest was not read" in rejection.cause


@pytest.mark.parametrize("timestamps", [[1500, -1], np.array([1500, -1]), [1500, -1].__getitem__])
def test_an_absent_time_is_the_records_and_an_absent_entity_is_unnamed(timestamps):
    events, decoded, _ = decode([b'{"variable": "v", "state": 1}'] * 2, timestamps=timestamps)
    assert events == [(1_500_000, "", "v", "1")]
    assert [(r.source, r.reason) for r in decoded.rejected] == [(1, "missing_field")]


@pytest.mark.parametrize(
    "host", [{"k8s": {"pod": {"name": "p"}}}, {"k8s.pod.name": "p"}, {"k8s": {"pod.name": "p"}}]
)
def test_dotted_paths_find_nested_and_flat_keys(host):
    message = json.dumps({**json.loads(GOOD), **host}).encode()
    assert decode([message], {"events.fields.entity": "k8s.pod.name"})[0][0][1] == "p"


@pytest.mark.parametrize(
    ("limit", "field"),
    [
        ("entities", "entity"),
        ("variables", "variable"),
        ("states", "state"),
        ("total_states", "state"),
    ],
)
def test_past_a_limit_only_new_names_are_refused(limit, field):
    messages = [with_field(field, b'"n%d"' % i) for i in (0, 1, 2, 3, 0)]
    _, decoded, _ = decode(messages, {f"limits.{limit}": 2})
    assert decoded.source.tolist() == [0, 1, 4]
    assert [f"limits.{limit} is 2" in r.cause for r in decoded.rejected] == [True, True]


def test_lines_are_numbered_with_the_blank_ones():
    _, decoded, _ = decode(b"\n%b\r\n \nnonsense\n%b" % (GOOD, GOOD), method="lines")
    assert decoded.source.tolist() == [1, 4]
    assert [r.source for r in decoded.rejected] == [3]


def test_objects_may_hold_python_and_numpy_values():
    time = datetime(2023, 11, 14, 22, 13, 20, 250_000, UTC)
    objects = [
        {"time": time, "entity": np.int64(7), "variable": np.str_("v"), "state": np.True_},
        {"time": np.float64(1700000000.25), "entity": 7, "variable": "v", "state": True},
        {"time": np.datetime64("2023-11-14T22:13:20.25"), "variable": "v", "state": 2.0},
    ]
    assert decode(objects, method="objects")[0] == [
        *[(READ[0], "7", "v", "true")] * 2,
        (READ[0], "", "v", "2"),
    ]
