"""Parquet as a table."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from ctbn_stream.files.report import Report
from ctbn_stream.files.table import TEXT, Table


def read_parquet(chunks: Iterable[bytes], report: Report) -> Table:
    report.unit = "row"
    try:
        stored = pa.parquet.ParquetFile(pa.BufferReader(b"".join(chunks))).read()
    except (pa.ArrowException, OSError) as error:
        raise report.error(f"not valid Parquet: {str(error).strip()}") from None
    while any(pa.types.is_struct(field.type) for field in stored.schema):
        stored = stored.flatten()
    columns = {}
    for name, column in zip(stored.column_names, stored.columns, strict=True):
        try:
            columns[name.strip()] = _cells(column)
        except pa.ArrowException:
            report.notes.append(f"the column {name!r} holds {column.type}, and is skipped")
    return Table(columns, np.arange(1, stored.num_rows + 1), report)


def _cells(column: pa.ChunkedArray) -> pa.Array:
    if pa.types.is_timestamp(column.type):
        return column.combine_chunks()
    if pa.types.is_duration(column.type):
        per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[column.type.unit]
        seconds = column.cast(pa.int64()).to_numpy() / per_second
        column = pa.chunked_array([pa.array(seconds, from_pandas=True)])
    return column.cast(TEXT).fill_null("").combine_chunks()
