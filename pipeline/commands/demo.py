"""`els demo`."""

from pathlib import Path
from typing import Annotated

import typer

from pipeline.commands import options


def demo(
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for its files.")] = Path(
        "els-demo"
    ),
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Take a small book with a simulated history through scenarios, a query, a backtest and reports."""
    from pipeline.demo.tour import tour

    tour(out.expanduser(), workers, scheduler)
