"""Carrying out a run: find the tasks that its store lacks, run them, and finish the store."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field, replace

from dask.utils import format_bytes

from engines.interface import Cost
from engines.settings import ENGINES
from engines.waits import announce
from pipeline.cluster import Cluster, Pool, in_order
from pipeline.runs.plan import Plan, RunRequest, plan_of
from pipeline.runs.tasks import Failure, finished
from scenarios.support.errors import InputError
from storage.runs import root
from storage.runs.records import Record
from storage.stores.location import Location, StoreError
from storage.stores.partitions import Mapper

LARGE_BOOK = 256  # notes: planning and gathering this many takes about as long as starting workers
_SECONDS_A_NOTE = 0.5  # to size a local cluster before any note is costed
_BOOK_BYTES_A_FIGURE = 8
_QUICKER = (
    "The same command resumes a run that is stopped. Fewer --dates, --bumps none or more workers are "
    "quicker; so is --engine mc if a solve is slow, as low vols and high correlations make it."
)


@dataclass(frozen=True)
class RunSummary:
    """A summary of what a run did, or with `dry_run` would do.

    `reused` counts the notes that an earlier attempt finished; their work is in no other figure. `solves` are
    PDE sweeps and Monte Carlo jobs. `bytes` and `seconds`, the time on one core, are estimates for a dry run;
    after a real one, `seconds` is what the workers spent.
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
    """The work that a store still lacks."""

    resume: bool  # whether the store holds an earlier attempt at this run
    costs: dict[str, Cost]  # by task
    summary: RunSummary


def estimate(request: RunRequest) -> RunSummary:
    """The solves, bytes and time that a run would take. Nothing is written, and no worker is started."""
    with Cluster().pool(0.0) as here:
        return _remainder(plan_of(request, here), here).summary


def carry_out(request: RunRequest, cluster: Cluster) -> RunSummary:
    """Plan a run, and do whatever its store lacks.

    The workers also plan, check and gather a large book. For a small one they start only if there are solves.
    """
    location, notes = request.location, len(request.notes)

    def workers(seconds: float) -> AbstractContextManager[Pool]:
        return cluster.pool(0.0 if location.is_in_memory else seconds)  # no other process would see it

    is_large = notes >= LARGE_BOOK
    with ExitStack() as leased, ExitStack() as pools:  # the workers stop before the lease ends
        pool = pools.enter_context(workers(notes * _SECONDS_A_NOTE) if is_large else Cluster().pool(0.0))
        plan = plan_of(request, pool)
        header, writer = plan.header, plan.writer
        writer.can_resume()  # refuses another run's store before even the lease is written
        can_reach = leased.enter_context(writer.leased())
        pool.require(can_reach)
        left = _remainder(plan, pool)
        if left.summary.complete:
            return left.summary
        _check_room(location, left)
        with ExitStack() as solving:
            solvers = pool
            if left.costs and not is_large:
                solvers = solving.enter_context(workers(left.summary.seconds))
                solvers.require(can_reach)
            _announce(plan, left.costs, solvers)
            root.begin(writer, header, map(plan.target, left.costs), resume=left.resume)
            reasons, seconds = _solve(plan, left.costs, solvers)
        failed = {
            entry.terms.id: reasons[entry.solves] for entry in header.entries if entry.solves in reasons
        }
        root.finish(writer, header, failed, plan.hedges, _mapper(pool, "Gathering"))
    return replace(
        left.summary,
        complete=not failed,
        seconds=seconds,
        failed=[{"id": note, "reason": reason} for note, reason in failed.items()],
    )


def _mapper(pool: Pool, label: str) -> Mapper:
    return lambda function, tasks: in_order(pool.map(function, tasks, label=label))


def _remainder(plan: Plan, pool: Pool) -> _Remainder:
    """Find the tasks still to do. Every file of an earlier attempt is checked, so a rerun mends damage."""
    location, header, done = plan.writer.location, plan.header, set[str]()
    if resume := plan.writer.can_resume():
        checking = _mapper(pool, "Checking")
        done = Record.survey(location, plan.tasks, header.fingerprint, checking, verify=True).done
    costs = {name: cost for name, cost in plan.costs.items() if name not in done}
    complete = resume and not costs and plan.writer.is_complete()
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
    """About how many figures one scenario adds to `book` and to the tasks' tables.

    The zeros where a note lacks an underlying are not counted, since they compress to nothing.
    """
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


def _announce(plan: Plan, costs: Mapping[str, Cost], pool: Pool) -> None:
    by_note = []
    for name, cost in costs.items():
        entry = plan.tasks[name][0]  # workers split the paths of a sampled job
        by_note.append((entry.terms.id, Cost(0, cost.seconds) if ENGINES[entry.engine].is_sampled else cost))
    announce(by_note, pool.workers, _QUICKER)


def _solve(plan: Plan, costs: Mapping[str, Cost], pool: Pool) -> tuple[dict[str, str], float]:
    """Run the tasks in `costs`. Returns the reason for each that failed, and the workers' seconds."""
    reasons, seconds = {}, 0.0
    sampled = {name for name in costs if ENGINES[plan.tasks[name][0].engine].is_sampled}
    estimates = {name: cost.seconds for name, cost in costs.items()}
    for job in finished(plan.work, estimates, sampled, pool, (StoreError, OSError)):
        seconds += job.seconds
        if isinstance(job.result, Failure):
            reasons[job.key] = job.result.reason
            plan.target(job.key).fail(job.result.reason)
    return reasons, seconds
