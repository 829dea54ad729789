"""The command `els run`."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.commands import options
from pipeline.commands.options import flag
from pipeline.commands.status import print_failures
from pipeline.shell import command_line
from pipeline.views.terminal import print_table

if TYPE_CHECKING:
    from pipeline.runs.driver import RunSummary

_BUMPS = "Greeks that take more solves. auto leaves them out of many shocked markets and large daily cubes."


def run(
    book: options.Book,
    market: options.MarketFile,
    out: Annotated[str, flag("--out", "RUN.zarr", "The store: a path or an fsspec URL.")],
    scenarios: Annotated[
        Path | None,
        flag("--scenarios", "FILE", "The scenarios: TOML; or falls, for one-day falls of 5% to 50%."),
    ] = None,
    prices: options.Prices = None,
    positions: options.Positions = None,
    dates: Annotated[str, flag("--dates", "today|key|daily", "The dates in each cube.")] = "today",
    cubes: Annotated[
        list[str] | None,
        flag("--cubes", "SCENARIO", "Give this scenario, or all, a cube and every Greek too. May repeat."),
    ] = None,
    book_only: Annotated[
        bool, typer.Option("--book-only", help="Store the scenarios' figures alone, and no cubes.")
    ] = False,
    bumps: Annotated[str, flag("--bumps", "auto|all|none", _BUMPS)] = "auto",
    buckets: options.Buckets = False,
    var_days: Annotated[
        int | None, flag("--var-days", "N", "Replay the last N days of --prices, for historical VaR.")
    ] = None,
    surfaces: options.Surfaces = None,
    fx: options.Fx = None,
    engine: Annotated[
        str | None, flag("--engine", "pde|mc", "[default: pde, and mc above four underlyings]")
    ] = None,
    resolution: options.Resolution = None,
    paths: Annotated[int | None, flag("--paths", "N", "mc: the paths. [default: 131072]")] = None,
    seed: options.Seed = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Tell the solves, bytes and time, and stop.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the run that is at --out.")] = False,
    strike_date: options.StrikeDate = None,
    notional: options.Notional = None,
    day_first: options.DayFirst = None,
    roll: options.Roll = None,
    lead_days: options.LeadDays = None,
    coupon_dates: options.CouponDates = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Value a book under scenarios, into a Zarr store. The same command again does only what is left."""
    arguments = options.as_arguments(locals(), "cubes")
    from pipeline.runs import api
    from pipeline.views.destination import print_json

    try:
        summary = api.run(**arguments, cubes=cubes or (), progress=True)
    except KeyboardInterrupt:
        raise RuntimeError("interrupted. The same command does what is left.") from None
    if as_json:
        print_json(dataclasses.asdict(summary))
    else:
        _print_summary(summary, out, dry_run, workers)
    if summary.failed:
        count = len(summary.failed)
        raise RuntimeError(f"{count} of {summary.notes} notes failed. The same command tries them again.")


def _print_summary(summary: "RunSummary", out: str, dry_run: bool, workers: int | None) -> None:
    from dask.utils import format_bytes, format_time

    from pipeline.cluster import local_workers

    columns = {"notes": summary.notes, "done before": summary.reused, "scenarios": summary.scenarios}
    cells = {name: f"{count:,}" for name, count in (columns | {"solves": summary.solves}).items()}
    cells["worker time"] = format_time(summary.seconds)
    if dry_run:
        workers = workers or local_workers(summary.seconds) or 1
        cells |= {
            f"on {workers} at once": format_time(summary.seconds / workers),
            "size": format_bytes(summary.bytes),
        }
    title = "A dry run: nothing was written, and times and size are rough" if dry_run else f"Stored in {out}"
    print_table(title, list(cells), [list(cells.values())], text_columns=0)
    print_failures(summary.failed)
    if summary.complete and not dry_run:
        print("Next:", command_line(["els", "query", out, *["--show", "pnl"] * (summary.scenarios > 1)]))
