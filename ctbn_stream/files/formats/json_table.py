"""JSON objects as a table, for all that is not plain events."""

from collections.abc import Iterable
from itertools import islice

import numpy as np
import pyarrow as pa

from ctbn_stream.config.events import Limits
from ctbn_stream.events.rejection import EventError
from ctbn_stream.files.columns.roles import Plan
from ctbn_stream.files.formats.json_text import Record, flattened
from ctbn_stream.files.report import Report
from ctbn_stream.files.table import TEXT, Table, joined

_ROWS_AT_ONCE = 2**15


def json_table(records: Iterable[Record], plan: Plan, limits: Limits, report: Report) -> Table:
    """In `samples`, keys that turn up after those that the plan was made from are columns too."""
    pieces: dict[str, list[pa.Array]] = {n: [] for n in (*plan.roles.values(), *plan.variables)}
    lines: list[int] = []
    records = iter(records)
    while some := list(islice(records, _ROWS_AT_ONCE)):
        rows, before = [], len(lines)
        for line, value in some:
            try:
                rows.append(flattened(value, limits))
                lines.append(line)
            except EventError as error:
                report.reject_unread(line, str(error))
        if plan.layout == "samples":
            for name in sorted(set().union(*rows) - pieces.keys() - set(plan.unused)):
                pieces[name] = [pa.nulls(before, TEXT)]
                plan.variables.append(name)
                if len(plan.variables) > limits.variables:
                    raise report.error(f"too many keys: limits.variables is {limits.variables}")
        for name, column in pieces.items():
            column.append(pa.array([row.get(name) for row in rows], TEXT))
    columns = {name: joined(column) for name, column in pieces.items()}
    table = Table(columns, np.array(lines, np.int64), report)
    table.sparse = True
    return table
