"""The one way to compile a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, release the GIL, and keep the machine code for the next run.

    numba keeps the code beside the source, or in the user's cache folder where the install is
    read-only. It notices edits to the kernel's own file only, so a kernel calls kernels and reads
    constants of its own file alone.
    """
    try:
        return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # No folder is writable.
        return cast(F, numba.njit(nogil=True, error_model="numpy")(function))
