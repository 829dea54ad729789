"""The worker's side of each task: checking that it is fit, setting it up, and collecting warnings."""

import contextlib
import functools
import importlib.metadata
import logging
import signal
import threading
import traceback
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from scenarios.support.errors import InputWarning

SAME_VERSION = "Install the same version of els on every worker."

_MET: set[tuple[str, str]] = set()  # each worker's address, with the tokens of the requirements that it met
Warned = tuple[str, type[InputWarning]]  # a warning's text and kind, since `--strict` lets a notice pass
_WARNED: ContextVar[list[Warned] | None] = ContextVar("warned", default=None)
_PREPARING = threading.Lock()
_CHECK_SECONDS = 60.0
_MOST_FRAMES = 100  # Dask loses an error whose traceback is too deep to pickle, and the task never ends


@functools.cache
def version() -> str:
    """This package's version."""
    return importlib.metadata.version("els")


class UnfitWorkerError(Exception):
    """A worker cannot do the pool's work. The arguments: its address, its error, and the task's if any."""


@dataclass(frozen=True)
class Requirements:
    """A pool's demands on a worker: to have the client's version of els, and to pass `check`."""

    version: str
    check: Callable[[], object] | None = None
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def verify(self, task_error: Exception | None = None) -> None:
        """Raise UnfitWorkerError unless this worker meets the requirements."""
        _MET.discard(key := (_address(), self.token))
        try:
            if version() != self.version:
                raise RuntimeError(f"has els {version()}, but the client has {self.version}. {SAME_VERSION}")
            self._check_in_time()
        except Exception as error:
            raise UnfitWorkerError(_address(), _sendable(error), task_error) from None
        _MET.add(key)

    def met_here(self) -> bool:
        """Whether the client itself passes the check."""
        with contextlib.suppress(Exception):
            self._check_in_time()
            return True
        return False

    def _check_in_time(self) -> None:
        """Run the check on a separate thread with a time limit, since a dead mount blocks for ever."""
        outcome: Future[object] = Future()

        def attempt() -> None:
            try:
                outcome.set_result(self.check and self.check())
            except Exception as error:
                outcome.set_exception(error)

        thread = threading.Thread(target=attempt, daemon=True)
        thread.start()
        thread.join(_CHECK_SECONDS)
        if not outcome.done():
            raise TimeoutError(
                f"has had no answer from the store for {_CHECK_SECONDS:g} s. Check its mount or network."
            )
        outcome.result()


def dask_setup(_: object) -> None:
    """Leave Ctrl-C and messages to the client. Dask calls this as a local worker starts, or starts again."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.getLogger("asyncio").setLevel(logging.CRITICAL)  # it logs each upload that an outage cuts off


def run_task(needs: Requirements, function: Callable[[Any], Any], task: Any) -> tuple[Any, list[Warned]]:
    """Do one task, and return its result with the warnings that the user should see."""
    if (_address(), needs.token) not in _MET:  # a late worker may get a task before the client checks it
        needs.verify()
    with _PREPARING:  # a worker may have several threads
        _prepare()
    warned: list[Warned] = []
    token = _WARNED.set(warned)
    try:
        return function(task), warned
    except Exception as error:
        needs.verify(_sendable(error))  # the fault may be this worker's: a lost mount, say
        raise
    finally:
        _WARNED.reset(token)


def _sendable(error: Exception) -> Exception:
    """Rid an error of what Dask may fail to pickle: a deep traceback, or a library's error that it hides."""
    if error.__suppress_context__:
        error.__context__ = None
    if len(list(traceback.walk_tb(error.__traceback__))) > _MOST_FRAMES:
        error.__traceback__ = None
    return error


def _address() -> str:
    from distributed import get_worker

    return get_worker().address


def one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    """Limit BLAS from now on, or for a `with` block, so that sums do not depend on the machine's cores."""
    import scipy.linalg  # noqa: F401 (SciPy and Numba use a separate BLAS, which must be loaded first)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


@functools.cache
def _prepare() -> None:
    from pipeline.cluster.compiler_lock import share_compiler_lock

    one_blas_thread()
    _collect_warnings()
    with contextlib.suppress(OSError):  # with no cache folder there is nothing to share
        share_compiler_lock()


def _collect_warnings() -> None:
    """Keep each task's warnings for the client, since nobody reads a worker's log.

    `warnings.catch_warnings` is not thread-safe, and a worker may have several threads.
    """
    show = warnings.showwarning

    def collect(message: Warning | str, category: type[Warning], *where: Any, **options: Any) -> None:
        if (warned := _WARNED.get()) is not None and issubclass(category, InputWarning):
            warned.append((str(message), category))
        else:
            show(message, category, *where, **options)

    warnings.showwarning = collect
    warnings.simplefilter("always", InputWarning)
