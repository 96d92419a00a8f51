"""CSV and TSV as a table. Arrow reads the regular blocks, and `csv` those that need care."""

import csv
import io
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ctbn_stream.config import Config
from ctbn_stream.files.formats.header import SEARCHED_LINES, SEPARATORS, Header, find_header
from ctbn_stream.files.formats.text import Block
from ctbn_stream.files.report import Lines, Report
from ctbn_stream.files.table import TEXT, Table, joined, mask

Piece = tuple[list[pa.Array], Lines]

_MOST_PADDING = 16
"""A row that is a little short may lack only cells that it does not need."""
_PIECE = 2**19
"""One odd row sends this many bytes the slow way."""


def read_delimited(blocks: Iterator[Block], config: Config, report: Report) -> Table | None:
    """None for a file of blank lines."""
    first = next((block for block in blocks if block.data.strip()), None)
    if first is None:
        return None
    top = list(islice(io.BytesIO(first.data), SEARCHED_LINES))
    header = find_header([line.decode() for line in top], config, report)
    report.notes.append(f"separated by {SEPARATORS.get(header.separator, header.separator)}")
    rest = first.data[sum(map(len, top[: header.lines])) :]
    first = Block(rest, first.first + header.lines, first.lines - header.lines)

    pieces: list[Piece] = []
    for block in _between_rows(chain([first], blocks)):
        pieces.append(_regular(block, header) or _irregular(block, header, report))
        report.check_early(config.files.max_bad_rows, sum(len(lines) for _, lines in pieces))
    columns = {name: joined([c[i] for c, _ in pieces]) for i, name in enumerate(header.names)}
    lines = np.concatenate([np.zeros(0, np.int64), *(lines for _, lines in pieces)])
    table = Table(columns, lines, report)
    table.decimal_mark = "comma" if header.separator == ";" else None
    return table


def _between_rows(blocks: Iterator[Block]) -> Iterator[Block]:
    """Smaller blocks, which do not end in a quoted cell unless its quote is never closed."""
    rest, line = b"", 0
    for block in blocks:
        data, line, start = rest + block.data, line or block.first, 0
        while len(data) - start > 2 * _PIECE:
            end = closed = data.index(b"\n", start + _PIECE) + 1
            quotes = data.count(b'"', start, end)
            while quotes % 2 and closed < min(len(data), end + csv.field_size_limit()):
                closed, before = data.index(b"\n", closed) + 1, closed
                quotes += data.count(b'"', before, closed)
            end = end if quotes % 2 else closed
            count = data.count(b"\n", start, end)
            yield Block(data[start:end], line, count)
            start, line = end, line + count
        rest = data[start:]
    if rest:
        yield Block(rest, line, rest.count(b"\n"))


def _regular(block: Block, header: Header) -> Piece | None:
    """Where each line is one whole row."""
    if f'{header.separator} "'.encode() in block.data or block.data.count(b'"') % 2:
        return None
    try:
        table = pa.csv.read_csv(
            pa.BufferReader(block.data),
            pa.csv.ReadOptions(
                column_names=header.names, use_threads=False, block_size=len(block.data) + 1
            ),
            pa.csv.ParseOptions(delimiter=header.separator, ignore_empty_lines=False),
            pa.csv.ConvertOptions(column_types=dict.fromkeys(header.names, TEXT)),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != block.lines:
        return None
    filled = np.zeros(block.lines, np.bool_)
    columns = [column.combine_chunks() for column in table.columns]
    for column in columns:
        filled |= mask(pc.not_equal(pc.utf8_trim_whitespace(column), ""))
        if filled.all():
            return columns, block.first + np.arange(block.lines)
    return [column.filter(filled) for column in columns], block.first + np.flatnonzero(filled)


def _irregular(block: Block, header: Header, report: Report) -> Piece:
    width = len(header.names)
    rows, numbers = [], []
    for index, cells in _rows(block.data.decode().split("\n")[:-1], header.separator):
        line = block.first + index
        if cells is None:
            report.reject_unread(line, "a quote is not closed, or a cell is far too long")
        elif not "".join(cells).strip(" \t\0\x1a\xa0"):
            continue
        elif "".join(cells[width:]).strip() or len(cells) < max(width - _MOST_PADDING, 2):
            report.reject_unread(line, f"the header has {width} cells, and this row {len(cells)}")
        else:
            rows.append([*cells[:width], *[None] * (width - len(cells))])
            numbers.append(line)
    columns = zip(*rows, strict=True) if rows else [()] * width
    return [pa.array(column, TEXT) for column in columns], np.array(numbers, np.int64)


def _rows(lines: list[str], separator: str) -> Iterator[tuple[int, list[str] | None]]:
    """By the index of their first line. A stray quote costs its own line, and no other."""
    start = 0
    while start < len(lines):
        offset = start
        following = (lines[i] + "\n" for i in range(offset, len(lines)))
        reader = csv.reader(following, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                yield start, cells
                start = offset + reader.line_num
        except csv.Error:
            line = lines[start]
            # Such as a space after a closing quote.
            mendable = line.count('"') % 2 == 0 and len(line) < csv.field_size_limit()
            lenient = csv.reader([line], delimiter=separator, skipinitialspace=True)
            yield start, next(lenient) if mendable else None
            start += 1
