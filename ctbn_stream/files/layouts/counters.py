"""Turns counters, which are running totals, into their rates."""

import logging
import re
from collections.abc import Collection
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ctbn_stream.config import Config
from ctbn_stream.events.counters import rate_of
from ctbn_stream.events.cuts import KnownCuts
from ctbn_stream.files.columns.numbers import Values
from ctbn_stream.files.columns.plan import listed
from ctbn_stream.files.layouts.collected import Readings
from ctbn_stream.files.table import TEXT

log = logging.getLogger(__name__)

Numbers = NDArray[np.float64]

_COUNTER_NAME = re.compile(
    r"(?i)(?:^|[\W_])(?:total|count|sum|counter|cumulative)(?:$|\s*[{(\[])|octets"
)
_PROBED = 200
"""The first so many samples of one entity rule out nearly every variable that is no counter."""
_FEWEST_RISES = 7
"""For a variable whose name says nothing. Noise rises so often in a row once in 40,000 times."""
_STEPS_A_RESET = 500


def with_rates(
    variables: dict[str, list[Readings]],
    declared: Collection[str],
    config: Config,
    known: KnownCuts,
) -> dict[str, list[Readings]]:
    """`declared` are the metrics that their format calls counters."""
    patterns, found, guessed = config.files.counters, dict(variables), []
    for name, parts in variables.items():
        if patterns != "auto":
            is_counter = any(name == p or fnmatchcase(name, p) for p in patterns)
        elif any(name == metric or name.endswith(f"/{metric}") for metric in declared):
            is_counter = True
        else:
            threshold = config.events.threshold(name) or known.get(name)
            is_counter = _counts(name, parts, threshold.cuts if threshold else (), name in known)
        if is_counter:
            found[name] = _rates(parts)
            guessed.append(name)
    if guessed:
        log.log(
            logging.WARNING if patterns == "auto" else logging.INFO,
            "read as counters, whose states are those of their increase per second: %s "
            "(files.counters)",
            listed(guessed),
        )
    return found


def _counts(name: str, parts: list[Readings], cuts: tuple[float, ...], is_known: bool) -> bool:
    """Whether a variable only rises, but for resets. A telling name makes less evidence enough."""
    is_named = bool(_COUNTER_NAME.search(name))
    first = parts[0]
    if first.numbers_are_codes or not len(first.time):
        return False
    rows = np.flatnonzero(first.entity == first.entity[0])[:_PROBED]
    probe = first.values.numbers[first.codes[rows[np.argsort(first.time[rows], kind="stable")]]]
    probe = probe[np.isfinite(probe)]
    rises, falls = int((np.diff(probe) > 0).sum()), int((np.diff(probe) < 0).sum())
    if falls > 1 + rises // 4 or not (
        is_named or (2 * rises >= len(probe) and not (probe % 1).any())
    ):
        return False

    _, _, numbers, follows = _in_order(parts)
    if not follows.any() or numbers.min() < 0:
        return False
    before, after = numbers[:-1][follows], numbers[1:][follows]
    increases, restarts = (after - before)[after > before], after[after < before]
    if len(increases) < 2 or (restarts > before[after < before] / 2).any():
        return False
    # A threshold within the range of the totals was chosen for them, unless it is a model's.
    is_cut = any(numbers.min() < cut <= numbers.max() for cut in cuts)
    if is_named:
        return (
            4 * len(restarts) <= len(increases)
            and (is_known or not is_cut)
            and not _is_sawtooth(name, restarts, after)
        )
    series = len(numbers) - len(after)
    return bool(
        not is_cut
        and len(increases) >= max(_FEWEST_RISES, len(after) / 2)
        and increases.min() < increases.max()
        and len(restarts) <= series + len(after) // _STEPS_A_RESET
        and (restarts <= 2 * increases.max()).all()
    )


def _is_sawtooth(name: str, restarts: Numbers, after: Numbers) -> bool:
    """A `count` that keeps falling back is a queue's length, or the like."""
    return "total" not in name.lower() and len(restarts) > 1 + len(after) // 50


def _in_order(
    parts: list[Readings],
) -> tuple[NDArray[np.intp], NDArray[np.int64], Numbers, NDArray[np.bool_]]:
    """Returns the rows with numbers by entity and time, those times and numbers, and the steps."""
    time = np.concatenate([part.time for part in parts])
    entity = np.concatenate([part.entity for part in parts])
    numbers = np.concatenate([part.values.numbers[part.codes] for part in parts])
    rows = np.flatnonzero(np.isfinite(numbers))
    rows = rows[np.lexsort((time[rows], entity[rows]))]
    # Files that overlap repeat some samples.
    rows = rows[np.r_[True, (np.diff(time[rows]) != 0) | (np.diff(entity[rows]) != 0)][: len(rows)]]
    return rows, time[rows], numbers[rows], np.diff(entity[rows]) == 0


def _rates(parts: list[Readings]) -> list[Readings]:
    """Each sample but an entity's first gets the rate since the one before it."""
    rows, time, numbers, follows = _in_order(parts)
    rates = np.full(sum(len(part.time) for part in parts), np.nan)
    rates[rows[1:][follows]] = rate_of(
        numbers[:-1][follows], numbers[1:][follows], np.diff(time)[follows]
    )
    found = []
    for part, own in zip(
        parts, np.split(rates, np.cumsum([len(p.time) for p in parts])), strict=False
    ):
        has_rate = ~np.isnan(own)
        # Single precision, so that equal increases stay equal after the subtraction.
        distinct, places = np.unique(own[has_rate].astype(np.float32), return_inverse=True)
        texts, old, units, _ = part.values
        values = Values(
            pa.concat_arrays([texts, pa.array(distinct).cast(TEXT)]),
            np.concatenate([old, distinct]),
            np.zeros(len(units) + len(distinct), np.int32),
            [""],
        )
        codes = part.codes.copy()
        codes[has_rate] = len(texts) + places
        rated = replace(part, codes=codes, values=values, are_rates=True)
        found.append(rated.take(has_rate | np.isnan(old[part.codes])))
    return found
