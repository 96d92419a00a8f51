"""Rows of any format as columns of text, with the line that each came from."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ctbn_stream.events.names import LimitError
from ctbn_stream.files.report import Lines, Report

TEXT = pa.large_string()
Mask = NDArray[np.bool_]

_PADDING = " \t\n\r\0\xa0\u200b\ufeff"
_RESPELLED = re.compile(r"-?\d{1,15}[.,]00?|-?\d([.,]\d+)?[eE]\+(0\d|1[0-4])", re.ASCII)


class Table:
    """A null cell is one that its row does not have. An empty cell is `""`.

    Only a column of Parquet timestamps is not text.
    """

    def __init__(self, columns: dict[str, pa.Array], lines: Lines, report: Report) -> None:
        self.columns = {
            name: pc.utf8_trim(cells, _PADDING) if cells.type == TEXT else cells
            for name, cells in columns.items()
        }
        self.lines = lines
        self.report = report
        self.good: Mask = np.ones(len(lines), np.bool_)
        self.sparse = False
        """Whether a row may leave a variable out, as JSON objects can."""
        self.decimal_mark: str | None = None
        """What the format suggests, for numbers that leave it open."""
        report.rows += len(lines)

    def text(self, name: str) -> pa.Array:
        cells = self.columns[name]
        return cells if cells.type == TEXT else cells.cast(TEXT).fill_null("")

    def examples(self) -> dict[str, str]:
        """A value of each column. One with a digit is preferred, to pass over a row of units."""
        found = {}
        for name, cells in self.columns.items():
            values = [value for value in cells[:20].cast(TEXT).to_pylist() if value]
            found[name] = next((v for v in values if re.search(r"\d", v)), "".join(values[:1]))
        return found

    def reject(self, rows: Mask, cause: Callable[[int], str]) -> None:
        """`cause` takes the index of a row."""
        bad = np.flatnonzero(rows & self.good)
        self.good[bad] = False
        self.report.reject(self.lines[bad], lambda i: cause(int(bad[i])))

    def require(self, name: str) -> None:
        """Reject the rows that lack the cell."""
        if self.columns[name].type == TEXT and self.columns[name].null_count:
            self.reject(mask(self.columns[name].is_null()), lambda _: f"the row has no {name!r}")

    def names_in(self, column: str) -> tuple[NDArray[np.int32], list[str]]:
        """Each row's position in a list of the different names."""
        encoded = self.text(column).fill_null("").dictionary_encode()
        positions: dict[str, int] = {}
        texts = encoded.dictionary.to_pylist()
        codes = np.array([positions.setdefault(_name(t), len(positions)) for t in texts], np.int32)
        return codes[encoded.indices.to_numpy()], list(positions)

    def ids(
        self, codes: NDArray[np.int32], names: Sequence[str], assign: Callable[[str], int]
    ) -> NDArray[np.int32]:
        """Give the names in good rows their ids, and reject the rows that are past a limit."""
        ids, causes = ids_of(np.unique(codes[self.good]).tolist(), names, assign)
        if causes:
            self.reject(ids[codes] < 0, lambda row: causes[int(codes[row])])
        return ids[codes]


def _name(text: str) -> str:
    """pandas and spreadsheets respell the ids that look like numbers.

    >>> _name("7.0"), _name("1.1E+01"), _name("007"), _name("1.10")
    ('7', '11', '007', '1.10')
    """
    if _RESPELLED.fullmatch(text) and (number := float(text.replace(",", "."))).is_integer():
        return str(int(number))
    return unicodedata.normalize("NFC", text)


def ids_of(
    codes: Iterable[int], names: Sequence[str], assign: Callable[[str], int]
) -> tuple[NDArray[np.int32], dict[int, str]]:
    """By code: its id, or else -1 and why it has none."""
    ids, causes = np.full(len(names), -1, np.int32), {}
    for code in codes:
        try:
            ids[code] = assign(names[code])
        except LimitError as error:
            causes[code] = str(error)
    return ids, causes


def mask(flags: pa.Array) -> Mask:
    return np.asarray(flags.fill_null(False).to_numpy(zero_copy_only=False))


def matches(cells: pa.Array, pattern: str) -> Mask:
    """Of whole cells, in any letter case."""
    return mask(pc.match_substring_regex(cells, f"(?i)^(?:{pattern})$"))


def joined(pieces: Sequence[pa.Array]) -> pa.Array:
    return pa.chunked_array(pieces, TEXT).combine_chunks()
