"""File operations that wait for another program to let go of the file."""

import errno
import time
from collections.abc import Callable
from typing import Any, TypeVar

_Result = TypeVar("_Result")

_WAITS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 1.0)  # seconds
IF_DENIED = "If it is open in Excel or another program, close it there. If not, check its permissions."


def is_denied(error: BaseException) -> bool:
    """Whether access to a file was denied. Windows says the same of one that another program has open."""
    return isinstance(error, PermissionError) or getattr(error, "errno", None) == errno.EBUSY


def retried(operation: Callable[..., _Result], *arguments: Any, **options: Any) -> _Result:
    """Rename, read or delete a file, trying again for three seconds if access is denied.

    Windows and its shared folders deny it while a reader, a virus scanner or an indexer has the file open.
    """
    for wait in _WAITS:
        try:
            return operation(*arguments, **options)
        except OSError as error:
            if not is_denied(error):
                raise
        time.sleep(wait)
    return operation(*arguments, **options)
