"""Guesses a table's layout, and what each column is for, from their names."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from difflib import get_close_matches
from fnmatch import fnmatchcase
from functools import lru_cache

from ctbn_stream.config import Config
from ctbn_stream.events.rejection import quoted
from ctbn_stream.files.report import Report


def _spellings(words: str, *suffixes: str) -> list[str]:
    return [word + suffix for word in words.split() for suffix in ("", *suffixes)]


_WHEN = ("time", "timestamp", "ts", "at", "date", "datetime", "on")
_UNITS = ("utc", "s", "ms", "us", "ns", "sec", "seconds", "millis")
_STATES = _spellings("state status newstate tostate")
_ENTITIES = _spellings(
    "entity host instance device node pod server machine container computer vm ne equipment asset",
    *("id", "name"),
)
_USUAL = {
    "start": _spellings(
        "start starts started begin from opened fired raised triggered active first occurred",
        *_WHEN,
    ),
    "end": _spellings(
        "end ends ended stop stopped to until finish finished closed resolved clear cleared last",
        *_WHEN,
    ),
    "time": _spellings("time timestamp ts datetime eventtime epoch unixtime unix", *_UNITS)
    + _spellings("date t when clock createdat observedat recordedat changedat day"),
    "state": _STATES + _spellings("value val level reading severity result health"),
    "variable": _spellings(
        "variable var metric alarm alert signal field check sensor component item key parameter "
        "name measurement series event service type",
        *("name", "id", "type", "code"),
    ),
    "entity": _ENTITIES
    + _spellings("target site trajectory run service app", "id", "name")
    + _spellings("sourceid sampleid unitid"),
}
"""Likeliest first."""
_ROLES = {
    "intervals": ("start", "end", "variable"),
    "changes": ("time", "state", "variable"),
    "samples": ("time",),
}
_PYAGRUM = {"entity": "idsample", "time": "time", "variable": "var", "state": "state"}
_ROW_NUMBERS = re.compile(r"(unnamed|column|indexlevel)\d+|index|idx|id|row|")
_DATE = re.compile(r"\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}([ T,].*)?|\w{3,9} \d\d?,? \d{4}.*", re.ASCII)
_FRACTION = re.compile(r"-?\d+[.,]\d*[1-9]")
_NO_ENTITY = re.compile(
    rf"{_FRACTION.pattern}|up|down|ok|on|off|high|low|normal|slow|true|false|(un)?healthy",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)?", re.IGNORECASE)


@dataclass(frozen=True)
class Plan:
    layout: str
    """`changes`, `intervals`, `samples` or `pyAgrum`."""
    roles: dict[str, str]
    """The column of each role. `date` is there if `time` holds the time of day alone."""
    variables: list[str]
    """The columns of `samples`."""
    unused: list[str]

    @property
    def numbers_are_codes(self) -> bool:
        """In a column called `state`, 3 is a name. In one called `value` it is an amount."""
        return "state" in self.roles and key_of(self.roles["state"].split(".")[-1]) in _STATES

    def __str__(self) -> str:
        order = ("date", "time", "start", "end", "entity", "variable", "state")
        parts = [f"{role} = {self.roles[role]!r}" for role in order if role in self.roles]
        if self.variables:
            parts.append(f"variables = {_listed(self.variables)}")
        if "entity" not in self.roles:
            parts.append("no entity (files.columns.entity)")
        if self.unused:
            parts.append(f"unused: {_listed(self.unused)}")
        return f"layout {self.layout}; {'; '.join(parts)}"


@lru_cache(maxsize=4096)
def key_of(name: str) -> str:
    """Without letter case, punctuation or a unit in brackets.

    >>> key_of("Start Time (UTC)")
    'starttime'
    """
    return re.sub(
        r"[(\[].*[)\]]$|[\W_]", "", unicodedata.normalize("NFKC", name[:1000]).strip().casefold()
    )


def looks_like_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text.strip()[:80]))


def names_a_time(name: str, config: Config) -> bool:
    given = (config.files.columns.time, config.files.columns.start, config.events.fields.time)
    key = key_of(name)
    return (
        key in _USUAL["time"] or key in _USUAL["start"] or key in map(key_of, filter(None, given))
    )


def plan_for(examples: Mapping[str, str], config: Config, report: Report) -> Plan:
    """`examples` has one of the first values of each column, as text."""
    settings = config.files
    columns = [
        name
        for name in examples
        if not any(name == i or fnmatchcase(name.lower(), i.lower()) for i in settings.ignore)
    ]
    given = {
        role: _named(role, name, columns, report)
        for role, name in asdict(settings.columns).items()
        if name is not None
    }
    keys = {key_of(name): name for name in columns}
    if settings.layout == "auto" and set(_PYAGRUM.values()) <= set(keys):
        roles = {role: keys[key] for role, key in _PYAGRUM.items()}
        return Plan("pyAgrum", roles, [], [c for c in examples if c not in roles.values()])

    guess = _Guess({name: examples[name] for name in columns}, given, config)
    layout = guess.layout() if settings.layout == "auto" else settings.layout
    roles = guess.roles(layout)
    for role in _ROLES[layout]:
        if role not in roles:
            other = " or files.layout" if settings.layout == "auto" else ""
            raise report.error(
                f"no {role} column for the layout {layout} among {_listed(list(examples))}: "
                f"set files.columns.{role}{other}"
            )
    rest = [name for name in columns if name not in roles.values()]
    variables = [n for n in rest if not _is_row_number(n)] if layout == "samples" else []
    if layout == "samples" and not variables:
        raise report.error(f"no column is left for a variable among {_listed(list(examples))}")
    used = {*roles.values(), *variables}
    return Plan(layout, roles, variables, [name for name in examples if name not in used])


class _Guess:
    def __init__(self, examples: Mapping[str, str], given: dict[str, str], config: Config) -> None:
        self._examples = examples
        self._given = given
        self._fields = asdict(config.events.fields)

    def layout(self) -> str:
        given, intervals, changes = self._given, self.roles("intervals"), self.roles("changes")
        if "start" in given or "end" in given:
            return "intervals"
        if "state" in given:
            return "changes"
        if all(changes.get(role) == self._fields[role] for role in _ROLES["changes"]):
            return "changes"
        # Beside a time, `from` and `to` may be states, and `active` and `closed` metrics.
        start = intervals.get("start")
        timed = changes.get("time") not in (None, start, intervals.get("end"))
        starts = start is not None and (
            not timed or key_of(start).startswith("start") or self._is_time(self._examples[start])
        )
        if starts and "end" in intervals:
            return "intervals"
        variable, state = (key_of(changes.get(role, "")) for role in ("variable", "state"))
        amounts = sum(
            self._is_number(name) and not _is_row_number(name) and bool(value)
            for name, value in self._examples.items()
            if name not in changes.values()
        )
        if variable in ("variable", "metric") or "variable" in given:
            return "intervals" if starts and not timed and not state else "changes"
        if state and (amounts < 2 if variable else state == "state" and not amounts):
            return "changes"
        return "intervals" if starts and not timed and variable else "samples"

    def roles(self, layout: str) -> dict[str, str]:
        wanted = (*_ROLES[layout], "entity")
        roles = {role: name for role, name in self._given.items() if role in wanted}
        for role in wanted:
            free = [name for name in self._examples if name not in roles.values()]
            if role not in roles and (found := self._likeliest(role, free, layout)):
                roles[role] = found
        if _CLOCK.fullmatch(self._examples.get(roles.get("time", ""), "").strip()):
            dates = (name for name, value in self._examples.items() if looks_like_date(value))
            if date := next(dates, None):
                roles["date"] = date
        return roles

    def _likeliest(self, role: str, free: list[str], layout: str) -> str | None:
        if self._fields.get(role) in free:
            return str(self._fields[role])
        usual = [key_of(self._fields.get(role, role)), *_USUAL[role]]
        if role == "variable":
            free = [name for name in free if not _FRACTION.fullmatch(self._examples[name])]
        if role == "entity":
            free = [name for name in free if not _NO_ENTITY.fullmatch(self._examples[name])]
        if role == "entity" and layout == "samples":
            # Any other column is a variable, so only text can earn a less usual name this role.
            free = [n for n in free if key_of(n) in _ENTITIES or not self._is_number(n)]
            usual += ["name", "id"]
        whole = {key_of(name): name for name in reversed(free)}
        last = {key_of(name.split(".")[-1]): name for name in reversed(free)}
        found = next((keys[k] for k in usual for keys in (whole, last) if k in keys), None)
        if found is None and role == "start":
            return self._likeliest("time", free, layout) if self._has("end") else None
        if found is None and role == "time":
            times = (name for name in free if looks_like_date(self._examples[name]))
            index = (n for n in free[:1] if _is_row_number(n) and self._is_time(self._examples[n]))
            return next(times, None) or next(index, None)
        return found

    def _has(self, role: str) -> bool:
        return role in self._given or any(key_of(name) in _USUAL[role] for name in self._examples)

    def _is_number(self, column: str) -> bool:
        return bool(re.match(r"\s*([-+.]?\d[\d.,]*(\s.*|%)?)?$", self._examples[column]))

    @staticmethod
    def _is_time(text: str) -> bool:
        return looks_like_date(text) or bool(re.fullmatch(r"\d{10,19}(\.\d*)?", text.strip()))


def _is_row_number(name: str) -> bool:
    return bool(_ROW_NUMBERS.fullmatch(key_of(name)))


def _named(role: str, name: str, columns: list[str], report: Report) -> str:
    matches = [c for c in columns if c == name] or [c for c in columns if key_of(c) == key_of(name)]
    if matches:
        return matches[0]
    near = get_close_matches(name, columns, n=1)
    hint = f"did you mean {quoted(near[0])}?" if near else f"the columns are {_listed(columns)}"
    raise report.error(f"files.columns.{role} is {name!r}, and there is no such column: {hint}")


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - 12:,} more" if len(names) > 12 else ""
    return ", ".join(map(quoted, names[:12])) + more
