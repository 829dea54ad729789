"""Requests to a URL that wait for its server to come back. The S3 client's retries last only seconds."""

import logging
import multiprocessing
import random
import time
from collections.abc import Callable
from typing import TypeVar

_Result = TypeVar("_Result")

PATIENCE_SECONDS = 45.0  # less than a lease takes to lapse, and than a worker's check may take
_PAUSE_SECONDS = 2.0
# By name, since the libraries are optional: Python's, botocore's and aiohttp's errors of a connection.
_NETWORK_ERRORS = {
    *("ConnectionError", "TimeoutError", "HTTPClientError", "IncompleteReadError", "IncompleteRead"),
    *("ResponseParserError", "ClientConnectionError", "ClientPayloadError"),
}
_BUSY_STATUSES = (408, 429, 500, 502, 503, 504)

# The times of the first and the latest failure, by URL. Requests share them, so that an outage is waited
# out once, and not again by each step of cleaning up after it.
_outages: dict[str, tuple[float, float]] = {}


def outlasting(url: str, request: Callable[[], _Result]) -> _Result:
    """Make a request, and repeat it while the server is out, until that has lasted `PATIENCE_SECONDS`."""
    while True:
        asked = time.monotonic()
        try:
            answer = request()
        except Exception as error:
            if not is_outage(error):
                _outages.pop(url, None)
                raise
            if _seconds_out(url, asked) >= PATIENCE_SECONDS:
                raise
            time.sleep(_PAUSE_SECONDS * random.SystemRandom().uniform(0.5, 1))  # not all workers at once
        else:
            _outages.pop(url, None)
            return answer


def is_outage(error: BaseException | None) -> bool:
    """Whether an error, or its cause, says that the server is unreachable or busy. A refusal is no outage."""
    if error is None or isinstance(error, FileNotFoundError):
        return False
    response = getattr(error, "response", None)
    if isinstance(response, dict):
        status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
        is_garbled = response.get("Error", {}).get("Code") in ("RequestTimeout", "XAmzContentSHA256Mismatch")
        return status in _BUSY_STATUSES or is_garbled
    return any(kind.__name__ in _NETWORK_ERRORS for kind in type(error).__mro__) or is_outage(error.__cause__)


def _seconds_out(url: str, asked: float) -> float:
    """Note the failure of a request made at the time `asked`. Returns how long the outage has lasted."""
    first, latest = _outages.get(url, (None, asked))
    if first is None or asked - latest > PATIENCE_SECONDS:
        first = asked
        if not multiprocessing.parent_process():  # each worker would say the same
            logging.getLogger(__name__).warning(
                "%s does not answer. Trying again for up to %.0f s.", url, PATIENCE_SECONDS
            )
    _outages[url] = first, (now := time.monotonic())
    return now - first
