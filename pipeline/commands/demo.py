"""The command `els demo`."""

from pathlib import Path
from typing import Annotated

from pipeline.commands import options
from pipeline.commands.options import flag


def demo(
    out: Annotated[Path, flag("--out", "DIR", "The folder for its files.")] = Path("els-demo"),
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Take a small book with a simulated history through scenarios, a query, a backtest and reports."""
    from pipeline.demo.tour import tour

    tour(out.expanduser(), workers, scheduler)
