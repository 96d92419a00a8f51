"""Tells a file's format from its content, and reads it.

Plain events in JSON go straight to the daemon's decoder. Everything else becomes a table, which
needs pyarrow. That is slow to import, so it is imported only then.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import chain, islice
from typing import TYPE_CHECKING

import numpy as np

from ctbn_stream.config import Config
from ctbn_stream.config.values import format_size
from ctbn_stream.events.decode import Decoded, Decoder
from ctbn_stream.events.names import Names
from ctbn_stream.events.rejection import EventError
from ctbn_stream.files.columns.roles import Plan, plan_for
from ctbn_stream.files.formats import pyctbn
from ctbn_stream.files.formats.json_text import (
    Record,
    flattened,
    json_kind,
    parse_document,
    records_in_lines,
    rows_of,
)
from ctbn_stream.files.formats.source import peek
from ctbn_stream.files.formats.text import Block, Lines, transcoded
from ctbn_stream.files.layouts.collected import EventRows, Gathered
from ctbn_stream.files.report import Report

if TYPE_CHECKING:
    from ctbn_stream.files.table import Table

_PROBED_ROWS = 500
_PROBED_BYTES = 2**18


@dataclass
class FileReader:
    config: Config
    names: Names
    decoder: Decoder
    gathered: Gathered
    report: Report
    prefix: str
    """For the names of trajectories, which each file numbers from 0."""
    has_cuts: bool
    """Whether there are cuts that the decoder does not know."""

    def read(self, chunks: Iterator[bytes]) -> None:
        config, report = self.config, self.report
        head, chunks = peek(chunks)
        if head.startswith(b"PAR1"):
            from ctbn_stream.files.formats.parquet import read_parquet

            report.notes.append("Parquet")
            return self._table(read_parquet(chunks, report))
        head, chunks = peek(transcoded(chunks, config.files.encoding, report))
        kind = json_kind(head)
        if kind == "document":
            return self._document(chunks)
        blocks = Lines(report, config.limits.message_size, "limits.message_size").blocks(chunks)
        if kind == "lines":
            return self._json_lines(blocks)
        from ctbn_stream.files.formats.delimited import read_delimited

        if (table := read_delimited(blocks, config, report)) is not None:
            self._table(table)

    def _json_lines(self, blocks: Iterator[Block]) -> None:
        limits, report = self.config.limits, self.report
        report.notes.append("JSON lines")
        if (first := next(blocks, None)) is None:
            return
        blocks = chain([first], blocks)
        head = first._replace(data=first.data[: first.data.find(b"\n", _PROBED_BYTES)])
        plan = self._plan_unless_events(
            list(islice(records_in_lines([head], limits), _PROBED_ROWS))
        )
        if plan:
            return self._objects(records_in_lines(blocks, limits), plan)
        for block in blocks:
            self._keep(self.decoder.lines(block.data), block.first)
            report.check_early(self.config.files.max_bad_rows)

    def _document(self, chunks: Iterator[bytes]) -> None:
        limit, report = self.config.files.max_document, self.report
        pieces, size = [], 0
        for chunk in chunks:
            pieces.append(chunk)
            if (size := size + len(chunk)) > limit:
                raise report.error(
                    f"it is one JSON document of over {format_size(limit)}, which is the limit in "
                    "files.max_document. JSON lines may be of any size"
                )
        blocks = Lines(report, limit, "files.max_document").blocks(pieces)
        text = "".join(block.data.decode() for block in blocks)
        if report.causes:
            line, cause = min(report.causes.items())
            raise report.error(cause, line)
        document = parse_document(text, report)
        report.notes.append("JSON")
        report.unit = "record"
        if pyctbn.is_pyctbn(document):
            return self._objects(pyctbn.changes_in(document, report), pyctbn.PLAN)
        rows = rows_of(document, report)
        if plan := self._plan_unless_events(list(enumerate(rows[:_PROBED_ROWS], 1))):
            return self._objects(enumerate(rows, 1), plan)
        self._keep(self.decoder.objects(rows), 1)

    def _plan_unless_events(self, head: list[Record]) -> Plan | None:
        """None for events that the daemon would read as they are."""
        config, examples, objects = self.config, dict[str, str](), []
        for _, value in head:
            with suppress(EventError):
                for name, text in flattened(value, config.limits).items():
                    examples[name] = examples.get(name) or text
                objects.append(value)
        if not objects:
            return None
        plan = plan_for(examples, config, self.report)
        fields = asdict(config.events.fields)
        usual = plan.layout == "changes" and plan.roles.items() <= fields.items()
        if not usual or self.has_cuts or config.files.timezone or config.files.time_unit != "auto":
            return plan
        tried = Decoder(config, Names(config.limits)).objects(objects)
        reasons = Counter(rejection.reason for rejection in tried.rejected)
        by_quantiles = config.files.quantiles and len(tried.batch.value)
        if 2 * reasons["bad_time"] > len(objects) or by_quantiles:
            return plan
        self.report.notes.append(str(plan))
        return None

    def _keep(self, decoded: Decoded, first: int) -> None:
        batch, rejected, report = decoded.batch, decoded.rejected, self.report
        self.gathered.events.append(EventRows(report, decoded.source + first, *batch))
        report.rows += batch.size + len(rejected)
        lines = np.array([rejection.source + first for rejection in rejected], np.int64)
        report.reject(lines, lambda i: rejected[i].cause)

    def _objects(self, records: Iterable[Record], plan: Plan) -> None:
        from ctbn_stream.files.formats.json_table import json_table

        self._table(json_table(records, plan, self.config.limits, self.report), plan)

    def _table(self, table: "Table", plan: Plan | None = None) -> None:
        from ctbn_stream.files.layouts.rows import Layouts

        plan = plan or plan_for(table.examples(), self.config, self.report)
        self.report.notes.append(str(plan))
        if len(table.lines):
            Layouts(table, plan, self.config, self.names, self.gathered).gather(self.prefix)
