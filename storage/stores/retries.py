"""File operations that wait for another program to let go of the file."""

import errno
import time
from collections.abc import Callable
from typing import Any, TypeVar

_Result = TypeVar("_Result")

_WAITS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 1.0)  # seconds


def retried(operation: Callable[..., _Result], *arguments: Any, **options: Any) -> _Result:
    """Rename, read or delete a file, trying again for three seconds if access is denied.

    Windows and its shared folders deny it while a reader, a virus scanner or an indexer has the file open.
    """
    for wait in _WAITS:
        try:
            return operation(*arguments, **options)
        except OSError as error:
            if not isinstance(error, PermissionError) and error.errno != errno.EBUSY:
                raise
        time.sleep(wait)
    return operation(*arguments, **options)
