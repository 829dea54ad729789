"""Array types, and the decorator that compiles loops over them."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Days = NDArray[np.datetime64]  # always datetime64[D]

# Steps between dates carry their unit, since NumPy 2.5 deprecates adding a bare integer to a date.
DAY, MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Fused and reordered arithmetic lets loops vectorise. NaN and infinity keep their meaning.
_ARITHMETIC: dict[str, Any] = {"fastmath": {"contract", "reassoc", "arcp", "nsz"}, "error_model": "numpy"}


def kernel(function: _Function) -> _Function:
    """Compile with Numba: serial, free of the GIL, and cached on disk where a folder is writable.

    The cache notices a change in the kernel's file or in the constants that it imports, but not in another
    file's functions. So a kernel calls only the kernels and subroutines of its file.
    """
    import numba

    from scenarios.support.kernel_cache import with_cache

    options: dict[str, Any] = {"nogil": True, "no_cfunc_wrapper": True, **_ARITHMETIC}
    return cast(_Function, with_cache(function, numba.njit(**options)))


def subroutine(function: _Function) -> _Function:
    """A function that only the kernels of its file call. It compiles with them, and sooner than a kernel."""
    from numba.extending import register_jitable

    return cast(_Function, register_jitable(no_cfunc_wrapper=True, **_ARITHMETIC)(function))
