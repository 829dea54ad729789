"""The pool on a Dask cluster, and how a cluster is started or reached."""

import ctypes
import logging
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from typing import Any

import dask
from distributed import Client, LocalCluster

from pipeline.cluster import worker
from pipeline.cluster.dispatch import Dispatcher
from pipeline.cluster.health import Health
from pipeline.cluster.pool import MAX_WORKERS, Pool
from pipeline.cluster.submission import Backlog
from scenarios.support.errors import InputError

_CLIENT_SETTINGS = {
    "distributed.admin.low-level-log-length": 0,  # else a client keeps its last 1,000 messages, tasks and all
    "distributed.client.scheduler-info-interval": "60s",  # Health does the polling
}
_LOCAL_SETTINGS = {
    **_CLIENT_SETTINGS,
    # With the default, a worker that is slow to come back after a death is dropped for good.
    "distributed.deploy.lost-worker-timeout": "24h",
    # Dask's value has glibc map each large array afresh, which costs the solvers a fifth of their time.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.scheduler.http.routes": ["distributed.http.health"],
}


class DaskPool(Pool):
    """A pool of a client's workers. An `elastic` cluster is one that may grow with the work."""

    def __init__(self, client: Client, progress: bool, cleanup: ExitStack, *, elastic: bool) -> None:
        super().__init__(progress, cleanup)
        self._client, self._elastic = client, elastic
        self._health = Health(client)
        cleanup.callback(self._health.release)
        self.require(None)

    @property
    def workers(self) -> int:
        """The usable threads, or as many as an adaptive cluster may start."""
        most = getattr(getattr(self._client.cluster, "_adaptive", None), "maximum", 0)
        return max(self._health.threads, int(min(most, MAX_WORKERS)), 1)

    def require(self, check: Callable[[], object] | None) -> None:
        demand = Backlog(self._client, "start")
        demand.resize(int(self._elastic))  # an adaptive cluster starts no worker until it has a task
        try:
            self._health.require(worker.Requirements(worker.version(), check))
        finally:
            demand.resize(0)

    def _results(
        self,
        function: Callable[[Any], Any],
        tasks: Iterable[Any],
        label: str,
        total: int | None,
        if_lost: Any,
    ) -> Any:
        dispatcher = Dispatcher(self._client, self._health, function, label.lower(), elastic=self._elastic)
        return dispatcher.results(tasks, total, if_lost)


@contextmanager
def connected(address: str) -> Iterator[Client]:
    """A client of a running scheduler. TLS and the time allowed come from Dask's configuration."""
    with _quiet():
        try:
            with dask.config.set(_CLIENT_SETTINGS):
                client = Client(address, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise InputError(
                f"--scheduler {address}: {error}. Write it like tcp://HOST:8786; tls:// needs the "
                "certificates in Dask's configuration."
            ) from None
        except (OSError, RuntimeError) as error:
            raise ConnectionError(
                f"cannot reach the scheduler at {address} ({error.__cause__ or error}). Check the address, "
                "that `dask scheduler` runs there and, for tls://, the certificates."
            ) from None
        with client:
            yield client


@contextmanager
def local_cluster(count: int) -> Iterator[Client]:
    """A client of `count` single-threaded worker processes that listen on loopback alone."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
        stack.enter_context(_quiet())
        stack.enter_context(_main_script_hidden())
        with _sigint_blocked():
            cluster = LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,  # workers keep no results to spill, so pausing one could only hang the run
                silence_logs=logging.CRITICAL,
                preload=[*dask.config.get("distributed.worker.preload"), worker.__name__],
            )
            stack.enter_context(cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        yield client


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence Dask's logs: any fault that matters reaches the user as one error."""
    names = "distributed", "distributed.client", "tornado.application", "asyncio"
    loggers = [logging.getLogger(name) for name in names]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def _main_script_hidden() -> Iterator[None]:
    """Keep new workers from running the user's script again, so that it needs no `__main__` guard.

    multiprocessing leaves alone a main module that is named `__main__`. Dask sends its functions by value.
    """
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


@contextmanager
def _sigint_blocked() -> Iterator[None]:
    """Hide Ctrl-C from threads and processes started inside, so that the client can stop them in order."""
    if sys.platform == "win32":
        ignore_ctrl_c = ctypes.windll.kernel32.SetConsoleCtrlHandler  # new processes inherit the setting
        ignore_ctrl_c(None, True)
        try:
            yield
        finally:
            ignore_ctrl_c(None, False)
        return
    resource_tracker.ensure_running()  # starting it later would let the signal through again
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
