"""One map on a Dask cluster: a bounded number of tasks in flight, kept away from faulty workers."""

import asyncio
import queue
import random
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, wait
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from distributed import Client, Future, KilledWorker

from pipeline.cluster.health import MORE_MEMORY, Health
from pipeline.cluster.submission import Backlog, submit
from pipeline.cluster.worker import UnfitWorkerError, run_task
from scenarios.support.errors import warn

_TASKS_PER_THREAD = 3
_BACKLOG, _BACKLOG_PER_THREAD = 1000, 10  # the most waiting tasks that the scheduler is shown
_MOST_CHOICES = 16  # of workers for one task: the scheduler's work grows with the list
_MOST_DEATHS = 3  # of one task's workers, as Dask allows
_MOST_DEATHS_IN_A_ROW = 10  # tasks in a row that may lose their workers, beyond twice the number in flight


@dataclass(eq=False)
class _Job:
    """A task and its attempts, each with the workers that it may use; none means any."""

    index: int
    task: Any
    attempts: dict[Future, list[str]] = field(default_factory=dict)
    fit_only: bool = False  # whether to use only checked workers, after a failure that may be a worker's
    deaths: int = 0  # attempts whose permitted workers all died; Dask counts only within one attempt

    def drop(self, attempt: Future) -> None:
        del self.attempts[attempt]
        attempt.release()


class Dispatcher:
    """Runs `function` on tasks. With `elastic`, the scheduler also sees how many are yet to be submitted."""

    def __init__(
        self, client: Client, health: Health, function: Callable[[Any], Any], name: str, *, elastic: bool
    ) -> None:
        self._client, self._health, self._function, self._name = client, health, function, name
        self._backlog = Backlog(client, name) if elastic else None
        self._jobs: set[_Job] = set()
        self._done: queue.SimpleQueue[tuple[_Job, Future]] = queue.SimpleQueue()
        self._killers: list[_Job] = []  # the jobs whose workers died
        self._deaths_in_a_row = 0
        self._warned: set[str] = set()

    def results(
        self, tasks: Iterable[Any], total: int | None, if_lost: Callable[[Any], Any] | None
    ) -> Iterator[tuple[int, Any]]:
        """Each task's index and result, as they come."""
        try:
            yield from self._run((_Job(*pair) for pair in enumerate(tasks)), total)
            # Dask blames every task that a dead worker held, so each suspect is run again alone.
            for job in list(self._killers):
                self._killers, self._deaths_in_a_row = [], 0
                yield from self._run(iter([_Job(job.index, job.task)]), 1)
                if self._killers and if_lost:
                    yield job.index, if_lost(job.task)
                elif self._killers:
                    raise RuntimeError("a task keeps killing its worker. Check their memory.")
        finally:
            for job in list(self._jobs):
                self._end(job)
            self._show_waiting(0)

    def _run(self, jobs: Iterator[_Job], total: int | None) -> Iterator[tuple[int, Any]]:
        """Keep a window of jobs in flight, and yield each one's index and result."""
        drawn, exhausted, polled = 0, False, True
        while not exhausted or self._jobs:
            room = max(self._window() - len(self._jobs), 0)
            for job in (new := list(islice(jobs, room))):
                self._jobs.add(job)
                self._submit(job)
            drawn, exhausted = drawn + len(new), exhausted or len(new) < room
            if polled or exhausted:  # with no total, guess that most are still to come
                self._show_waiting(0 if exhausted else (total or 5 * drawn) - drawn)
            del new  # so that finished jobs are freed
            if self._jobs:
                with suppress(queue.Empty):
                    job, future = self._done.get(timeout=self._health.interval)
                    if future in job.attempts:
                        yield from self._settle(job, future)
            if polled := self._health.poll_if_due():
                self._resubmit_stranded()

    def _window(self) -> int:
        """How many tasks may be in flight."""
        return _TASKS_PER_THREAD * max(self._health.threads, 1)

    def _show_waiting(self, count: int) -> None:
        if self._backlog:
            most = max(_BACKLOG, _BACKLOG_PER_THREAD * self._health.threads)
            self._backlog.resize(max(min(count, most), 0))

    def _submit(self, job: _Job) -> None:
        """Start an attempt, unless no worker could take it: the next poll then tries again."""
        health, choices = self._health, []
        if job.fit_only or health.faulty:
            if not (allowed := sorted(health.fit if job.fit_only else health.usable)):
                return
            choices = random.SystemRandom().sample(allowed, min(len(allowed), _MOST_CHOICES))
        call = run_task, health.needs, self._function, job.task
        future = submit(self._client, self._name, *call, workers=choices or None)
        job.attempts[future] = choices
        future.add_done_callback(lambda done: self._done.put((job, done)))

    def _resubmit_stranded(self) -> None:
        """Resubmit the jobs that only faulty workers hold. If those recover, the first result counts."""
        faulty, usable = self._health.faulty, self._health.usable
        held = self._client.processing() if faulty else {}
        stuck = {key for address in faulty for key in held.get(address, ())}
        for job in list(self._jobs):
            for future, choices in list(job.attempts.items()):
                if choices and not future.done() and not any(address in self._health for address in choices):
                    job.deaths += 1
                    job.drop(future)
            if job.deaths > _MOST_DEATHS:
                self._set_aside(job)
            elif all(
                not future.done() and (future.key in stuck or (choices and usable.isdisjoint(choices)))
                for future, choices in job.attempts.items()
            ):
                self._submit(job)

    def _settle(self, job: _Job, future: Future) -> Iterator[tuple[int, Any]]:
        """Yield the result of an attempt that has ended, or try again, or raise the task's error."""
        try:
            outcome = self._fetch(future)
        except CancelledError:
            raise ConnectionError("the scheduler dropped a task: it has stopped, or was restarted.") from None
        except KilledWorker:
            self._set_aside(job)
            return
        except Exception as error:
            self._raise_unless_workers_fault(job, error)
            outcome = None
        if outcome is None:
            job.drop(future)
            if not job.attempts:
                self._submit(job)
            return
        self._end(job)
        self._deaths_in_a_row = 0
        result, warned = outcome
        for message, kind in warned:
            if message not in self._warned:
                self._warned.add(message)
                warn(message, kind)
        yield job.index, result

    def _set_aside(self, job: _Job) -> None:
        """Give up, for now, a task whose workers died. With many in a row, the workers are at fault."""
        self._end(job)
        self._killers.append(job)
        self._deaths_in_a_row += 1
        if self._deaths_in_a_row > _MOST_DEATHS_IN_A_ROW + 2 * self._window():
            raise RuntimeError(f"task after task kills its worker. {MORE_MEMORY}") from None

    def _raise_unless_workers_fault(self, job: _Job, error: Exception) -> None:
        """Raise a task's error, unless its worker may be to blame: the job is then kept to fit workers."""
        if isinstance(error, UnfitWorkerError):
            address, fault, task_error = error.args
            if not self._health.needs.met_here():  # the client fails the check too, so no worker is to blame
                raise task_error or fault from None
            self._health.condemn(address, fault)
        else:
            self._health.poll()
            if job.fit_only or self._health.all_fit:
                raise error
        job.fit_only = True

    def _fetch(self, future: Future) -> Any:
        """An ended attempt's result; None if its worker has died or fallen silent before handing it over."""

        async def gather() -> Any:
            return await self._client.gather(future, asynchronous=True)

        if future.status in ("error", "cancelled"):
            return future.result()
        loop: Any = self._client.loop
        fetching = asyncio.run_coroutine_threadsafe(gather(), loop.asyncio_loop)
        try:
            while not wait([fetching], self._health.interval).done:
                self._health.poll()
                holders = set(self._client.who_has([future]).get(future.key, ()))
                if holders <= self._health.silent:
                    return None
            return fetching.result()
        finally:
            fetching.cancel()

    def _end(self, job: _Job) -> None:
        self._jobs.discard(job)
        for attempt in list(job.attempts):
            job.drop(attempt)
