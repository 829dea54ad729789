"""A pool's results in the order of their tasks, so that sums do not depend on the number of workers."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

_Result = TypeVar("_Result")


def in_order(results: Iterable[tuple[int, _Result]]) -> Iterator[_Result]:
    """The results of `Pool.map`, each as soon as all before it have come."""
    early: dict[int, _Result] = {}
    expected = 0
    for index, result in results:
        early[index] = result
        while expected in early:
            yield early.pop(expected)
            expected += 1
