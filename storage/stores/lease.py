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
from pathlib import Path
from typing import Any

import psutil

from storage.stores.location import PARTIAL, Location, StoreError

LEASE_PREFIX = ".lease-"
_RENEWAL_SECONDS, _LAPSE_SECONDS = 15.0, 90.0
_ATTEMPTS = 5
_START_FIELD = 19  # starttime in proc(5), counted from the field after the name

_abandoned: set[str] = set()  # the keys of this process's leases that an outage kept it from deleting


@contextmanager
def lease(location: Location) -> Iterator[str]:
    """Hold the store for writing. Yields the key of the lease's file."""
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
        _abandoned.add(key)
        with suppress(Exception):  # it lapses anyway, and must not hide the error that led here
            _release(location, key)
            _abandoned.remove(key)
            if is_new and location.folder:
                location.folder.rmdir()  # only if nothing was written


def holder(location: Location) -> str | None:
    """The process that is writing to the store, in words; None if there is none."""
    return _leases(location)[0]


def is_only_leased(location: Location) -> bool:
    """Whether a writer has taken the place, but is still starting its workers or was killed doing so."""
    names = location.names()
    return bool(names) and all(name.startswith(LEASE_PREFIX) for name in names)


def _acquire(location: Location, key: str) -> None:
    for _ in range(_ATTEMPTS):
        _announce(location, key)
        other, lapsed = _leases(location, besides=key)
        if not other:
            for name in lapsed:
                location.discard(name)
            return
        _release(location, key)
        time.sleep(random.SystemRandom().uniform(0.02, 0.2))  # both may have stepped back
    raise StoreError(
        f"{location} is being written by {other}. Wait for it, or give another name. If it was killed on "
        f"another machine, its hold lapses within {_LAPSE_SECONDS:.0f} s."
    )


def _release(location: Location, key: str) -> None:
    """Delete a lease, or where that is refused, replace it by one that has lapsed."""
    if not location.discard(key):
        location.write({key: json.dumps({"host": "", "renewed": 0}).encode()})


def _leases(location: Location, besides: str = "") -> tuple[str | None, list[str]]:
    """The first live holder of a lease, in words; or None, and the keys of the leases that have lapsed."""
    lapsed = []
    for key in location.names():
        if key.startswith(LEASE_PREFIX) and key != besides:
            with suppress(ValueError, KeyError, TypeError):  # a file that is still being written
                if key in _abandoned or not _is_alive(record := json.loads(location.read(key) or b"")):
                    lapsed.append(key)
                elif not key.endswith(PARTIAL):
                    return f"process {record['pid']} on {record['host']}", []
    return None, lapsed


def _announce(location: Location, key: str) -> None:
    me = psutil.Process()
    record = {
        "host": socket.gethostname(),
        "pid": me.pid,
        "started": me.create_time(),
        "renewed": time.time(),
        "pid_space": _pid_space(),
        "start_ticks": _start_ticks(me.pid),
    }
    location.write({key: json.dumps(record).encode()})


def _renew(location: Location, key: str, stop: threading.Event) -> None:
    while not stop.wait(_RENEWAL_SECONDS):
        with suppress(StoreError):
            _announce(location, key)


def _is_alive(record: dict[str, Any]) -> bool:
    """Whether a lease's process is at work. One that cannot be looked up is judged by its last renewal."""
    is_fresh, space = time.time() - record["renewed"] < _LAPSE_SECONDS, _pid_space()
    if record["host"] != socket.gethostname() or record.get("pid_space", space) != space:
        return is_fresh
    try:
        process = psutil.Process(record["pid"])
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        # The start time tells the holder from a later process that was given the same id.
        if record.get("start_ticks") and (ticks := _start_ticks(process.pid)):
            return ticks == record["start_ticks"]
        return is_fresh or abs(process.create_time() - record["started"]) < 5  # this may move with the clock
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return is_fresh


def _start_ticks(pid: int) -> int | None:
    """On Linux, when a process started, in ticks since the boot: setting the clock does not move it."""
    with suppress(OSError):
        return int(Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[_START_FIELD])
    return None


def _pid_space() -> str | None:
    """On Linux, the boot and the container within which process ids are unique. Hosts may share a name."""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').stat().st_ino}"
    return None
