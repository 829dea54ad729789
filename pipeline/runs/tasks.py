"""Running jobs, one for each note, on a pool.

A job may first hand out rounds of tasks for several workers to share: Monte Carlo paths, or the solves of a
heavy note. One last task then finishes it from their results.
"""

import copy
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from typing import Any, Protocol, TypeVar

from engines.interface import Task
from engines.risk.note.revaluation import Done
from pipeline.cluster import Pool
from pipeline.runs.balance import batch_sizes, heavy_count
from scenarios.support.errors import InputError, InputWarning

Faults = tuple[type[Exception], ...] | None  # the errors that stop every job; None means all
Key = TypeVar("Key")

_BYTES_OF_PIECES = 2**28  # the most that the client holds of split jobs' results
_LOST = "its worker died each time. Check the workers' memory."


class Job(Protocol):
    """The work on one note: a `Revaluation`, or a run's `Work`, which also stores the result."""

    def shared_tasks(self, done: Done, workers: int) -> list[tuple[int, Task]]: ...

    def pieces(self, room: float) -> list[tuple[int, Task]]: ...

    def finish(self, done: Done) -> Any: ...


@dataclass(frozen=True)
class Failure:
    """Why a note could not be valued, as one sentence."""

    reason: str


@dataclass(frozen=True)
class _Batch:
    """Jobs that travel as one task. Each still gets a separate result and time."""

    jobs: Sequence[Job]
    fatal: Faults

    def finish(self, done: Done) -> list[tuple[Any, float]]:
        # Each is done on a copy, which is then dropped with all that it has built.
        return [_attempt(self.fatal, partial(copy.copy(job).finish, done)) for job in self.jobs]


@dataclass
class Progress:
    """How far a job is. `result` is what `finish` gave, or a Failure, and `seconds` the workers' time."""

    key: Any
    job: Any  # a Job, or a batch of them
    pieces: list[tuple[int, Task]] = field(default_factory=list)  # yet to be handed out
    done: list[tuple[int, Any]] = field(default_factory=list)
    waiting: int = 0  # tasks that are handed out and not yet back
    seconds: float = 0.0
    result: Any = None


def finished(
    job_of: Callable[[Key], Job],
    seconds: Mapping[Key, float],
    sampled: Collection[Key],
    pool: Pool,
    fatal: Faults = None,
) -> Iterator[Progress]:
    """Run the job of each key in `seconds`, its estimated time on one core, and yield each as it ends.

    The longest start first, so that no worker ends long after the rest. The paths of a `sampled` job are
    shared among the workers. If `fatal` is given, only those errors are raised: any other, or the repeated
    death of its worker, makes that job's result a Failure.
    """
    keys = sorted(seconds, key=lambda key: -seconds[key])
    yield from _solved(job_of, {key: seconds[key] for key in keys if key not in sampled}, pool, fatal)
    if sampled:
        yield from _rounds((Progress(key, job_of(key)) for key in keys if key in sampled), None, pool, fatal)


def _solved(
    job_of: Callable[[Key], Job], seconds: Mapping[Key, float], pool: Pool, fatal: Faults
) -> Iterator[Progress]:
    """Run the PDE's jobs, longest first. Heavy ones are split, and a large book's light ones are batched."""
    keys, estimates = list(seconds), list(seconds.values())
    count = heavy_count(estimates, pool.workers)
    heavy = [Progress(key, job_of(key)) for key in keys[:count]]
    for progress in heavy:
        pieces = progress.job.pieces(_BYTES_OF_PIECES / count)
        progress.pieces = pieces if len(pieces) > 1 else []
    rest, sizes = iter(keys[count:]), batch_sizes(estimates[count:], pool.workers)

    def batched(batch: list[Key]) -> Progress:
        jobs = [job_of(key) for key in batch]
        return Progress(batch, _Batch(jobs, fatal)) if len(batch) > 1 else Progress(batch[0], jobs[0])

    batches, lost = (batched(list(islice(rest, size))) for size in sizes), []
    total = count + sum(len(progress.pieces) for progress in heavy) + len(sizes)
    for progress in _rounds(chain(heavy, batches), total, pool, fatal) if total else ():
        if not isinstance(progress.job, _Batch):
            yield progress
        elif isinstance(progress.result, Failure):
            lost += progress.key  # one of the batch kills its worker, so each is run again alone
        else:
            outcomes = zip(progress.key, progress.job.jobs, progress.result, strict=True)
            for key, job, (result, spent) in outcomes:
                yield Progress(key, job, seconds=spent, result=result)
    if lost:
        yield from _rounds((Progress(key, job_of(key)) for key in lost), len(lost), pool, fatal)


def _rounds(fresh: Iterator[Progress], total: int | None, pool: Pool, fatal: Faults) -> Iterator[Progress]:
    """Take each of the `fresh` jobs through its rounds and its last task, and yield it.

    `total` counts the PDE's tasks. It is None for sampled jobs, which ask for rounds until they are done.
    """
    ready: deque[Progress] = deque()  # the jobs between two rounds
    # By a task's index: its job, and its row in the job's `done`, or None for the task that finishes the job.
    places: dict[int, tuple[Progress, int | None]] = {}

    def calls() -> Iterator[Task]:
        index = 0
        while progress := (ready.popleft() if ready else next(fresh, None)):
            shared = (
                progress.job.shared_tasks(progress.done, pool.workers) if total is None else progress.pieces
            )
            rows = range(len(progress.done), len(progress.done) + len(shared))
            progress.done += shared  # each task gives way to its result
            last = [(None, partial(progress.job.finish, progress.done))]
            tasks = [(row, task) for row, (_, task) in zip(rows, shared, strict=True)] or last
            progress.waiting, progress.pieces = len(tasks), []
            for row, task in tasks:
                places[index], index = (progress, row), index + 1
                yield task

    lost: Callable[[Task], Any] | None = (lambda _: (Failure(_LOST), 0.0)) if fatal else None
    label = "Simulating" if total is None else "Solving"
    while True:
        attempts = pool.map(partial(_attempt, fatal), calls(), label=label, total=total, if_lost=lost)
        for index, (result, seconds) in attempts:
            progress, row = places.pop(index)
            progress.seconds, progress.waiting = progress.seconds + seconds, progress.waiting - 1
            if row is None or isinstance(result, Failure):
                progress.result = result
            else:
                progress.done[row] = progress.done[row][0], result
            if not progress.waiting and progress.result is None:
                ready.append(progress)
            elif not progress.waiting:
                yield progress
        if not ready:
            return
        total = total and len(ready)


def _attempt(fatal: Faults, task: Task) -> tuple[Any, float]:
    """Run a task. Returns its result, or a Failure for an error that is not fatal, and its seconds."""
    started = time.perf_counter()
    try:
        result = task()
    except Exception as error:
        if not fatal or isinstance(error, (fatal, InputWarning)):
            raise
        text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        result = Failure(" ".join(text.split()).rstrip(".:") + ".")
    return result, time.perf_counter() - started
