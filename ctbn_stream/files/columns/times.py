"""Columns of times, as numbers or as dates, to microseconds."""

from collections.abc import Sequence
from datetime import UTC

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ctbn_stream.config.files import Files, find_zone
from ctbn_stream.errors import InputError
from ctbn_stream.events.rejection import quoted
from ctbn_stream.events.times import EARLIEST, INVALID, LATEST, from_numbers
from ctbn_stream.files.columns.dates import parse_dates
from ctbn_stream.files.columns.numbers import read_values
from ctbn_stream.files.columns.zones import from_local, written_zone
from ctbn_stream.files.table import TEXT, Mask, Table, joined, mask, matches

Times = NDArray[np.int64]

_DAY = 86400 * 10**6
_MICROS = {"ns": 1e-3, "us": 1, "ms": 1e3, "s": 1e6, "m": 6e7, "h": 36e8, "d": _DAY}
_SERIAL_OF_1970 = 25569
_SERIALS = (36526, 51136)
"""The years 2000 to 2039, as a spreadsheet counts days."""
_NUMBER = r"[+-]?(?:\d+|\d{1,3}(?:[,. \x{a0}\x{202f}']\d{3})+)?(?:[.,]\d*)?(?:e[+-]?\d+)?"
_COMPACT_DATE = r"20[0-3]\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:[0-2]\d[0-5]\d(?:[0-5]\d)?)?"


def read_times(table: Table, columns: Sequence[str], settings: Files) -> list[Times]:
    """`INVALID` for what is not a time. The columns are read as one, so that they agree."""
    if all(table.columns[name].type != TEXT for name in columns):
        return [_Column(table, [name], settings).timestamps() for name in columns]
    return np.split(_Column(table, columns, settings).texts(), len(columns))


class _Column:
    def __init__(self, table: Table, names: Sequence[str], settings: Files) -> None:
        self._table = table
        self._names = names
        self._settings = settings
        self._zone = find_zone(settings.timezone) if settings.timezone else None

    def timestamps(self) -> Times:
        return self._from_arrow(self._table.columns[self._names[0]])

    def texts(self) -> Times:
        cells = joined([self._table.text(name) for name in self._names])
        cells = pc.if_else(pc.equal(cells, ""), pa.scalar(None, TEXT), cells)
        head = cells.drop_null()[:100]
        if self._settings.time_unit != "auto" or not matches(head, _COMPACT_DATE).all():
            for kind in (pa.int64(), pa.float64()):
                if (numbers := _cast(head, cells, kind)) is not None:
                    valid = mask(numbers.is_valid())
                    return self._from_numbers(numbers.fill_null(0).to_numpy(), valid)
        for kind in (pa.timestamp("ns"), pa.timestamp("ns", "UTC")):
            if (stamps := _cast(head, cells, kind)) is not None:
                return self._from_arrow(stamps)
        return self._from_any(cells)

    def _from_any(self, cells: pa.Array) -> Times:
        numeric = matches(cells, _NUMBER) & mask(pc.match_substring_regex(cells, r"\d"))
        compact = matches(cells, _COMPACT_DATE)
        if self._settings.time_unit == "auto" and (compact == numeric).all():
            numeric[:] = False
        times = np.full(len(cells), INVALID)
        if (dated := ~numeric & mask(cells.is_valid())).any():
            times = self._from_dates(pc.if_else(dated, cells, pa.scalar("", TEXT)))
        if numeric.any():
            found = read_values(self._table, self._names, self._settings.decimal)
            numbers = np.concatenate([values.numbers[codes] for codes, values in found])
            times[numeric] = self._from_numbers(numbers, numeric)[numeric]
        return times

    def _from_numbers(self, numbers: NDArray[np.number], valid: Mask) -> Times:
        unit = self._settings.time_unit
        if unit == "auto":
            self._refuse_serials(numbers, valid)
            return np.where(valid, from_numbers(numbers), INVALID)
        if unit == "spreadsheet":
            # A spreadsheet keeps a time to the millisecond, in a fraction that is not exact.
            micros = np.round((numbers - _SERIAL_OF_1970) * (_DAY / 1000)) * 1000
        else:
            micros = np.round(numbers * float(_MICROS[unit]))
        valid = valid & (micros >= EARLIEST) & (micros <= LATEST)
        times = np.where(valid, micros, 0).astype(np.int64)
        if unit == "ns" and numbers.dtype.kind == "i":
            times = (numbers.astype(np.int64) + 500) // 1000
        times[~valid] = INVALID
        return self._localised(times, valid) if unit == "spreadsheet" else times

    def _refuse_serials(self, numbers: NDArray[np.number], valid: Mask) -> None:
        given = numbers[valid]
        if len(given) and _SERIALS[0] <= given.min() and given.max() < _SERIALS[1]:
            fractional = valid & (np.floor(numbers) != numbers)
            if fractional.any():
                raise self._error(
                    int(fractional.argmax()),
                    "may be seconds, or a spreadsheet's date: set files.time_unit to s or "
                    "spreadsheet",
                )

    def _from_arrow(self, stamps: pa.Array) -> Times:
        valid = mask(stamps.is_valid())
        ticks = stamps.cast(pa.int64()).fill_null(0).to_numpy()
        if stamps.type.unit == "ns":
            times = (ticks + 500) // 1000
        else:
            scale = int(_MICROS[stamps.type.unit])
            times = np.clip(ticks, -(2**62) // scale, 2**62 // scale) * scale
        valid = valid & (times >= EARLIEST) & (times <= LATEST)
        times = np.where(valid, times, INVALID)
        return times if stamps.type.tz else self._localised(times, valid)

    def _from_dates(self, cells: pa.Array) -> Times:
        encoded = cells.dictionary_encode()
        codes = encoded.indices.to_numpy()

        def refuse(code: int, problem: str) -> InputError:
            advice = "set files.date_order to dmy or mdy"
            return self._error(int((codes == code).argmax()), f"{problem}: {advice}")

        dates = parse_dates(encoded.dictionary, self._settings.date_order, refuse)
        times = dates.local[codes]
        times[times > LATEST] = INVALID
        local = (times != INVALID) & ~dates.has_offset[codes]
        zones = dates.zones.dictionary_encode()
        zone_of = zones.indices.to_numpy()[codes]
        for number, name in enumerate(zones.dictionary.to_pylist()[:64]):
            rows = local & (zone_of == number)
            if name and (zone := written_zone(name)):
                times[rows] = from_local(times[rows], zone).times
            elif not name or (self._zone and len(name) in (3, 4)):
                times = self._localised(times, rows)
            elif 2 * rows.sum() > local.sum():
                raise self._error(int(rows.argmax()), "has an unclear zone: set files.timezone")
            else:
                times[rows] = INVALID
        times[local & (zone_of >= 64)] = INVALID
        return times

    def _localised(self, times: Times, rows: Mask) -> Times:
        if not rows.any():
            return times
        note = f"times that name no zone are read as {self._zone or UTC} (files.timezone)"
        if note not in self._table.report.notes:
            self._table.report.notes.append(note)
        if self._zone:
            times[rows], doubtful = from_local(times[rows], self._zone)
            if doubtful.any():
                line, value = self._cell(int(np.flatnonzero(rows)[doubtful.argmax()]))
                self._table.report.warnings.append(
                    f"{doubtful.sum():,} times, such as {value} in {self._table.report.unit} "
                    f"{line}, come twice as the clock goes back, and are read as the earlier"
                )
        return times

    def _cell(self, index: int) -> tuple[int, str]:
        column, row = divmod(index, len(self._table.lines))
        return self._table.lines[row], quoted(self._table.text(self._names[column])[row].as_py())

    def _error(self, index: int, problem: str) -> InputError:
        line, value = self._cell(index)
        return self._table.report.error(f"the time {value} {problem}", line)


def _cast(head: pa.Array, cells: pa.Array, kind: pa.DataType) -> pa.Array | None:
    # Arrow's casts are slow to fail, so each is tried on a few cells first.
    try:
        head.cast(kind)
        return cells.cast(kind)
    except pa.ArrowInvalid:
        return None
