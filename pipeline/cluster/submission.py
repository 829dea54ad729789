"""Submitting calls to a Dask scheduler, and telling it how much work is still to come."""

import pickle
import uuid
from collections.abc import Callable
from typing import Any

import dask
from distributed import Client, Future
from distributed.protocol.pickle import dumps

_NO_WORKER_HAS = {"els-waiting": 1}


def submit(
    client: Client, name: str, function: Callable[..., Any], *arguments: Any, **options: Any
) -> Future:
    """Submit a call as bytes; a worker runs it by unpickling them. `options` are Dask's.

    Dask then neither takes the arguments apart nor logs them, and the scheduler needs no els. On a worker
    without els the task fails, where a function that cannot be imported would stop the worker.
    """
    # The task that finishes a split note carries its pieces. Dask's advice about that is of no use to a user.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
        return client.submit(pickle.loads, dumps(_Call(function, arguments)), key=_key(name), **options)


class _Call:
    """An object whose unpickling calls `function(*arguments)`, and gives the result."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._function, self._arguments = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._function, self._arguments


def _key(name: str) -> str:
    return f"els-{name}-0{uuid.uuid4().hex}"  # Dask times tasks by the words before the first digit


class Backlog:
    """Empty tasks that stand for those not yet submitted, since an adaptive cluster is sized by its tasks.

    They share the real tasks' name, and so their measured duration. They ask for a resource that no worker
    has, and so never run.
    """

    def __init__(self, client: Client, name: str) -> None:
        self._client, self._name = client, name
        self._futures: list[Future] = []

    def resize(self, count: int) -> None:
        """Show the scheduler this many waiting tasks."""
        while len(self._futures) > count:
            self._futures.pop().release()
        if keys := [_key(self._name) for _ in range(count - len(self._futures))]:
            self._futures += self._client.map(int, range(len(keys)), key=keys, resources=_NO_WORKER_HAS)
