"""The backtest as users call it."""

import datetime as dt
import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from engines.hedging.paths.hedged_notes import world_days
from pipeline.backtests.cautions import warn_of_futures, warn_of_history, warn_of_surfaces, warn_of_world
from pipeline.backtests.choices import StrategiesInput, world_of
from pipeline.backtests.dataset import dataset_of
from pipeline.backtests.histories import issues_of, models_of
from pipeline.backtests.inputs import Inputs
from pipeline.backtests.options import (
    ByUnderlying,
    HistoryOptions,
    PathOptions,
    Sources,
    Stores,
    Trading,
    check_combination,
)
from pipeline.backtests.plan import Plan, plan_of
from pipeline.backtests.work import hedge_history, hedge_world
from pipeline.cluster import Cluster, version
from scenarios.models.noise import Noise
from scenarios.shocks.bumps import restricted
from scenarios.support.errors import InputError, located
from scenarios.worlds.paths import Simulation
from scenarios.worlds.world import WorldInputs
from storage.backtests.results import KIND, write_result
from storage.readers.book.book import book_frame
from storage.readers.inputs import BookInput, BookOptions, MarketInput, PricesInput
from storage.readers.market.market import market_toml
from storage.readers.market.market_history import FxInput, SurfacesInput
from storage.readers.market.model_checks import check_model_table, warn_if_ended
from storage.readers.tabular.text import FilePath
from storage.stores.identity import FORMAT_VERSION
from storage.stores.location import Location, StoreInput
from storage.stores.writer import check_target

if TYPE_CHECKING:
    from distributed import Client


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
    book_options = BookOptions(strike_date, notional, day_first, roll, lead_days, coupon_dates)
    return run_backtest(
        Sources(book, market, prices, book_options),
        PathOptions(simulate, paths, seed, start, end),
        HistoryOptions(reestimate, window, model_table, surfaces, reissue, fx),
        Trading(strategy, instrument, cost_bp, sales_tax_bp, next_close),
        Stores(from_run, out, overwrite, storage_options),
        Cluster(client, workers, scheduler, progress),
    )


def run_backtest(
    sources: Sources,
    paths: PathOptions,
    past: HistoryOptions,
    trading: Trading,
    stores: Stores,
    cluster: Cluster,
) -> xr.Dataset:
    """Run `backtest` on its packed arguments."""
    check_combination(paths, past, stores)
    target = None if stores.out is None else Location.of(stores.out, stores.storage_options)
    if target:
        check_target(target, overwrite=stores.overwrite)
    inputs = Inputs.read(sources, paths, past, trading, stores)
    if paths.simulate:
        count, seed = paths.count_and_seed()
        plan = plan_of(inputs, inputs.notes, trading, is_history=False)
        simulation = _simulation(paths.simulate, seed, plan)
        warn_of_world(simulation.world, paths.simulate, plan)
        result = dataset_of(plan, hedge_world(plan, simulation, count, cluster), simulated=True)
    elif history := inputs.history:
        models = models_of(inputs, history, past)
        plan = plan_of(inputs, issues_of(inputs, history, models, past), trading, is_history=True)
        if (table := inputs.model_table) is not None:
            days = np.concatenate([hedged.days for hedged in plan.hedged_notes])
            check_model_table(table, inputs.market, inputs.currencies.code, history, plan.names, days)
        batch = hedge_history(plan, history, models, cluster)
        result = dataset_of(plan, [batch], reissued=bool(past.reissue))
        warn_of_history(result, plan)
        warn_of_surfaces(result, plan, models.surfaces)
        if table is not None:
            warn_if_ended(table, inputs.market, plan.names, result["ledger_date"].to_numpy())
    else:
        raise InputError("a backtest needs paths. Give --prices for a history, or --simulate gbm.")
    if trading.instrument == "futures":
        warn_of_futures(plan)
    result.attrs |= _attributes(plan, paths, past, trading)
    if target:
        write_result(result, target, overwrite=stores.overwrite)
    return result


def _simulation(text: str, seed: int, plan: Plan) -> Simulation:
    """The world that `text` names, on the underlyings and days that the plan's notes need."""
    world, market = world_of(text), restricted(plan.inputs.market, plan.names)
    with located("--simulate moves all the book's underlyings together"):
        market.correlation_matrix(list(market.underlyings))
    days, is_open = world_days(market, plan.hedged_notes)
    if len(days) < 2:
        raise InputError(f"there is no close to simulate after the market date, {market.date}. Check --to.")
    inputs = WorldInputs(market, days, plan.inputs.history)
    with located(f"--simulate {text}"):
        world.start(inputs, Noise(seed), 1)  # refuses its parameters before any work is done
    return Simulation(world, inputs, is_open, seed)


def _attributes(plan: Plan, paths: PathOptions, past: HistoryOptions, trading: Trading) -> dict[str, Any]:
    """The result's record of the inputs and options that made it."""
    inputs, rates = plan.inputs, plan.inputs.currencies.rates
    count, seed = paths.count_and_seed() if paths.simulate else (None, None)
    optional = {
        "paths": count,
        "seed": seed,
        "from": inputs.window.first,
        "to": inputs.window.last,
        "reestimate": past.reestimate,
        "window": past.window_days(),
        "reissue": past.reissue,
        "from_run": inputs.run,
        "prices": inputs.history and inputs.history.source,
        "currency": inputs.currencies.code,
        "fx": rates and rates.source,
        "surfaces": ", ".join(inputs.surfaces) or None,
        "instrument": None if trading.instrument == "spot" else trading.instrument,
    }
    return {
        "kind": KIND,
        "format_version": FORMAT_VERSION,
        "version": version(),
        "world": paths.simulate or "history",
        "model": "reestimated" if past.reestimate else "fixed" if past.model_table is None else "table",
        "next_close": trading.next_close,
        **{key: v if isinstance(v, int) else str(v) for key, v in optional.items() if v is not None},
        "left_out": json.dumps({note.id: note.reason for note in plan.left_out}, ensure_ascii=False),
        "book": book_frame(inputs.notes).to_csv(index=False),
        "market": market_toml(inputs.market),
        **({"sticky": inputs.market.sticky_rule} if plan.with_smiles else {}),
    }
