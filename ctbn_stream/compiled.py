"""The one way to compile a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

R = TypeVar("R")


def kernel(function: Callable[..., R]) -> Callable[..., R]:
    """Compile on first use, release the GIL, and keep the machine code for the next run.

    numba keeps the code beside the source, or in the user's cache folder where the install is
    read-only. It notices edits to the kernel's own file only, so a kernel calls kernels of its own
    file alone.
    """
    return _compile(function)


def bare_kernel(function: Callable[..., R]) -> Callable[..., R]:
    """A kernel for a hot loop to call. It cannot allocate, so it keeps no reference counts."""
    return _compile(function, _nrt=False, forceinline=True)


def _compile(function: Callable[..., R], **options: Any) -> Callable[..., R]:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder is writable.
        return numba.njit(**options)(function)
