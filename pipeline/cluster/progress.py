"""Progress on standard error: a bar in a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")

_SECONDS_BETWEEN_LINES = 15.0


def tracked(items: Iterable[Item], label: str, total: int | None) -> Iterator[Item]:
    """Pass `items` through, and show how many of `total` have come."""
    return _with_bar(items, label, total) if sys.stderr.isatty() else _with_lines(items, label, total)


def _with_bar(items: Iterable[Item], label: str, total: int | None) -> Iterator[Item]:
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    ) as bar:
        task = bar.add_task(label, total=total)
        for item in items:
            bar.advance(task)
            yield item


def _with_lines(items: Iterable[Item], label: str, total: int | None) -> Iterator[Item]:
    shown = time.monotonic()
    for count, item in enumerate(items, 1):
        if time.monotonic() - shown > _SECONDS_BETWEEN_LINES:
            print(f"{label}: {count}" + (f" of {total}" if total else ""), file=sys.stderr, flush=True)
            shown = time.monotonic()
        yield item
