"""Seeing a plan through: find what is left to do, have it done, and finish the store."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from dask.utils import format_bytes

from engines.interface import Cost
from engines.settings import ENGINES
from pipeline.cluster import Pool, compute, in_order
from pipeline.runs.plan import Plan
from pipeline.runs.tasks import Failure, finished
from scenarios.support.errors import InputError
from storage.runs import root
from storage.runs.records import Mapper, erase_begun, record_failure
from storage.runs.status import root_faults, survey
from storage.stores.documents import read_checksummed
from storage.stores.lease import check_reach, lease
from storage.stores.location import Location, StoreError

LARGE_BOOK = 256  # notes: planning and gathering them takes about as long as starting workers
_SECONDS_A_NOTE = 0.5  # to size a local cluster before any note is costed
_BOOK_BYTES_A_FIGURE = 8


@dataclass(frozen=True)
class RunSummary:
    """What a run did, or with `dry_run` would do. Work that an earlier attempt finished is not counted.

    `solves` are PDE sweeps and Monte Carlo jobs. `bytes` and `seconds`, the time on one core, are estimates
    for a dry run; after a real one, `seconds` is what the workers spent. `reused` notes were done already.
    `failed` has an `id` and a `reason` for each note that could not be valued.
    """

    store: str
    complete: bool
    notes: int
    scenarios: int
    reused: int
    solves: int
    bytes: int
    seconds: float
    correlation_repaired: list[str]
    failed: list[dict[str, str]] = field(default_factory=list)


@dataclass(frozen=True)
class _Remainder:
    """What is left to do."""

    resume: bool
    costs: dict[str, Cost]  # by task
    summary: RunSummary


def estimate(planned: Callable[[Pool], Plan], *, overwrite: bool) -> RunSummary:
    """What carrying out a plan would take. Nothing is written, and no worker is started."""
    with compute(seconds=0.0) as here:
        return _remainder(planned(here), overwrite, here).summary


def carry_out(
    planned: Callable[[Pool], Plan],
    location: Location,
    notes: int,
    *,
    overwrite: bool,
    cluster: Mapping[str, Any],
) -> RunSummary:
    """Plan a book of so many `notes`, and do whatever the store lacks. `cluster` goes to `compute`.

    The workers also plan, check and gather a large book. For a small one they start only if there are solves.
    """

    def workers(seconds: float) -> AbstractContextManager[Pool]:
        return compute(seconds=0.0 if location.is_in_memory else seconds, **cluster)  # no other would see it

    is_large = notes >= LARGE_BOOK
    with ExitStack() as leased, ExitStack() as pools:  # the workers stop before the lease ends
        pool = pools.enter_context(workers(notes * _SECONDS_A_NOTE) if is_large else compute(seconds=0.0))
        plan = planned(pool)
        header = plan.header
        root.is_resumable(location, header, overwrite=overwrite)  # refuses before even the lease is written
        can_reach = partial(check_reach, location, leased.enter_context(lease(location)))
        pool.require(can_reach)
        left = _remainder(plan, overwrite, pool)
        if left.summary.complete:
            return left.summary
        _check_room(location, left)
        with ExitStack() as solving:
            solvers = pool
            if left.costs and not is_large:
                solvers = solving.enter_context(workers(left.summary.seconds))
                solvers.require(can_reach)
            root.begin(location, header, resume=left.resume)
            if left.resume:
                erase_begun(location, map(plan.target, left.costs))
            reasons, seconds = _do(plan, left.costs, solvers)
        failed = {
            entry.terms.id: reasons[entry.solves] for entry in header.entries if entry.solves in reasons
        }
        root.finish(location, header, failed, plan.hedges, _shared(pool, "Gathering"))
    return replace(
        left.summary,
        complete=not failed,
        seconds=seconds,
        failed=[{"id": note, "reason": reason} for note, reason in failed.items()],
    )


def _shared(pool: Pool, label: str) -> Mapper:
    return lambda function, tasks: in_order(pool.map(function, tasks, label=label))


def _remainder(plan: Plan, overwrite: bool, pool: Pool) -> _Remainder:
    """Every file of an earlier attempt is checked, so a rerun also mends damage."""
    location, header, done = plan.location, plan.header, set[str]()
    if resume := root.is_resumable(location, header, overwrite=overwrite):
        done = survey(location, plan.tasks, header.fingerprint, _shared(pool, "Checking"), verify=True).done
    costs = {name: cost for name, cost in plan.costs.items() if name not in done}
    stored = read_checksummed(location, whole=False) if resume and not costs else None
    complete = bool(stored and stored.get("complete") and not root_faults(location, stored))
    book = 0 if complete else _BOOK_BYTES_A_FIGURE * len(header.scenarios) * _figures_a_scenario(plan)
    total = sum(costs.values(), Cost(bytes=book))
    summary = RunSummary(
        store=str(location),
        complete=complete,
        notes=len(header.entries),
        scenarios=len(header.scenarios),
        reused=sum(len(plan.tasks[name]) for name in done),
        solves=total.solves,
        bytes=round(total.bytes),
        seconds=total.seconds,
        correlation_repaired=list(header.repaired),
    )
    return _Remainder(resume, costs, summary)


def _figures_a_scenario(plan: Plan) -> int:
    """In the book and in the tasks' own tables. Zeros, where a note lacks an underlying, take no room."""
    counts = [len(entry.levels) for entry in plan.header.entries]
    return sum(6 * count**2 + 7 * count + 19 for count in counts)


def _check_room(location: Location, left: _Remainder) -> None:
    free = location.free_bytes()
    if free is None or left.summary.bytes <= free:
        return
    if not left.resume:
        free += root.bytes_held(location)
    if left.summary.bytes > free:
        raise InputError(
            f"the run needs about {format_bytes(left.summary.bytes)}, but the disk of {location} has "
            f"{format_bytes(free)} free. Make room, or store less: see --dates, --cubes and --bumps."
        )


def _do(plan: Plan, costs: Mapping[str, Cost], pool: Pool) -> tuple[dict[str, str], float]:
    """Why each task that failed did so, and the workers' seconds."""
    reasons, seconds = {}, 0.0
    sampled = {name for name in costs if ENGINES[plan.tasks[name][0].engine].is_sampled}
    estimates = {name: cost.seconds for name, cost in costs.items()}
    for job in finished(plan.work, estimates, sampled, pool, (StoreError, OSError)):
        seconds += job.seconds
        if isinstance(job.result, Failure):
            reasons[job.key] = job.result.reason
            record_failure(plan.target(job.key), job.result.reason)
    return reasons, seconds
