"""Computes the rate of a counter: a running total that is reset when its program restarts."""

from typing import Any


def rate_of(before: Any, after: Any, micros: Any) -> Any:
    """Returns the increase per second between two samples. Takes numbers or arrays.

    A counter that fell was reset, and has counted up from 0 since, as in Prometheus's `rate`.

    >>> rate_of(100, 130, 15_000_000), rate_of(130, 15, 15_000_000)
    (2.0, 1.0)
    """
    return (after - before * (after >= before)) * 1e6 / micros
