"""Which of a cluster's workers can take tasks, and why the others cannot."""

import math
import threading
import time
import warnings
from dataclasses import dataclass
from typing import Any

import dask
from dask.utils import format_bytes, parse_timedelta
from distributed import Client, Future, LocalCluster

from pipeline.cluster.submission import submit
from pipeline.cluster.worker import SAME_VERSION, Requirements, UnfitWorkerError, run_task, version
from storage.stores.location import StoreError

_POLL_SECONDS = 0.5
_CALM_POLLS = 4  # while all workers are fit and none comes or goes, polls are this many times as far apart
_WORKERS_POLLED_A_SECOND = 100  # a large cluster is polled less often, since each answer lists every worker
_GRACE_SECONDS = 3.0  # for a fit worker to join, when the first to come are unfit
_RECHECK_SECONDS = 10.0  # an unfit worker's mount or network may come back
_MOST_WARNINGS = 5
MORE_MEMORY = "Give the workers more memory, 1 GB a thread or more, then give the same command again."


@dataclass
class _Worker:
    """The client's knowledge of one worker."""

    check: Future  # the task that verifies the requirements on it
    info: dict[str, Any]  # from the scheduler
    heard_at: float  # when its heartbeat last moved, on the client's clock
    unfit: Exception | None = None
    recheck_at: float | None = None
    silence: Exception | None = None

    @property
    def fault(self) -> Exception | None:
        return self.unfit or self.silence or _pause(self.info)


class Health:
    """The state of a client's workers. It warns of each faulty one, and raises once none is left."""

    def __init__(self, client: Client) -> None:
        self.needs, self._client = Requirements(version()), client
        self._workers: dict[str, _Worker] = {}
        self.faulty: set[str] = set()  # the addresses of the workers that are unfit, paused or silent
        self.threads = 0  # of the other workers; kept from the last poll, since every task asks
        self._is_calm = False
        self._warned: set[str] = set()
        self._checked = threading.Event()
        self._had_fit, self._died_unchecked = False, 0
        self._polled_at = -math.inf
        self._stalled: tuple[bool, float] | None = (
            None  # with no usable worker: whether any exist, since when
        )

    def __contains__(self, address: str) -> bool:
        return address in self._workers

    @property
    def silent(self) -> set[str]:
        """The addresses of the workers whose heartbeat has stopped."""
        return {address for address, worker in self._workers.items() if worker.silence}

    @property
    def usable(self) -> set[str]:
        """The addresses of the workers with no known fault."""
        return self._workers.keys() - self.faulty

    @property
    def fit(self) -> set[str]:
        """The addresses of the usable workers that have passed their check."""
        return {address for address in self.usable if self._workers[address].check.status == "finished"}

    @property
    def all_fit(self) -> bool:
        """Whether every worker is fit."""
        return len(self.fit) == len(self._workers)

    @property
    def interval(self) -> float:
        """The seconds between polls."""
        shortest = _POLL_SECONDS * (_CALM_POLLS if self._is_calm else 1)
        return max(shortest, len(self._workers) / _WORKERS_POLLED_A_SECOND)

    def require(self, needs: Requirements) -> None:
        """Check every worker afresh, and wait until one is fit."""
        self.release()
        self.needs, self._had_fit = needs, False
        self.poll()
        while not self.fit:
            self._checked.wait(self.interval)
            self._checked.clear()
            self.poll()

    def condemn(self, address: str, fault: Exception) -> None:
        """Take note that a task found its worker unfit."""
        if worker := self._workers.get(address):
            worker.unfit, worker.recheck_at = fault, time.monotonic() + _RECHECK_SECONDS
        self.poll()

    def release(self) -> None:
        """Let the scheduler forget the checks."""
        while self._workers:
            self._workers.popitem()[1].check.release()

    def poll_if_due(self) -> bool:
        """Poll, unless that was done a moment ago. Returns whether it polled."""
        if due := time.monotonic() - self._polled_at >= self.interval:
            self.poll()
        return due

    def poll(self) -> None:
        """Ask the scheduler about its workers, and send a check to each new one."""
        listed = self._ask_scheduler()
        now = self._polled_at = time.monotonic()
        is_same = self._workers.keys() == listed.keys()
        for address in self._workers.keys() - listed.keys():
            check = self._workers.pop(address).check
            self._died_unchecked += not check.done()
            check.release()
        newest = max((info["last_seen"] for info in listed.values()), default=0.0)
        for address, info in listed.items():
            if not (worker := self._workers.get(address)):
                heard_at = now - (newest - info["last_seen"])
                worker = self._workers[address] = _Worker(self._send_check(address), info, heard_at)
            elif info["last_seen"] != worker.info["last_seen"]:
                worker.heard_at = now
            worker.info = info
            self._follow_check(address, worker)
            worker.silence = self._silence(now - worker.heard_at)
        self.faulty = {address for address, worker in self._workers.items() if worker.fault}
        self.threads = sum(self._workers[address].info["nthreads"] for address in self.usable)
        self._is_calm = bool(listed) and is_same and self.all_fit
        self._raise_if_stalled(now)
        self._warn()

    def _ask_scheduler(self) -> dict[str, Any]:
        client = self._client
        try:
            if client.status == "running":
                seconds = max(_setting("worker-timeout", "0s"), 60.0)
                workers = client.sync(client.scheduler.identity, n_workers=-1, callback_timeout=seconds)
                return {a: w for a, w in workers["workers"].items() if w["status"] in ("running", "paused")}
        except OSError:
            pass
        raise ConnectionError("the connection to the scheduler was lost, or it has stopped answering.")

    def _send_check(self, address: str) -> Future:
        """Send an empty task, for which the worker verifies the requirements and loads the libraries."""
        check = submit(self._client, "check", run_task, self.needs, bool, None, workers=[address], priority=1)
        check.add_done_callback(lambda _: self._checked.set())
        return check

    def _follow_check(self, address: str, worker: _Worker) -> None:
        now = time.monotonic()
        if worker.recheck_at is None and worker.check.done():
            worker.unfit = _unfitness(worker.check)
            worker.recheck_at = now + _RECHECK_SECONDS if worker.unfit else None
        elif worker.recheck_at is not None and now > worker.recheck_at:
            worker.check.release()
            worker.check, worker.recheck_at = self._send_check(address), None

    def _silence(self, seconds: float) -> Exception | None:
        # Dask's workers beat every 0.5 s to 2 s, and in a cluster of hundreds more slowly.
        if seconds <= _setting("heartbeat-timeout", "10s") * max(1, len(self._workers) / 200):
            return None
        return TimeoutError(
            f"has not been heard from for {seconds:.0f} s: it is frozen, swapping or cut off. Restart it."
        )

    def _warn(self) -> None:
        for address in sorted(self.faulty - self._warned) if self.usable else ():
            self._warned.add(address)
            if len(self._warned) <= _MOST_WARNINGS:
                more = " Further faulty workers are not listed." * (len(self._warned) == _MOST_WARNINGS)
                text = f"worker {address} {self._workers[address].fault} Its tasks go to the others.{more}"
                warnings.warn(text, RuntimeWarning, stacklevel=1)

    def _raise_if_stalled(self, now: float) -> None:
        if self.fit:
            self._had_fit = True
        elif not self._had_fit and self._died_unchecked > 3 + 2 * len(self._workers):
            raise RuntimeError(f"the workers keep dying as they load els. {MORE_MEMORY}")
        if self.usable:  # an unchecked worker may only be busy with somebody else's tasks
            self._stalled = None
            return
        if not self._stalled or self._stalled[0] != bool(self._workers):
            self._stalled = bool(self._workers), now
        if now - self._stalled[1] > (timeout := self._timeout()):
            raise self._stall_error(timeout)

    def _timeout(self) -> float:
        """How long to wait for a usable worker. A batch queue may take long to grant one."""
        cluster = self._client.cluster
        expected = getattr(cluster, "worker_spec", None) or getattr(cluster, "_adaptive", None)
        if not self._workers and expected and not isinstance(cluster, LocalCluster):
            return _setting("worker-timeout", "1h")
        timeout = _setting("worker-timeout", "30s")
        all_unfit = self._workers and all(worker.unfit for worker in self._workers.values())
        return min(timeout, _GRACE_SECONDS) if all_unfit and not self._had_fit else timeout

    def _stall_error(self, timeout: float) -> Exception:
        if not self._workers:
            return TimeoutError(
                f"the scheduler at {self._client.scheduler.address} has had no workers for {timeout:g} s. "
                "Start some with `dask worker ADDRESS`, or wait longer with DASK_ELS__WORKER_TIMEOUT=10m."
            )
        address = min(self._workers)
        fault, others = self._workers[address].fault, len(self._workers) - 1
        kind = type(fault) if isinstance(fault, StoreError | TimeoutError) else RuntimeError
        rest = f" Of the {others + 1} workers, the rest have faults too." if others else ""
        return kind(f"no worker can do the work. Worker {address} {fault}{rest}")


def _setting(name: str, default: str) -> float:
    """A duration in seconds from Dask's configuration, under `els`."""
    return float(parse_timedelta(dask.config.get(f"els.{name}", default)))


def _unfitness(check: Future) -> Exception | None:
    """Why a worker failed its check, in words that follow "worker ADDRESS"; None if it did not."""
    if check.status != "error":
        return None
    error = check.exception()
    if isinstance(error, UnfitWorkerError):
        return error.args[1]
    if isinstance(error, ModuleNotFoundError) and error.name == "pipeline":
        return RuntimeError(f"has no els. {SAME_VERSION}")
    if isinstance(error, ImportError | AttributeError | TypeError):
        return RuntimeError(f"cannot load the client's version of els ({error}). {SAME_VERSION}")
    return RuntimeError(f"failed its check ({type(error).__name__}: {error}).")


def _pause(info: dict[str, Any]) -> Exception | None:
    """The fault of a worker that is paused for memory. While it still runs tasks, it may yet make room."""
    metrics = info["metrics"]
    if info["status"] != "paused" or metrics.get("task_counts", {}).get("executing"):
        return None
    used, limit = format_bytes(metrics.get("memory", 0)), format_bytes(info["memory_limit"] or 0)
    return TimeoutError(
        f"is paused for memory: it uses {used} of its limit of {limit}. Raise its --memory-limit."
    )
