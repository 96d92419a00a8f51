"""The one way to compile a kernel."""

from collections.abc import Callable
from typing import TypeVar

import numba

R = TypeVar("R")


def kernel(function: Callable[..., R]) -> Callable[..., R]:
    """Compile on first use, release the GIL, and keep the machine code for the next run.

    numba keeps the code beside the source, or in the user's cache folder where the install is
    read-only. It notices edits to the kernel's own file only, so a kernel calls kernels of its own
    file alone.
    """
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # No folder is writable.
        return numba.njit(nogil=True, error_model="numpy")(function)
