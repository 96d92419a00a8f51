"""Reads ordinary events fast: those whose names the `Reader` has admitted before."""

import json
import math
import os
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from ctbn_stream.config import Config
from ctbn_stream.config.events import Fields
from ctbn_stream.events.batch import UNKNOWN, Batch
from ctbn_stream.events.levels import bounds, level_and_hold
from ctbn_stream.events.names import Names
from ctbn_stream.events.scanner_kernel import (
    ENTITIES,
    ID,
    LABELS,
    NUMBERS,
    VARIABLES,
    Bytes,
    Ints,
    find,
    scan,
)

_BYTES_A_THREAD = 2**20
_MOST_THREADS = 4
_BYTES_AN_EVENT = 24
"""The output has room for events this short. Messages that overflow it go to the `Reader`."""


class Scanned(NamedTuple):
    """The events that a scan read, the index of each one's message, and each message's outcome."""

    batch: Batch
    """A time is INVALID where the event has none."""
    source: Ints
    outcome: Ints
    """For each message: READ, UNSURE, or the hash of its first name that is not known."""


class Scanner:
    """Keeps the hash table of names for the compiled scanner, and runs that over messages.

    The table holds only names that have ids, so the limits on those bound its memory too.
    """

    def __init__(self, config: Config, names: Names) -> None:
        self._config = config
        self._names = names
        self._paths = _tree_of(config.events.fields)
        self._system = -1
        """With system scope, the id of the one entity, once there is one."""
        self._forget()

    def scan(self, data: Bytes, starts: Ints, ends: Ints) -> Scanned:
        """Scans the messages from `starts` to `ends`. A newline must be at each of `ends`."""
        if self._generation != self._names.generation:
            self._forget()
        size = int((ends - starts).sum())
        threads = min(size // _BYTES_A_THREAD, os.cpu_count() or 1, _MOST_THREADS)
        if threads < 2:
            return self._scan(data, starts, ends)
        cuts = np.linspace(0, len(starts), threads + 1).astype(int).tolist()
        with ThreadPoolExecutor(threads) as pool:
            jobs = [
                pool.submit(self._scan, data, starts[a:b], ends[a:b]) for a, b in pairwise(cuts)
            ]
        parts = [job.result() for job in jobs]
        return Scanned(
            Batch.join([part.batch for part in parts]),
            np.concatenate([part.source + a for part, a in zip(parts, cuts, strict=False)]),
            np.concatenate([part.outcome for part in parts]),
        )

    def learn(self, batch: Batch) -> None:
        """Adds to the table the names in a batch that the `Reader` made."""
        names = self._names
        if self._config.events.scope == "system":
            self._system = int(batch.entity.max(initial=self._system))
        else:
            for entity in set(batch.entity.tolist()):
                self._add(ENTITIES, names.entities[entity] or "", entity)
        for variable, state in set(zip(batch.variable.tolist(), batch.state.tolist(), strict=True)):
            if self._add(VARIABLES, names.variables[variable], variable):
                self._add_bands(variable)
                self._add_components(variable)
            if state != UNKNOWN:
                self._add(variable, names.states[variable][state] or "", state)
            if self._first_band[variable] == LABELS and not names.has_room(variable):
                for known, label in enumerate(names.states[variable][1:], 1):
                    self._add(variable, label or "", known)
                self._first_band[variable] = NUMBERS

    def _scan(self, data: Bytes, starts: Ints, ends: Ints) -> Scanned:
        room = int((ends - starts).sum()) // _BYTES_AN_EVENT + len(starts)
        rows = Batch._make(np.empty(room, column.dtype) for column in Batch.of())
        outcome, source = np.empty(len(starts), np.int64), np.empty(room, np.int64)
        size = scan(
            data,
            starts,
            ends,
            *self._paths,
            self._config.limits.nesting,
            self._system,
            self._table,
            self._text,
            self._first_band,
            self._bands,
            np.empty(256, np.int64),
            np.zeros((64, 3), np.int64),
            outcome,
            source,
            *rows,
        )
        if rows.state[:size].all():  # A number has no state.
            rows = rows._replace(value=np.empty(0, np.float32))
        return Scanned(rows.take(slice(size)), source[:size], outcome)

    def _forget(self) -> None:
        self._generation = self._names.generation
        self._known: set[tuple[int, str]] = set()
        self._table = np.full((1024, 4), -1, np.int32)
        self._text = np.empty(4096, np.uint8)
        self._entries = self._text_size = 0
        self._first_band = np.full(2**15, LABELS)
        self._system = -1
        self._components = {"": 0}
        self._bands = np.empty((0, 3))

    def _add(self, space: int, name: str, number: int) -> bool:
        """Adds a name to the table under the id `number`, and returns whether it was new."""
        if (space, name) in self._known:
            return False
        self._known.add((space, name))
        # The table holds names as JSON spells them, so that the kernel need not undo escapes.
        for spelling in {json.dumps(name), json.dumps(name, ensure_ascii=False)}:
            data = spelling[1:-1].encode()
            start, end = self._text_size, self._text_size + len(data)
            if end > len(self._text):
                self._text = np.resize(self._text, 2 * end)
            self._text[start:end] = np.frombuffer(data, np.uint8)
            self._text_size, self._entries = end, self._entries + 1
            self._place(space, start, len(data), number)
        if self._entries * 2 > len(self._table):
            entries = self._table[self._table[:, ID] >= 0]
            self._table = np.full((len(self._table) * 4, 4), -1, np.int32)
            for entry in entries.tolist():
                self._place(*entry)
        return True

    def _place(self, space: int, offset: int, length: int, number: int) -> None:
        spelling = np.frombuffer(self._text[offset : offset + length].tobytes(), np.uint8)
        slot, _ = find(self._table, self._text, space, spelling, 0, length)
        self._table[slot] = space, offset, length, number

    def _add_components(self, variable: int) -> None:
        """With system scope, adds each pair of an entity and a variable that gives this name."""
        if self._config.events.scope != "system":
            return
        self._add(ENTITIES, "", 0)
        parts = self._names.variables[variable].split("/")
        for place in range(1, len(parts)):
            component, own = "/".join(parts[:place]), "/".join(parts[place:])
            if component and own:
                number = self._components.setdefault(component, len(self._components))
                self._add(ENTITIES, component, number)
                self._add(VARIABLES - number, own, variable)

    def _add_bands(self, variable: int) -> None:
        """Adds the ranges of numbers that a variable's threshold maps to each state and hold."""
        if threshold := self._config.events.threshold(self._names.variables[variable]):
            ids = [self._names.state(variable, state) for state in threshold.states]
            tops = enumerate([*bounds(threshold), math.inf])
            bands = [(top, *(ids[i] for i in level_and_hold(n))) for n, top in tops]
            self._first_band[variable] = len(self._bands)
            self._bands = np.concatenate([self._bands, bands])


def _tree_of(fields: Fields) -> tuple[Ints, Bytes, Ints]:
    """Returns the paths of `events.fields` as the kernel's `keys`, `key_text` and `fields`.

    Keys may hold dots, so any run of a path's parts may be one key.
    """
    paths = [tuple(path.split(".")) for path in fields.last_paths().values()]
    nodes: dict[tuple[str, ...], int] = {(): 0}
    keys, text = [], b""
    for path in paths:
        for a, b in combinations(range(len(path) + 1), 2):
            key = ".".join(path[a:b]).encode(errors="surrogateescape")
            keys.append(
                (nodes[path[:a]], len(text), len(key), nodes.setdefault(path[:b], len(nodes)))
            )
            text += key
    return np.array(keys), np.frombuffer(text, np.uint8), np.array([nodes[path] for path in paths])
