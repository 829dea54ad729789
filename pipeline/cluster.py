"""Where tasks run: in this process, on a local Dask cluster, or on somebody else's."""

import math
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import ExitStack, closing, contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from pipeline.progress import tracked
from pipeline.workers import one_blas_thread
from scenarios.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

Task = TypeVar("Task")
Result = TypeVar("Result")

# Starting workers, and loading the libraries and kernels in them, takes about this long.
STARTUP_SECONDS = 3.0
MAX_WORKERS = 256


class Pool:
    """Does tasks in this process. `workers` is how many run at once."""

    workers = 1

    def __init__(self, progress: bool, cleanup: ExitStack) -> None:
        self._progress, self._cleanup = progress, cleanup

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Iterable[Task],
        *,
        label: str,
        total: int | None = None,
        if_lost: Callable[[Task], Result] | None = None,
    ) -> Iterator[tuple[int, Result]]:
        """Yield `(index, function(task))` in any order, drawing on `tasks` only as workers need them.

        A task's exception is raised here. A task that keeps killing its worker is an error too, unless
        `if_lost` gives a result for it. A task may run twice, so what it writes must bear repeating.
        """
        results: Any = self._cleanup.enter_context(closing(self._results(function, tasks, if_lost)))
        if not self._progress:
            return results
        counted: Any = tracked(results, label, len(tasks) if isinstance(tasks, Sized) else total)
        return self._cleanup.enter_context(closing(counted))

    def everywhere(self, function: Callable[[], Result]) -> dict[str, Result]:
        """Call a function once on each worker, and give the results by address."""
        return {"this process": function()}

    def _results(self, function: Callable[[Any], Any], tasks: Iterable[Any], if_lost: Any) -> Any:
        for index, task in enumerate(tasks):
            yield index, function(task)


def local_workers(seconds: float) -> int:
    """How many local workers `seconds` of one-core work repays: at most one a core, and 0 for none."""
    if seconds <= STARTUP_SECONDS:
        return 0
    from dask.system import CPU_COUNT

    count = min(CPU_COUNT, math.ceil(seconds))
    return count if STARTUP_SECONDS + seconds / count < seconds else 0


@contextmanager
def compute(
    *,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    seconds: float,
    progress: bool = False,
) -> Iterator[Pool]:
    """A pool on `client`, on the scheduler at an address, or on a local cluster of `workers`.

    With none of them, `seconds`, the estimated work on one core, decides between a local cluster and this
    process. What is started here is stopped on leaving; a given client stays open.
    """
    if sum(choice is not None for choice in (client, workers, scheduler)) > 1:
        raise InputError("give only one of --workers, --scheduler and a client.")
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"--workers {workers} is out of range. Give 1 to {MAX_WORKERS}, or use --scheduler.")
    with ExitStack() as cleanup:
        cleanup.enter_context(one_blas_thread())
        if client is None and scheduler is None and not (workers := workers or local_workers(seconds)):
            yield Pool(progress, cleanup)
            return
        from pipeline import dask_pool

        if scheduler is not None:
            client = cleanup.enter_context(dask_pool.connected(scheduler))
        elif workers:
            client = cleanup.enter_context(dask_pool.local_cluster(workers))
        assert client is not None
        yield dask_pool.DaskPool(client, progress, cleanup)
