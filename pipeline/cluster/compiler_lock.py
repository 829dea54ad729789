"""Numba's compiler lock, extended over the machine: one worker compiles a kernel, and the rest load it."""

import os
import socket
import time
from contextlib import suppress
from pathlib import Path

import platformdirs
import psutil
from filelock import FileLock, Timeout
from numba.core import event, registry

_LONGEST_SECONDS = 120.0
_IDLE_SECONDS = 3.0  # a holder that uses no processor time for this long is frozen


class MachineLock(event.Listener):
    """A file lock, taken whenever Numba takes its lock. A process that finds it stuck never waits again."""

    def __init__(self, path: Path) -> None:
        self._lock, self._holder = FileLock(path), path.with_suffix(".pid")
        self._waits = True
        with suppress(Timeout), self._lock.acquire(timeout=0):
            pass  # fails here, and not in a task, if the folder is read-only

    def on_start(self, _: event.Event | None) -> None:
        deadline = time.monotonic() + _LONGEST_SECONDS
        while True:
            before = None if self._lock.is_locked else self._holders_progress()
            with suppress(Timeout):
                self._lock.acquire(timeout=_IDLE_SECONDS if self._waits else 0, poll_interval=0.01)
                break
            if not self._waits or self._holders_progress() == before or time.monotonic() > deadline:
                self._waits = False  # compiling twice is better than waiting
                return
        if self._lock.lock_counter == 1:
            with suppress(OSError):
                self._holder.write_text(str(os.getpid()))

    def on_end(self, _: event.Event | None) -> None:
        self._lock.release()

    def _holders_progress(self) -> tuple[int, float] | None:
        """The holder's process id and processor seconds, which stand still if it is frozen."""
        with suppress(OSError, ValueError, psutil.Error):
            process = psutil.Process(int(self._holder.read_text()))
            return process.pid, sum(process.cpu_times()[:2])
        return None


def share_compiler_lock() -> None:
    """Have this process take the machine's lock. Raises OSError if there is no cache folder for it."""
    folder = platformdirs.user_cache_path("els", ensure_exists=True)
    lock = MachineLock(folder / f"compiler-{socket.gethostname()}.lock")
    registry.cpu_target.target_context.refresh()  # the slow part of the first load, which needs no lock
    event.register("numba:compiler_lock", lock)
