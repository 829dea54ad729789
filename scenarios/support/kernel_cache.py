"""The cache on disk of a compiled kernel: what it is keyed by, and which kind this Numba can have."""

import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numba
import numpy as np

# The newest Numba with which `checked_cache` has passed its tests. Raise it when `make lock` brings a newer.
NEWEST_CHECKED_NUMBA = (0, 68)


def with_cache(function: Callable[..., Any], njit: Callable[..., Any]) -> Any:
    """`njit(function)`, with the best cache that can be had.

    That is our cache with checksums; or else Numba's plain one, if this Numba is newer than we have checked
    or its private classes have changed; or else none, if no folder is writable.
    """
    # Numba names a kernel's cache files after it, so other constants get other files.
    function.__qualname__ += f"_{_constants_checksum(function.__globals__):08x}"
    compiled = njit(function)
    if numba.version_info.short <= NEWEST_CHECKED_NUMBA:
        with suppress(ImportError, AttributeError, TypeError, RuntimeError):
            from scenarios.support.checked_cache import CheckedCache

            compiled._cache = CheckedCache(function)  # what `enable_caching` does, with our class
            return compiled
    with suppress(RuntimeError, AttributeError):  # under NUMBA_DISABLE_JIT it is the plain function
        compiled.enable_caching()
    return compiled


def _constants_checksum(namespace: Mapping[str, Any]) -> int:
    """A checksum of the numbers among a module's globals, which include the constants that it has imported.

    Numba freezes a global's value into the machine code, but checks only the kernel's file for changes.
    """
    constants = sorted((name, content) for name, value in namespace.items() if (content := _content(value)))
    return zlib.crc32(repr(constants).encode())


def _content(value: object) -> str:
    """The exact value of a number, or of an array or a tuple of numbers. Anything else gives no text."""
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return f"{value.dtype}{value.shape}{zlib.crc32(value.tobytes())}"
    if isinstance(value, tuple):
        return "".join(f"({_content(item)})" for item in value)
    return repr(value) if isinstance(value, int | float | complex | np.generic) else ""
