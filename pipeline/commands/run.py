"""`els run` and `els status`."""

import dataclasses
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.commands import options
from pipeline.commands.options import flag
from pipeline.commands.output import print_json, print_table

if TYPE_CHECKING:
    from pipeline.runs.driver import RunSummary

_MOST_LISTED = 20
_BUMPS = "Vega, rho and correlation. auto leaves them out of daily cubes of 3 or 4 underlyings."


def run(
    book: options.Book,
    market: options.MarketFile,
    out: Annotated[str, flag("--out", "RUN.zarr", "The store: a path or an fsspec URL.")],
    scenarios: Annotated[Path | None, flag("--scenarios", "FILE", "The scenarios: TOML.")] = None,
    prices: options.Prices = None,
    dates: Annotated[str, flag("--dates", "today|key|daily", "The dates in each cube.")] = "today",
    cubes: Annotated[
        list[str] | None,
        flag("--cubes", "SCENARIO", "Give this scenario, or all, a cube and every Greek too. May repeat."),
    ] = None,
    bumps: Annotated[str, flag("--bumps", "auto|all|none", _BUMPS)] = "auto",
    var_days: Annotated[
        int | None, flag("--var-days", "N", "Replay the last N days of --prices, for historical VaR.")
    ] = None,
    engine: Annotated[
        str | None, flag("--engine", "pde|mc", "[default: pde, and mc above four underlyings]")
    ] = None,
    resolution: Annotated[
        float | None, flag("--resolution", "X", "pde: the grid's fineness. [default: 1]")
    ] = None,
    paths: Annotated[int | None, flag("--paths", "N", "mc: the paths. [default: 131072]")] = None,
    seed: Annotated[int | None, flag("--seed", "K", "mc: the seed. [default: 0]")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Tell the solves, bytes and time, and stop.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the run that is at --out.")] = False,
    strike_date: options.StrikeDate = None,
    notional: options.Notional = None,
    day_first: options.DayFirst = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Value a book under scenarios, into a Zarr store. The same command again does only what is left."""
    from pipeline.runs import api

    try:
        summary = api.run(
            book,
            market,
            out,
            scenarios=scenarios,
            prices=prices,
            dates=dates,
            cubes=cubes or (),
            bumps=bumps,
            var_days=var_days,
            engine=engine,
            resolution=resolution,
            paths=paths,
            seed=seed,
            dry_run=dry_run,
            overwrite=overwrite,
            strike_date=strike_date,
            notional=notional,
            day_first=day_first,
            workers=workers,
            scheduler=scheduler,
            progress=True,
        )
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
    _print_failures(summary.failed)
    if summary.complete and not dry_run:
        print(f"Next: els query {shlex.quote(out)}" + " --show pnl" * (summary.scenarios > 1))


def _print_failures(failed: list[dict[str, str]]) -> None:
    if failed:
        print_table(
            "Failed", ["note", "reason"], [[row["id"], row["reason"]] for row in failed], text_columns=2
        )


def status(
    store: Annotated[str, typer.Argument(metavar="RUN.zarr", help="The store: a path or an fsspec URL.")],
    verify: Annotated[bool, typer.Option("--verify", help="Read every file and check its checksum.")] = False,
    as_json: options.Json = False,
) -> None:
    """Tell how far a run is. The exit code is 1 unless it is complete."""
    from storage.runs.status import run_status

    found = run_status(store, verify=verify)
    if as_json:
        print_json(dataclasses.asdict(found))
    else:
        state = "complete" + " and verified" * verify if found.complete else "incomplete"
        state = "damaged" if found.damaged else state
        print(f"{store} is {state}: {found.done:,} of {found.total:,} notes are done.")
        _print_failures(found.failed)
        if found.damaged:
            title = f"{len(found.damaged):,} files are missing or changed"
            print_table(title, ["file"], [[key] for key in found.damaged[:_MOST_LISTED]])
        if found.writer:
            print(f"It is being written by {found.writer}.")
        elif not found.complete:
            print("The same `els run` command does what is left.")
    if not found.complete:
        raise typer.Exit(1)
