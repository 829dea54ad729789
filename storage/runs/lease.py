"""One writer at a time. A writer announces itself with a file, and then looks for any other.

Of two that start together, at least one sees the other. This needs no lock from the file system, so it
works on object stores too, and the lease of a process that was killed lapses by itself.
"""

import json
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from storage.location import PARTIAL, Location, StoreError
from storage.zarr_io import LEASE_PREFIX

_RENEWAL_SECONDS, _LAPSE_SECONDS = 15.0, 90.0
_ATTEMPTS = 5


@contextmanager
def lease(location: Location) -> Iterator[str]:
    """Hold the store for writing. Gives the key of the lease's file."""
    key = f"{LEASE_PREFIX}{uuid.uuid4().hex}"
    is_new = location.folder is not None and not location.folder.exists()
    stop = threading.Event()
    renewal = threading.Thread(target=_renew, args=(location, key, stop), daemon=True)
    try:
        _acquire(location, key)
        renewal.start()
        yield key
    finally:
        stop.set()
        if renewal.is_alive():
            renewal.join()
        with suppress(Exception):  # it lapses anyway, and must not hide the error that led here
            location.delete(key)
            if is_new and location.folder:
                location.folder.rmdir()  # only if nothing came of the run


def holder(location: Location, besides: str = "") -> str | None:
    """The process that is writing to the store, in words; None if there is none."""
    for key in location.names():
        if key.startswith(LEASE_PREFIX) and key != besides and not key.endswith(PARTIAL):
            with suppress(ValueError, KeyError, TypeError):
                if _is_alive(claim := json.loads(location.read(key) or b"")):
                    return f"process {claim['pid']} on {claim['host']}"
    return None


def _acquire(location: Location, key: str) -> None:
    for _ in range(_ATTEMPTS):
        _announce(location, key)
        if not (other := holder(location, besides=key)):
            for name in location.names():
                if name.startswith(LEASE_PREFIX) and name != key and _has_lapsed(location, name):
                    location.delete(name)
            return
        location.delete(key)
        time.sleep(random.SystemRandom().uniform(0.02, 0.2))  # both may have stepped back
    raise StoreError(
        f"{location} is being written by {other}. Wait for it, or give another name. If it was killed on "
        f"another machine, its hold lapses within {_LAPSE_SECONDS:.0f} s."
    )


def _has_lapsed(location: Location, key: str) -> bool:
    try:
        return not _is_alive(json.loads(location.read(key) or b""))
    except (ValueError, KeyError, TypeError):
        return False  # a file that is still being written


def _announce(location: Location, key: str) -> None:
    me = psutil.Process()
    claim = {"host": socket.gethostname(), "pid": me.pid, "started": me.create_time(), "renewed": time.time()}
    location.write({key: json.dumps(claim).encode()})


def _renew(location: Location, key: str, stop: threading.Event) -> None:
    while not stop.wait(_RENEWAL_SECONDS):
        with suppress(StoreError):
            _announce(location, key)


def _is_alive(claim: dict[str, Any]) -> bool:
    if claim["host"] != socket.gethostname():
        return time.time() - claim["renewed"] < _LAPSE_SECONDS
    try:
        process = psutil.Process(claim["pid"])
        # The time of starting tells it from a later process with the same number.
        return process.status() != psutil.STATUS_ZOMBIE and abs(process.create_time() - claim["started"]) < 5
    except psutil.NoSuchProcess:
        return False
