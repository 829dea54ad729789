"""`els backtest`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from pipeline.commands import options
from pipeline.commands.options import flag
from scenarios.support.errors import InputError

_WORLDS = "Simulate gbm, localvol, heston, jumps, fbm or bootstrap, with parameters like gbm:vol=0.3:drift=0."
_STRATEGIES = (
    "none, delta:every=1, band:width=0.05, ww:aversion=1, cap:delta=1.5, shift:barrier=2, vega or "
    "FILE.py:NAME. Add :sticky=strike or :ssr=1.3 to choose a smile's delta. "
    "May repeat; band:width=0.02,0.05 sweeps. [default: delta]"
)
_HOW_OFTEN = "weekly, monthly, quarterly or yearly"


def backtest(
    book: options.Book,
    market: options.MarketFile,
    prices: options.Prices = None,
    simulate: Annotated[str | None, flag("--simulate", "WORLD", _WORLDS)] = None,
    paths: Annotated[int | None, flag("--paths", "N", "Paths to simulate. [default: 10000]")] = None,
    seed: Annotated[int | None, flag("--seed", "K", "The simulation's seed. [default: 0]")] = None,
    strategy: Annotated[list[str] | None, flag("--strategy", "NAME", _STRATEGIES)] = None,
    cost_bp: Annotated[
        list[str] | None,
        flag("--cost-bp", "[NAME=]X", "The cost of a trade, in bp. May repeat. [default: 0]"),
    ] = None,
    sales_tax_bp: Annotated[
        list[str] | None, flag("--sales-tax-bp", "[NAME=]X", "A further cost on sales, in bp. May repeat.")
    ] = None,
    next_close: Annotated[bool, typer.Option("--next-close", help="Trade one close after deciding.")] = False,
    start: Annotated[str | None, flag("--from", "DATE", "Take over older notes on this day.")] = None,
    end: Annotated[
        str | None, flag("--to", "DATE", "Stop on this day, and mark live notes to model.")
    ] = None,
    reestimate: Annotated[
        str | None,
        flag("--reestimate", "EVERY", f"Take vols and correlations from past closes: {_HOW_OFTEN}."),
    ] = None,
    window: Annotated[
        int | None,
        flag("--window", "DAYS", "The calendar days that --reestimate looks back. [default: 365]"),
    ] = None,
    model_table: Annotated[
        Path | None,
        flag(
            "--model-table",
            "FILE[#COLUMN]",
            "Take vols and rates from a dated table. #COLUMN names a rate in percent.",
        ),
    ] = None,
    surfaces: options.Surfaces = None,
    fx: options.Fx = None,
    instrument: Annotated[str, flag("--instrument", "spot|futures", "What is held against delta.")] = "spot",
    reissue: Annotated[
        str | None, flag("--reissue", "EVERY", f"Sell each note again across the history: {_HOW_OFTEN}.")
    ] = None,
    from_run: Annotated[
        str | None, flag("--from-run", "RUN.zarr", "Read the Greeks from a run made with --dates daily.")
    ] = None,
    out: Annotated[
        str | None, flag("--out", "RESULT.zarr", "Store the result, for query and report.")
    ] = None,
    csv: Annotated[
        Path | None, flag("--csv", "FOLDER", "Write the ledger, trades, events and other tables there.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an earlier --out or --csv.")
    ] = False,
    strike_date: options.StrikeDate = None,
    notional: options.Notional = None,
    day_first: options.DayFirst = None,
    roll: options.Roll = None,
    lead_days: options.LeadDays = None,
    coupon_dates: options.CouponDates = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    json: options.Json = False,
) -> None:
    """Hedge a book day by day, over a price history or simulated paths, and compare strategies."""
    from pipeline.backtests.api import run_backtest
    from pipeline.backtests.options import HistoryOptions, PathOptions, Sources, Stores, Trading
    from pipeline.cluster import Cluster
    from pipeline.views.result_views import print_result
    from storage.backtests.csv_folder import check_folder, write_tables
    from storage.backtests.results import write_result
    from storage.readers.inputs import BookOptions
    from storage.stores.location import Location
    from storage.stores.writer import check_target

    if csv:
        named = [*(prices or ()), *(surfaces or ()), *(fx or ())]
        files = [book, market, model_table, *(Path(source.rpartition("=")[2]) for source in named)]
        check_folder(csv, overwrite=overwrite, inputs=filter(None, files))
        if out and csv.resolve().is_relative_to(Path(out).resolve()):
            raise InputError("--csv lies in the store that --out names. Give it a folder of its own.")
    if target := None if out is None else Location.of(out):
        check_target(target, overwrite=overwrite)
    costs, taxes = _by_underlying("--cost-bp", cost_bp), _by_underlying("--sales-tax-bp", sales_tax_bp)
    book_options = BookOptions(strike_date, notional, day_first, roll, lead_days, coupon_dates)
    result = run_backtest(
        Sources(book, market, prices, book_options),
        PathOptions(simulate, paths, seed, start, end),
        HistoryOptions(reestimate, window, model_table, surfaces, reissue, fx),
        Trading(strategy or "delta", instrument, costs, taxes, next_close),
        Stores(from_run, out=None, overwrite=False),
        Cluster(workers=workers, scheduler=scheduler, progress=True),
    )
    with ExitStack() as outputs:  # last first; the result took long, so each is tried though another fails
        outputs.callback(print_result, result, json)
        if csv:
            outputs.callback(write_tables, result, csv, overwrite=overwrite)
        if target:
            write_result(result, target, overwrite=overwrite)


def _by_underlying(flag: str, entries: list[str] | None) -> float | dict[str, float]:
    """Read a flag's entries, each `NAME=X` for one underlying or `X` for the rest."""
    from pipeline.backtests.plan import THE_REST

    table: dict[str, float] = {}
    for entry in entries or ():
        name, _, number = entry.rpartition("=")
        if (key := name.strip() or THE_REST) in table:
            raise InputError(f"{flag} is given twice for {name or 'all underlyings'}. Give it once.")
        try:
            table[key] = float(number)
        except ValueError:
            raise InputError(f"{flag}: cannot read '{entry}'. Write it like 5, or HSCEI=8.") from None
    return table or 0.0
