"""The backtest as users call it."""

import datetime as dt
import json
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from engines.hedging.paths.hedged_notes import LeftOut, Window, in_world, over_history, with_spots, world_days
from engines.hedging.paths.path_table import HedgedNote
from pipeline.backtests.cautions import warn_of_futures, warn_of_history, warn_of_surfaces, warn_of_world
from pipeline.backtests.choices import StrategiesInput, strategies_of, world_of
from pipeline.backtests.currencies import Currencies
from pipeline.backtests.dataset import dataset_of
from pipeline.backtests.histories import issues_of, models_of, window_days
from pipeline.backtests.plan import ByUnderlying, plan_of
from pipeline.backtests.work import hedge_history, hedge_world
from pipeline.cluster import version
from scenarios.market.currencies import in_currency
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.shocks.bumps import restricted
from scenarios.support.errors import InputError, InputWarning, located, some
from scenarios.worlds.noise import Noise
from scenarios.worlds.paths import Simulation
from scenarios.worlds.world import WorldInputs
from storage.backtests.results import KIND, write_result
from storage.readers.book.book import book_frame
from storage.readers.inputs import BookInput, BookOptions, MarketInput, PricesInput, read_inputs
from storage.readers.market.market import market_toml
from storage.readers.market.market_history import FxInput, SurfacesInput, as_fx, as_surfaces
from storage.readers.market.model_table import read_model_table
from storage.readers.tabular.dates import optional_date
from storage.readers.tabular.text import FilePath
from storage.stores.location import Location, StoreInput
from storage.stores.zarr_io import FORMAT_VERSION, check_target

if TYPE_CHECKING:
    from distributed import Client

DEFAULT_PATHS = 10_000
MAX_PATHS = 10_000_000


def backtest(
    book: BookInput,
    market: MarketInput,
    prices: PricesInput = None,
    *,
    simulate: str | None = None,
    paths: int | None = None,
    seed: int | None = None,
    strategy: StrategiesInput = "delta",
    cost_bp: ByUnderlying = 0.0,
    sales_tax_bp: ByUnderlying = 0.0,
    next_close: bool = False,
    start: dt.date | str | None = None,
    end: dt.date | str | None = None,
    reestimate: str | None = None,
    window: int | None = None,
    model_table: FilePath | pd.DataFrame | None = None,
    reissue: str | None = None,
    from_run: StoreInput | None = None,
    out: StoreInput | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    strike_date: dt.date | str | None = None,
    notional: float | None = None,
    day_first: bool | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    roll: str | None = None,
    lead_days: int | None = None,
    coupon_dates: str | Sequence[dt.date | str] | None = None,
    surfaces: SurfacesInput = None,
    fx: FxInput = None,
    instrument: str = "spot",
) -> xr.Dataset:
    """Hedge a book over the history `prices`, or on `paths` paths of the world `simulate`.

    `strategy` is a name such as `"band:width=0.02,0.05"`, a `Strategy`, a list of these, or a dict of them by
    label. `cost_bp` and `sales_tax_bp` are basis points of the value traded: one number, or a dict by
    underlying in which `"*"` stands for the rest. `start` and `end` are the command's --from and --to, and
    `surfaces` may be a dict by underlying, of files or of `Surface`s by date. The other arguments
    are its flags of the same names.

    Amounts in the result are in currency, from the desk's side. `storage.result_table` gives its tables.
    """
    over_history_only = {
        "--from": start,
        "--reestimate": reestimate,
        "--model-table": model_table,
        "--reissue": reissue,
        "--surfaces": surfaces or None,
        "--fx": fx,
    }
    _check_applies(over_history_only, not simulate, "a history, not to --simulate")
    _check_applies({"--paths": paths, "--seed": seed}, bool(simulate), "--simulate")
    _check_applies({"--window": window}, reestimate is not None, "--reestimate")
    _check_applies({"--from-run": from_run}, reissue is None, "the book's own notes, not to --reissue")
    _check_applies({"--from-run": from_run}, not surfaces, "one market, not to --surfaces")
    if sum(choice is not None for choice in (reestimate, model_table, from_run)) > 1:
        raise InputError("give only one of --reestimate, --model-table and --from-run: each sets the model.")
    target = None if out is None else Location.of(out, storage_options)
    if target:
        check_target(target, overwrite=overwrite)
    span = Window(optional_date("--from", start), optional_date("--to", end))
    options = BookOptions(strike_date, notional, day_first, roll, lead_days, coupon_dates)
    notes, market, history = read_inputs(book, market, prices, options, reissued=bool(reissue))
    currencies = Currencies.of(notes, market, as_fx(fx, market, day_first))
    daily, market = as_surfaces(surfaces, market, day_first), in_currency(market, currencies.code)
    if isinstance(model_table, str | os.PathLike):
        model_table = read_model_table(model_table, day_first=day_first)
    run = None if from_run is None else Location.of(from_run, storage_options)
    hedging = (strategies_of(strategy), cost_bp, sales_tax_bp, next_close, instrument)
    where = {"client": client, "workers": workers, "scheduler": scheduler, "progress": progress, "reads": run}

    if simulate:
        paths, seed = _paths_and_seed(paths, seed)
        hedged_notes, left_out = _sorted_out(
            [in_world(note, market, history, span) for note in notes], currencies, instrument
        )
        plan = plan_of(hedged_notes, market, *hedging, run, redated=False)
        simulation = _simulation(simulate, restricted(market, plan.names), history, hedged_notes, seed)
        axes, batches = hedge_world(plan, simulation, paths, where)
    elif history is None:
        raise InputError("a backtest needs paths. Give --prices for a history, or --simulate gbm.")
    else:
        history, window = with_spots(history, market), window_days(window, reestimate)
        model = models_of(market, history, reestimate, window, model_table, daily)
        issues = issues_of(notes, history, reissue, span, model, window) if reissue else notes
        hedged_notes, left_out = _sorted_out(
            [over_history(note, market, history, span) for note in issues], currencies, instrument
        )
        plan = plan_of(hedged_notes, market, *hedging, run, redated=True, has_surfaces=bool(daily))
        axes, batches = hedge_history(plan, history, model, where)

    futures = [market.underlyings[name].future for name in plan.names]
    margins = {
        "currencies": [currencies.of_underlying(name) or "" for name in plan.names],
        "shares": np.array([own and own.margin for own in futures], float),
    }
    result = dataset_of(plan, axes, batches, bool(simulate), bool(reissue), margins)
    asked: dict[str, Any] = {"paths": paths, "seed": seed, "from": span.first, "to": span.last}
    asked |= {"reestimate": reestimate, "window": window, "reissue": reissue}
    asked |= {"from_run": run, "prices": history and history.source}
    asked |= {"currency": currencies.code, "fx": currencies.rates and currencies.rates.source}
    asked |= {
        "surfaces": ", ".join(daily) or None,
        "instrument": None if instrument == "spot" else instrument,
    }
    result.attrs |= {
        "kind": KIND,
        "format_version": FORMAT_VERSION,
        "version": version(),
        "world": simulate or "history",
        "model": "reestimated" if reestimate else "fixed" if model_table is None else "table",
        "next_close": next_close,
        **{
            key: value if isinstance(value, int) else str(value)
            for key, value in asked.items()
            if value is not None
        },
        "left_out": json.dumps({note.id: note.reason for note in left_out}, ensure_ascii=False),
        "book": book_frame(notes).to_csv(index=False),
        "market": market_toml(market),
    }
    if smiling := [name for name in plan.names if market.underlyings[name].has_smile or name in daily]:
        result.attrs["sticky"] = market.sticky_rule
    if simulate:
        warn_of_world(simulation.world, simulate, smiling)
    else:
        warn_of_history(result, plan, span, market)
        warn_of_surfaces(result, plan, model.surfaces)
    if instrument == "futures":
        warn_of_futures(plan, market)
    if target:
        write_result(result, target, overwrite=overwrite)
    return result


def _check_applies(flags: Mapping[str, Any], applies: bool, to: str) -> None:
    for flag, value in flags.items():
        if value is not None and not applies:
            raise InputError(f"{flag} applies to {to}. Take it out.")


def _paths_and_seed(paths: int | None, seed: int | None) -> tuple[int, int]:
    paths, seed = DEFAULT_PATHS if paths is None else paths, seed or 0
    if not 2 <= paths <= MAX_PATHS or paths % 1:
        raise InputError(f"--paths {paths} is out of range. Give 2 to {MAX_PATHS:,}.")
    if seed < 0:
        raise InputError(f"--seed {seed} is out of range. Give 0 or more.")
    return int(paths), int(seed)


def _simulation(
    text: str, market: Market, history: History | None, hedged_notes: Sequence[HedgedNote], seed: int
) -> Simulation:
    world = world_of(text)
    with located("--simulate moves all the book's underlyings together"):
        market.correlation_matrix(list(market.underlyings))
    days, is_open = world_days(market, hedged_notes)
    if len(days) < 2:
        raise InputError(f"there is no close to simulate after the market date, {market.date}. Check --to.")
    inputs = WorldInputs(market, days, history)
    with located(f"--simulate {text}"):
        world.start(inputs, Noise(seed), 1)  # refuses its parameters before any work is done
    return Simulation(world, inputs, is_open, seed)


def _sorted_out(
    found: Sequence[HedgedNote | LeftOut], currencies: Currencies, instrument: str
) -> tuple[list[HedgedNote], list[LeftOut]]:
    hedged_notes = [
        currencies.applied(each, instrument == "futures") for each in found if isinstance(each, HedgedNote)
    ]
    left_out = [each for each in found if isinstance(each, LeftOut)]
    reasons = some([f"'{note.id}' ({note.reason})" for note in left_out])
    if not hedged_notes:
        raise InputError(f"no note is alive in those days{': ' * bool(reasons)}{reasons}. Check the dates.")
    if left_out:
        warnings.warn(f"left out: {reasons}.", InputWarning, stacklevel=3)
    return hedged_notes, left_out
