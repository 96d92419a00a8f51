"""Notices a column of entities that was not recognised.

The rows of several hosts, read as those of one, would look like constant flapping.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ctbn_stream.files.columns.roles import Plan
from ctbn_stream.files.table import Table

_EXAMINED_ROWS = 20_000


def refuse_hidden_key(table: Table, plan: Plan, time: NDArray[np.int64]) -> None:
    """For samples with no entity."""
    times, instant = np.unique(time[table.good], return_inverse=True)
    if len(times) < 4 or 4 * len(times) > 3 * len(instant):
        return
    for name in (*plan.unused, *plan.variables):
        if name not in table.columns:
            continue
        encoded = table.text(name).fill_null("").dictionary_encode()
        codes, keys = encoded.indices.to_numpy(), len(encoded.dictionary)
        if 4 * keys <= len(instant) == len(np.unique(instant * keys + codes[table.good])):
            raise table.report.error(
                f"rows share their times, and the column {name!r} tells them apart: set "
                "files.columns.entity or files.columns.variable to it, or else set "
                "files.layout to samples"
            )


def warn_of_shared_instants(table: Table, plan: Plan, keys: Sequence[NDArray[np.integer]]) -> None:
    """For changes with unused columns. `keys` are the time, the entity and the variable."""
    rows = np.flatnonzero(table.good)[:_EXAMINED_ROWS]
    shared = len(rows) - len(set(zip(*(key[rows].tolist() for key in keys), strict=True)))
    if 4 * shared > len(rows):
        table.report.warnings.append(
            f"{shared / len(rows):.0%} of the rows repeat another's time, entity and variable. If "
            f"an unused column such as {plan.unused[-1]!r} tells them apart, name it in "
            "files.columns.entity"
        )
