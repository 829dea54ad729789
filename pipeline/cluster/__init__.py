"""Where tasks run: in this process, on a local Dask cluster, or on somebody else's."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pipeline.cluster.pool import MAX_WORKERS, Pool, in_order
from pipeline.cluster.worker import one_blas_thread, version
from scenarios.support.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

    from storage.stores.location import Location

__all__ = ["Cluster", "Pool", "in_order", "local_workers", "version"]
# Starting workers, and loading the libraries and kernels in them, takes about this long.
STARTUP_SECONDS = 3.0


def local_workers(seconds: float) -> int:
    """How many local workers `seconds` of one-core work repays: at most one a core, and 0 for none."""
    if seconds <= STARTUP_SECONDS:
        return 0
    from dask.system import CPU_COUNT

    count = min(CPU_COUNT, math.ceil(seconds))
    return count if STARTUP_SECONDS + seconds / count < seconds else 0


@dataclass(frozen=True)
class Cluster:
    """Where the user wants work done, and whether to show its progress.

    At most one place is given: a Dask `client`, a number of local `workers`, or a `scheduler`'s address.
    With none, the size of the work decides between a local cluster and this process.
    """

    client: "Client | None" = None
    workers: int | None = None
    scheduler: str | None = None
    progress: bool = False

    @contextmanager
    def pool(self, seconds: float, *, reads: "Location | None" = None) -> Iterator[Pool]:
        """Open a pool for work that would take about `seconds` on one core.

        Whatever is started here is stopped on leaving; the user's client stays open. `reads` is a finished
        store that the tasks open: a worker that does not see it gets no task.
        """
        self._check()
        client, workers = self.client, self.workers
        if client is None and self.scheduler is None and workers is None:
            workers = local_workers(0.0 if reads and reads.is_in_memory else seconds)
        with ExitStack() as cleanup:
            cleanup.enter_context(one_blas_thread())
            if workers == 0:
                yield Pool(self.progress, cleanup)
                return
            from pipeline.cluster import dask_pool

            if self.scheduler is not None:
                client = cleanup.enter_context(dask_pool.connected(self.scheduler))
            elif workers:
                client = cleanup.enter_context(dask_pool.local_cluster(workers))
            assert client is not None
            pool = dask_pool.DaskPool(client, self.progress, cleanup, elastic=not workers)
            if reads:
                from storage.stores.reach import sameness_check

                pool.require(sameness_check(reads))
            yield pool

    def _check(self) -> None:
        if sum(choice is not None for choice in (self.client, self.workers, self.scheduler)) > 1:
            raise InputError("give only one of --workers, --scheduler and a client.")
        if self.workers is not None and not 1 <= self.workers <= MAX_WORKERS:
            raise InputError(
                f"--workers {self.workers} is out of range. Give 1 to {MAX_WORKERS}, or use --scheduler."
            )
