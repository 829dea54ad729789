"""Where tasks run: in this process, on a local Dask cluster, or on somebody else's."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from pipeline.cluster.pool import MAX_WORKERS, Pool, in_order
from pipeline.cluster.worker import one_blas_thread, version
from scenarios.support.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

    from storage.stores.location import Location

__all__ = ["Pool", "compute", "in_order", "local_workers", "version"]
# Starting workers, and loading the libraries and kernels in them, takes about this long.
STARTUP_SECONDS = 3.0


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
    reads: "Location | None" = None,
) -> Iterator[Pool]:
    """A pool on `client`, on the scheduler at an address, or on a local cluster of `workers`.

    With none of them, `seconds`, the estimated work on one core, decides between a local cluster and this
    process. What is started here is stopped on leaving; a given client stays open. `reads` is a
    finished store that the tasks open: a worker that does not see it gets none.
    """
    if reads and reads.is_in_memory:
        seconds = 0.0  # no other process would see it
    if sum(choice is not None for choice in (client, workers, scheduler)) > 1:
        raise InputError("give only one of --workers, --scheduler and a client.")
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"--workers {workers} is out of range. Give 1 to {MAX_WORKERS}, or use --scheduler.")
    with ExitStack() as cleanup:
        cleanup.enter_context(one_blas_thread())
        if client is None and scheduler is None and not (workers := workers or local_workers(seconds)):
            yield Pool(progress, cleanup)
            return
        from pipeline.cluster import dask_pool

        if scheduler is not None:
            client = cleanup.enter_context(dask_pool.connected(scheduler))
        elif workers:
            client = cleanup.enter_context(dask_pool.local_cluster(workers))
        assert client is not None
        pool = dask_pool.DaskPool(client, progress, cleanup, elastic=not workers)
        if reads:
            from storage.stores.zarr_io import sameness_check

            pool.require(sameness_check(reads))
        yield pool
