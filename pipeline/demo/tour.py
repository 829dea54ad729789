"""The steps of `els demo`, and their output."""

from pathlib import Path
from typing import Any

import pandas as pd
from dask.system import CPU_COUNT

from pipeline.backtests.api import backtest
from pipeline.cluster import dask_pool
from pipeline.cluster.submission import submit
from pipeline.cluster.worker import Requirements, run_task, version
from pipeline.demo.folder import Folder
from pipeline.demo.inputs import INPUTS, input_files
from pipeline.demo.warm_up import compile_solver, compiling_the_rest
from pipeline.reports.api import report
from pipeline.runs.api import run
from pipeline.shell import command_line
from pipeline.views.terminal import number, print_table
from scenarios.support.errors import InputError
from storage.backtests.results import result_table
from storage.runs.run import Run, open_run

_RUN, _HEDGE = "run.zarr", "hedge.zarr"
_REPORTS = {_RUN: "run.html", _HEDGE: "hedge.html"}
_TITLE = "Demo: made-up notes and simulated prices"
_STRATEGIES = ["none", "delta", "delta:every=5", "band:width=0.05", "ww"]
_COST_BP, _VAR_DAYS = 5, 500
_MOST_WORKERS = 4  # six notes keep no more busy
_UNITS = "millions of won, from the desk's side"


def tour(path: Path, workers: int | None, scheduler: str | None) -> None:
    """Write the inputs into a folder, and take them through the product on one cluster."""
    if workers and scheduler:
        raise InputError("give only one of --workers and --scheduler.")
    folder = Folder(path)
    folder.check([*INPUTS, *_REPORTS, *_REPORTS.values()])
    print("The first run compiles the solver, and takes about a minute.", flush=True)
    count = workers or min(CPU_COUNT, _MOST_WORKERS)
    cluster = dask_pool.connected(scheduler) if scheduler else dask_pool.local_cluster(count)
    with compiling_the_rest(), cluster as client:
        # A worker compiles while this process builds the exchanges' calendars: each takes seconds, once.
        compiling = submit(client, "compile", run_task, Requirements(version()), compile_solver, None)
        folder.write(input_files())
        print(
            f"Wrote six made-up notes, a market, a smile, scenarios and SIMULATED prices to {path}.\n",
            flush=True,
        )
        inputs = {"book": path / "book.csv", "market": path / "market.toml", "prices": path / "prices.csv"}
        arguments: dict[str, Any] = inputs | {"client": client, "progress": True}
        _scenarios(folder, arguments)
        compiling.release()
        _backtest(folder, arguments)
    for store, page in _REPORTS.items():
        with folder.making(page) as draft:
            report(path / store, draft, title=_TITLE)
    print("Try next:", *(f"  {command}" for command in next_commands(path)), sep="\n")
    print(
        "\nOpen the reports in a browser:",
        *(f"  {(path / page).resolve()}" for page in _REPORTS.values()),
        sep="\n",
    )


def _scenarios(folder: Folder, arguments: dict[str, Any]) -> None:
    with folder.making(_RUN) as draft:
        summary = run(**arguments, out=draft, scenarios=folder.path / "scenarios.toml", var_days=_VAR_DAYS)
        if summary.failed:
            raise RuntimeError("note '{id}' failed: {reason}".format(**summary.failed[0]))
    stored = open_run(folder.path / _RUN)
    today = stored.query()
    rows = [
        [note.id, "/".join(note.underlyings), note.structure, number(level, 1), number(price, 2)]
        for note, level, price in zip(
            stored.notes, today["level"].min("underlying").values, today["price"].values, strict=True
        )
    ]
    title = f"1. The book on {stored.market.date} (prices per 100 of face, from the holder's side)"
    print_table(title, ["note", "underlyings", "structure", "worst", "price"], rows, text_columns=3)
    pnl = stored.tables().pnl().drop("base")
    named = pnl[~pnl.index.str.contains("=")]
    title = f"2. The named scenarios, of {summary.scenarios} in all ({_UNITS})"
    _print_millions(title, named, {"pnl": "P&L", "hedged_pnl": "with today's hedge"})
    _query(stored)


def _query(stored: Run) -> None:
    note = stored.notes[0]
    rows = []
    for level in (90, 75, 61, 59):
        point = stored.query(note.id, levels={note.underlyings[0]: level})
        figures = [number(point[name].item(), 2) for name in ("price", "delta", "vega")]
        rows.append([f"{level}", "yes" if point["knocked_in"].item() else "no", *figures])
    title = f"3. A query: {note.id} had {note.underlyings[0]} closed at these levels (the holder's, per 100)"
    print_table(title, ["level", "knocked in", "price", "delta", "vega"], rows, text_columns=2)


def _backtest(folder: Folder, arguments: dict[str, Any]) -> None:
    with folder.making(_HEDGE) as draft:
        result = backtest(**arguments, out=draft, strategy=_STRATEGIES, cost_bp=_COST_BP)
    summary = result_table(result, "summary").set_index("strategy")
    headings = {"pnl": "P&L", "daily_std": "daily std", "drawdown": "drawdown", "costs": "costs"}
    _print_millions(f"4. Hedged over the SIMULATED prices at {_COST_BP} bp ({_UNITS})", summary, headings)
    knocked, lost = int(result["knock_in_date"].notnull().sum()), int((result["outcome"] == "loss").sum())
    print(
        f"{knocked} of the {result.sizes['note']} notes knocked in, and {lost} repaid at a loss.\n",
        flush=True,
    )


def _print_millions(title: str, table: pd.DataFrame, headings: dict[str, str]) -> None:
    rows = [[str(name), *(number(row[key] / 1e6, 0) for key in headings)] for name, row in table.iterrows()]
    print_table(title, [str(table.index.name), *headings.values()], rows)


def next_commands(path: Path) -> list[str]:
    """Commands to paste, in any order and any number of times. None changes the demo's own files."""

    def file(name: str) -> str:
        return str(path.resolve() / name if str(path).startswith(("-", "~")) else path / name)

    inputs = ["--market", file("market.toml"), "--prices", file("prices.csv")]
    simulation = ["--simulate", "jumps", "--paths", "2000", "--strategy", "none", "--strategy", "delta"]
    commands = [
        ["price", file("book.csv"), *inputs],
        ["query", file(_RUN), "--note", "ELS-2", "--level", "HSCEI=55"],
        ["query", file(_RUN), "--show", "knock-in-map"],
        ["surface", file("book.csv"), *inputs, "--out", file("smiles.html")],
        ["backtest", file("note.csv"), *inputs, *simulation],
        ["report", file(_RUN), "--note", "ELS-1", "--title", _TITLE, "--out", file("ELS-1.html")],
    ]
    return [command_line(["els", *command]) for command in commands]
