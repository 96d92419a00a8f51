"""What was guessed about one file, and which of its rows were bad."""

import logging
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.errors import InputError
from ctbn_stream.present.words import printable

log = logging.getLogger(__name__)

Lines = NDArray[np.int64]

_SHOWN = 20
_HOPELESS = 100_000


class Report:
    def __init__(self, name: str) -> None:
        self.name = printable(name)
        self.unit = "line"
        """What rows are numbered in. Parquet and JSON documents have no lines."""
        self.rows = 0
        """Good and bad. Empty ones do not count."""
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.causes: dict[int, str] = {}
        """By line. Only the first bad rows are explained, unless the log's level is debug."""
        self._bad: list[Lines] = []
        self._unread: list[int] = []

    @property
    def bad_lines(self) -> Lines:
        return np.unique(np.concatenate([np.array(self._unread, np.int64), *self._bad]))

    def reject(self, lines: Lines, cause: Callable[[int], str]) -> None:
        """`cause` takes a position in `lines`."""
        if not len(lines):
            return
        self._bad.append(lines)
        everything = log.isEnabledFor(logging.DEBUG)
        for i in range(len(lines) if everything else min(len(lines), _SHOWN)):
            self.causes.setdefault(int(lines[i]), cause(i))
        if not everything and len(self.causes) > _SHOWN:
            self.causes = dict(sorted(self.causes.items())[:_SHOWN])

    def reject_unread(self, line: int, cause: str) -> None:
        """A row that is not counted in `rows` yet, and never will be by its reader."""
        self.rows += 1
        self._unread.append(line)
        if len(self.causes) < _SHOWN or log.isEnabledFor(logging.DEBUG):
            self.causes.setdefault(line, cause)

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self._place(line)}: {printable(message)}")

    def check_early(self, share: float, uncounted: int = 0) -> None:
        """Give up on a file that is only partly read, once it has very many bad rows."""
        if len(self._unread) + sum(map(len, self._bad)) > _HOPELESS:
            self.check(share, uncounted)

    def check(self, share: float, uncounted: int = 0) -> None:
        """Refuse a file of which more than `share` is bad. `uncounted` rows add to `rows`."""
        bad, rows = len(self.bad_lines), self.rows + uncounted
        if bad > share * rows:
            line = min(self.causes)
            allowed = "" if bad >= rows else f", and files.max_bad_rows is {share:g}"
            raise self.error(
                f"{bad:,} of {rows:,} rows are bad{allowed}. "
                f"The first is {self.unit} {line}: {self.causes[line]}"
            )

    def log_guesses(self) -> None:
        for note in self.notes:
            log.info("%s: %s", self.name, printable(note))
        for warning in self.warnings:
            log.warning("%s: %s", self.name, printable(warning))

    def log_bad_rows(self) -> None:
        for line, cause in sorted(self.causes.items()):
            log.warning("%s: %s", self._place(line), printable(cause))
        if bad := len(self.bad_lines):
            more = "; --set log.level=debug lists them all" if bad > len(self.causes) else ""
            log.warning("%s: bad rows: %s of %s%s", self.name, f"{bad:,}", f"{self.rows:,}", more)

    def _place(self, line: int | None) -> str:
        return self.name if line is None else f"{self.name}, {self.unit} {line}"
