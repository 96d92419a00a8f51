"""Writes events as JSON, which a `Decoder` with the same `events.fields` reads back exactly."""

from collections.abc import Iterable
from itertools import permutations
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ctbn_stream.config.events import Fields
from ctbn_stream.errors import InputError
from ctbn_stream.events.batch import Batch
from ctbn_stream.events.names import Names

_json = msgspec.json.encode


class Encoder:
    """Writes events as JSON objects, with their fields at the paths of `events.fields`.

    A batch must have no `END` events, and its hysteresis must be applied: see `levels.settled`.
    """

    def __init__(self, fields: Fields) -> None:
        paths = fields.last_paths()
        for (a, outer), (b, inner) in permutations(paths.items(), 2):
            if f"{inner}.".startswith(f"{outer}."):
                raise InputError(
                    f"events.fields.{a} and events.fields.{b} overlap at {outer!r}, "
                    "so no event can be written"
                )
        tree: dict[str, Any] = {}
        for field, path in paths.items():
            *parents, leaf = path.split(".")
            node = tree
            for key in parents:
                node = node.setdefault(key, {})
            node[leaf] = field
        self._order: list[str] = []
        self._template = self._object(tree)

    def event(self, time: int, entity: str, variable: str, state: str | float | None) -> bytes:
        """Returns the JSON of one event, whose `time` is given in microseconds.

        >>> Encoder(Fields(entity="host.name")).event(1_500_000, "a", "db", None)
        b'{"time":1.5,"host":{"name":"a"},"variable":"db","state":null}'
        """
        names = {"entity": _json(entity), "variable": _json(variable), "state": _json(state)}
        values = {"time": _seconds(time), **names}
        return self._template % tuple(values[field] for field in self._order)

    def values(self, batch: Batch, names: Names) -> list[bytes]:
        """Returns the JSON object of each event."""
        first_state = np.cumsum([0, *map(len, names.states)])
        states = _spelled(
            [state for states in names.states for state in states],
            first_state[batch.variable] + batch.state,
        )
        for row in np.flatnonzero(~np.isnan(batch.value)).tolist():
            states[row] = np.format_float_positional(batch.value[row], trim="-").encode()
        columns: dict[str, Iterable[bytes]] = {
            "time": map(_seconds, batch.time.tolist()),
            "entity": _spelled(names.entities, batch.entity),
            "variable": _spelled(names.variables, batch.variable),
            "state": states,
        }
        rows = zip(*(columns[field] for field in self._order), strict=True)
        return [self._template % row for row in rows]

    def lines(self, batch: Batch, names: Names) -> bytes:
        return b"\n".join([*self.values(batch, names), b""])

    def messages(self, batch: Batch, names: Names) -> list[tuple[bytes, bytes]]:
        """Returns the key and the value of a Kafka message for each event, keyed by entity."""
        keys = [(names.entities[entity] or "").encode() for entity in batch.entity.tolist()]
        return list(zip(keys, self.values(batch, names), strict=True))

    def _object(self, node: dict[str, Any]) -> bytes:
        members = []
        for key, inner in node.items():
            if isinstance(inner, str):
                self._order.append(inner)
            value = b"%b" if isinstance(inner, str) else self._object(inner)
            members.append(_json(key).replace(b"%", b"%%") + b":" + value)
        return b"{" + b",".join(members) + b"}"


def _seconds(time: int) -> bytes:
    if time < 0:
        return b"-" + _seconds(-time)
    return (b"%d.%06d" % divmod(time, 1_000_000)).rstrip(b"0").rstrip(b".")


def _spelled(names: list[Any], ids: NDArray[np.integer]) -> list[bytes]:
    """Returns the name of each id as JSON, encoding each distinct name only once."""
    spellings = np.empty(len(names), object)
    for i in np.flatnonzero(np.bincount(ids)).tolist():
        spellings[i] = _json(names[i])
    spelled: list[bytes] = spellings[ids].tolist()
    return spelled
