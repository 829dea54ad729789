"""The pool that runs tasks in this process, and the interface of every pool."""

from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import ExitStack, closing
from typing import Any, TypeVar

from pipeline.cluster.progress import tracked

Task = TypeVar("Task")
Result = TypeVar("Result")

MAX_WORKERS = 256


class Pool:
    """A pool that runs tasks one after another in this process."""

    def __init__(self, progress: bool, cleanup: ExitStack) -> None:
        self._progress, self._cleanup = progress, cleanup

    @property
    def workers(self) -> int:
        """How many tasks can run at once."""
        return 1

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
        `if_lost` gives a result for it. A task may run twice, so its writes must be idempotent.
        Give `total` where `tasks` has no length: an adaptive cluster is sized by it.
        """
        total = len(tasks) if isinstance(tasks, Sized) else total
        results: Any = self._results(function, tasks, label, total, if_lost)
        self._cleanup.enter_context(closing(results))
        if not self._progress:
            return results
        counted: Any = tracked(results, label, total)
        return self._cleanup.enter_context(closing(counted))

    def require(self, check: Callable[[], object] | None) -> None:
        """Use only workers, present and future, on which `check` does not raise. Having none is an error.

        The text of the check's error follows the words "worker ADDRESS". This process is taken to pass.
        """

    def _results(
        self,
        function: Callable[[Any], Any],
        tasks: Iterable[Any],
        label: str,
        total: int | None,
        if_lost: Any,
    ) -> Any:
        for index, task in enumerate(tasks):
            yield index, function(task)


def in_order(results: Iterable[tuple[int, Result]]) -> Iterator[Result]:
    """The results of `Pool.map` in task order, so that sums do not depend on the number of workers."""
    early: dict[int, Result] = {}
    expected = 0
    for index, result in results:
        early[index] = result
        while expected in early:
            yield early.pop(expected)
            expected += 1
