"""Learns how a running system's parts depend on each other, and says when that changes.

The names here are the whole Python interface. The modules beneath are free to change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ctbn_stream.errors import CtbnError, InputError

if TYPE_CHECKING:
    from ctbn_stream.api import DriftEvent, Learner, Model, explain, learn, log_likelihood

__all__ = [
    "CtbnError",
    "DriftEvent",
    "InputError",
    "Learner",
    "Model",
    "explain",
    "learn",
    "log_likelihood",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command line starts without numba.
    if name in __all__:
        return getattr(import_module("ctbn_stream.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
