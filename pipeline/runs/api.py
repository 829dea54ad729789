"""The Python side of `els run`."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from engines.settings import Settings
from pipeline.cluster import Cluster
from pipeline.runs.driver import RunSummary, carry_out, estimate
from pipeline.runs.plan import RunRequest
from pipeline.runs.settings import RunSettings
from scenarios.market.history import History
from scenarios.support.errors import InputError
from storage.readers import inputs
from storage.readers.book.positions import PositionsInput, as_positions
from storage.readers.market.market_history import FxInput, SurfacesInput, as_fx, as_surfaces
from storage.stores.location import Location, StoreInput

if TYPE_CHECKING:
    from distributed import Client


def run(
    book: inputs.BookInput,
    market: inputs.MarketInput,
    out: StoreInput,
    *,
    scenarios: inputs.ScenariosInput = None,
    prices: inputs.PricesInput = None,
    dates: str = "today",
    cubes: str | Sequence[str] = (),
    bumps: str = "auto",
    var_days: int | None = None,
    engine: str | None = None,
    resolution: float | None = None,
    paths: int | None = None,
    seed: int | None = None,
    dry_run: bool = False,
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
    buckets: bool = False,
    positions: PositionsInput = None,
    book_only: bool = False,
    surfaces: SurfacesInput = None,
    fx: FxInput = None,
) -> RunSummary:
    """Value a book under scenarios into a Zarr store, which `storage.open_run` reads.

    The same call again does only what is missing or damaged. A note that fails does not stop the others:
    it is listed in the summary's `failed`, and `complete` is then False.

    Args:
        out: the store, as a path or an fsspec URL. `storage_options` go to fsspec, and are never stored.
        prices: past closes, for seasoned notes, stretches of history and VaR.
        positions: the hedges, as a file or a DataFrame. They count in every scenario and table.
        dates: `today`; `key` adds month ends, observations and the five closes before each; `daily` is every
            close of each note's life.
        cubes: the scenarios, or `all`, that get a cube, those dates and the bumped Greeks, as the base does.
        bumps: the bumped Greeks. `auto` leaves them out of daily cubes of three or four underlyings,
            and of scenarios that give a note over three shocked markets. `all` and `none` override that.
        book_only: store no cubes or slices. Every figure of the scenarios is the same, but no other level,
            date or state can be queried.
        buckets: add vega by tenor and strike, and rho by tenor, under today's market.
        var_days: replay this many past days' moves, for historical VaR.
        surfaces, fx: past implied vols by underlying, and exchange rates, as for `pipeline.backtest`. VaR
            replays their moves too; without them it holds vols and exchange rates still.
        engine, resolution, paths, seed: as for `pipeline.price`. Monte Carlo makes no cubes.
        dry_run: write nothing, and estimate the solves, bytes and time.
        overwrite: replace a store that els wrote at `out`, whatever its inputs.
        strike_date, notional, day_first, roll, lead_days, coupon_dates: as for `storage.read_book`.
        client, workers, scheduler: where to compute; small work stays in this process.

    Raises:
        InputError: for bad input, before anything is written.
        StoreError: if the store is in use, or cannot be written.
    """
    with_cubes = (cubes,) if isinstance(cubes, str) else tuple(cubes)
    pricing = Settings(engine, resolution=resolution, paths=paths, seed=seed, buckets=buckets)
    settings = RunSettings(dates, bumps, with_cubes, var_days, pricing, book_only)
    location = Location.of(out, storage_options)
    options = inputs.BookOptions(strike_date, notional, day_first, roll, lead_days, coupon_dates)
    notes, market, history = inputs.read_inputs(book, market, prices, options)
    request = RunRequest(
        notes=notes,
        market=market,
        holdings=as_positions(positions, market, day_first) or (),
        surfaces=as_surfaces(surfaces, market, day_first, history),
        history=_with_rates(history, as_fx(fx, market, day_first)),
        scenarios=inputs.as_scenarios(scenarios),
        settings=settings,
        location=location,
        overwrite=overwrite,
    )
    return estimate(request) if dry_run else carry_out(request, Cluster(client, workers, scheduler, progress))


def _with_rates(history: History | None, rates: History | None) -> History | None:
    """The price history with each exchange rate added to it as one more series."""
    if rates is None:
        return history
    if history is None:
        raise InputError("--fx goes with the days of a price history. Give --prices too, or leave it out.")
    if twice := sorted(history.days.keys() & rates.days.keys()):
        raise InputError(f"{twice[0]} is in both {history.source} and {rates.source}. Keep it in one.")
    days, closes = {**history.days, **rates.days}, {**history.closes, **rates.closes}
    return replace(history, days=days, closes=closes, source=f"{history.source} with {rates.source}")
