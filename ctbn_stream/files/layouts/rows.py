"""A table's rows, by its layout: changes, intervals, samples, or another tool's trajectories."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ctbn_stream.config import Config
from ctbn_stream.events.batch import END, Batch
from ctbn_stream.events.names import Names
from ctbn_stream.events.rejection import quoted
from ctbn_stream.events.times import INVALID
from ctbn_stream.files.columns.hidden_keys import refuse_hidden_key, warn_of_shared_instants
from ctbn_stream.files.columns.numbers import Values, read_values
from ctbn_stream.files.columns.roles import Plan
from ctbn_stream.files.columns.times import Times, read_times
from ctbn_stream.files.layouts.collected import Gathered, Intervals, Readings
from ctbn_stream.files.layouts.intervals import OPEN
from ctbn_stream.files.table import TEXT, Table, joined, mask, matches

_LOST_NAME = re.compile(r"NaN|#N/A|#[A-Z/0]+[!?]")
_NO_END = r"|-+|null|none|nan|nat|n/?a|\\N|<na>|open|active|ongoing|firing|inf(inity)?"
_NO_END += r"|(0001-01-01|0000-00-00|9999-12-31).*"


class Layouts:
    """Adds one table to `gathered`."""

    def __init__(
        self, table: Table, plan: Plan, config: Config, names: Names, gathered: Gathered
    ) -> None:
        self._table, self._plan, self._roles = table, plan, plan.roles
        self._config, self._names, self._gathered = config, names, gathered

    def gather(self, prefix: str) -> None:
        """`prefix` keeps the table's trajectories apart from those of other files."""
        if self._plan.layout == "intervals":
            self._intervals()
        elif self._plan.layout == "samples":
            self._samples()
        elif self._plan.layout == "changes":
            self._changes("")
        else:
            self._trajectories(prefix)

    def _changes(self, prefix: str) -> Times:
        """Returns each entity's last time."""
        time = self._time()
        table, column = self._table, self._roles["state"]
        table.require(column)
        variable, entity = self._variables(), self._entities(prefix)
        [(codes, values)] = read_values(table, [column], self._config.files.decimal)
        every = Readings(
            table.report, table.lines, time, entity, codes, values, "", self._plan.numbers_are_codes
        )
        rows = np.flatnonzero(table.good)
        if self._plan.unused:
            warn_of_shared_instants(table, self._plan, [time, entity, variable])
        rows = rows[np.argsort(variable[rows].astype(np.int16), kind="stable")]
        last = _last_times(time, entity, table)
        for group in np.split(rows, np.flatnonzero(np.diff(variable[rows])) + 1):
            if len(group):
                name = self._names.variables[variable[group[0]]]
                readings = replace(every.take(group), variable=name)
                if self._plan.layout == "pyAgrum":
                    readings = _states_after(readings, last)
                self._gathered.readings.append(readings)
        return last

    def _trajectories(self, prefix: str) -> None:
        if self._config.files.time_unit == "auto":
            self._config = replace(self._config, files=replace(self._config.files, time_unit="s"))
        last = self._changes(prefix)
        entities = np.flatnonzero(last != INVALID)
        nothing = np.zeros(len(entities))
        self._gathered.ends.append(Batch.of(last[entities], entities, nothing + END, nothing))

    def _intervals(self) -> None:
        table, starts, ends = self._table, self._roles["start"], self._roles["end"]
        start, end = read_times(table, [starts, ends], self._config.files)
        self._reject_times(start == INVALID, starts)
        unread = np.flatnonzero(end == INVALID)
        end[unread[matches(table.text(ends).fill_null("").take(unread), _NO_END)]] = OPEN
        self._reject_times(end == INVALID, ends)
        table.reject(
            end < start,
            lambda row: (
                f"it ends at {self._cell(ends, row)}, before its start {self._cell(starts, row)}"
            ),
        )
        variable, entity = self._variables(), self._entities("")
        every = Intervals(table.report, table.lines, start, entity, end, variable)
        self._gathered.intervals.append(every.take(table.good))

    def _samples(self) -> None:
        table, time = self._table, self._time()
        columns = [name for name in self._plan.variables if self._is_filled(name)]
        if not table.sparse:
            for name in columns:
                table.require(name)
        entity = self._entities("")
        found = read_values(table, columns, self._config.files.decimal)
        if "entity" not in self._roles and self._config.files.layout == "auto":
            refuse_hidden_key(table, self._plan, time)
        # A header in another letter case still finds its thresholds, and its like in other files.
        known = (
            *(part.variable for part in self._gathered.readings),
            *self._config.events.thresholds,
        )
        spellings = {name.casefold(): name for name in known if name not in columns}
        for name, (codes, values) in zip(columns, found, strict=True):
            texts = int(np.isnan(values.numbers).sum())
            if texts > self._config.limits.states and 2 * texts > len(values.texts):
                table.report.warnings.append(
                    f"the column {name!r} is skipped: it holds {texts:,} different texts, "
                    f"and limits.states is {self._config.limits.states}"
                )
                continue
            own = name if name in known else spellings.get(name.casefold(), name)
            every = Readings(table.report, table.lines, time, entity, codes, values, own, False)
            rows = table.good & mask(table.text(name).is_valid())
            self._gathered.readings.append(every if rows.all() else every.take(rows))

    def _is_filled(self, column: str) -> bool:
        filled = bool(mask(pc.not_equal(self._table.text(column), "")).any())
        if not filled:
            self._table.report.notes.append(f"the column {column!r} is empty")
        return filled

    def _time(self) -> Times:
        table, column = self._table, self._roles["time"]
        if "date" in self._roles:
            date, space = table.text(self._roles["date"]), pa.scalar(" ", TEXT)
            table.columns[column] = pc.binary_join_element_wise(date, table.text(column), space)
        [time] = read_times(table, [column], self._config.files)
        self._reject_times(time == INVALID, column)
        return time

    def _reject_times(self, rows: NDArray[np.bool_], column: str) -> None:
        self._table.reject(
            rows, lambda row: f"{column!r} is {self._cell(column, row)}, which is not a time"
        )

    def _cell(self, column: str, row: int) -> str:
        value = self._table.columns[column][row : row + 1].cast(TEXT)[0].as_py()
        return quoted(value) if value else "empty"

    def _names_in(self, column: str) -> tuple[NDArray[np.int32], list[str]]:
        codes, names = self._table.names_in(column)
        lost = np.array([bool(_LOST_NAME.fullmatch(name)) for name in names])
        self._table.reject(
            lost[codes], lambda row: f"{column!r} is {self._cell(column, row)}, which is no name"
        )
        return codes, names

    def _variables(self) -> NDArray[np.int32]:
        column = self._roles["variable"]
        codes, names = self._names_in(column)
        if "" in names:
            self._table.reject(codes == names.index(""), lambda _: f"{column!r} is empty")
        return self._table.ids(codes, names, self._names.variable)

    def _entities(self, prefix: str) -> NDArray[np.int32]:
        table = self._table
        codes, names = np.zeros(len(table.lines), np.int32), [""]
        if "entity" in self._roles:
            if not table.sparse:
                table.require(self._roles["entity"])
            codes, names = self._names_in(self._roles["entity"])
        if "" in names and len(names) > 1:
            unnamed = table.lines[table.good & (codes == names.index(""))]
            if len(unnamed):
                table.report.warnings.append(
                    f"rows with no entity ({len(unnamed):,}, from {table.report.unit} "
                    f"{unnamed[0]}) count as one more entity"
                )
        return table.ids(codes, names, lambda name: self._names.entity(prefix + name))


def _last_times(time: Times, entity: NDArray[np.int32], table: Table) -> Times:
    last = np.full(int(entity.max(initial=0)) + 1, INVALID)
    np.maximum.at(last, entity[table.good], time[table.good])
    return last


def _states_after(readings: Readings, last: Times) -> Readings:
    """pyAgrum gives the state before each change, so the state after it is in the next row."""
    readings = readings.take(np.lexsort((readings.time, readings.entity)))
    same = readings.entity[1:] == readings.entity[:-1]
    is_first, is_last = np.r_[True, ~same], np.r_[~same, True]
    codes = np.where(is_first | is_last, readings.codes, np.roll(readings.codes, -1))
    # With no row at the trajectory's end, nothing says where the last change led.
    unsaid = is_last & ~is_first & (readings.time < last[readings.entity])
    texts, numbers, units, unit_names = readings.values
    codes[unsaid] = len(texts)
    blank = joined([texts, pa.array([""], TEXT)])
    values = Values(blank, np.append(numbers, np.nan), np.append(units, units[:1]), unit_names)
    return replace(readings, codes=codes, values=values)
