"""The Python side of `els price`."""

import datetime as dt
from collections.abc import Sequence
from typing import TYPE_CHECKING

import xarray as xr

from engines.settings import Settings
from pipeline.cluster import Cluster
from pipeline.pricing.book import Targets
from pipeline.pricing.datasets import book_dataset, path_dataset, with_positions
from pipeline.pricing.priced import priced
from storage.readers.book.positions import PositionsInput
from storage.readers.inputs import BookInput, BookOptions, MarketInput, PricesInput

if TYPE_CHECKING:
    from distributed import Client


def price(
    book: BookInput,
    market: MarketInput,
    prices: PricesInput = None,
    *,
    note: str | Sequence[str] | None = None,
    engine: str | None = None,
    greeks: str | None = None,
    check: bool = False,
    solve_coupon: float | None = None,
    mean_path: bool = False,
    resolution: float | None = None,
    paths: int | None = None,
    seed: int | None = None,
    tolerance: float | None = None,
    mesh: str | None = None,
    time_step: float | None = None,
    scheme: str | None = None,
    dirichlet: bool = False,
    strike_date: dt.date | str | None = None,
    notional: float | None = None,
    day_first: bool | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    solve_barrier: float | None = None,
    solve_strikes: float | None = None,
    roll: str | None = None,
    lead_days: int | None = None,
    coupon_dates: str | Sequence[dt.date | str] | None = None,
    buckets: bool = False,
    positions: PositionsInput = None,
) -> xr.Dataset:
    """Prices and Greeks of a book's notes on the market date, over `note`, `underlying` and `other`.

    Figures are the holder's, per 100 of face: `delta` and `gamma` per point of level, under the rule `sticky`
    where there is a smile; `theta` per calendar day; the other Greeks per 0.01. The `book_*` totals are the
    desk's, in the market's currency. A figure that does not apply to a note is missing: a note that has
    ended has an `end_date`, a `payout` and no Greeks.

    Args:
        prices: past closes, for notes struck before the market date.
        positions: the hedges, as a file or a DataFrame. This adds `positions_*` over `position`, and `net_*`.
        note: the id, or ids, to price; by default all.
        engine: `pde`, `mc` or `osm`; by default the PDE, and Monte Carlo above four underlyings.
        greeks: `all` (the default, but not on a mean path) or `none`.
        buckets: add `vega_buckets`, over `tenor` and `strike`, and `rho_buckets`, over `tenor`.
        check: also price on a finer grid and by Monte Carlo; `check` is then `agrees` or `differs`.
        solve_coupon: a price; `fair_coupon` is the coupon, in percent a year, at which each note has it.
            A note may then come without a coupon, and is priced with that one.
        solve_barrier, solve_strikes: a price; `fair_barrier` is the barrier at which each new note has it,
            and `fair_strike_shift` the points to add to all its strikes.
        mean_path: price along the mean of the paths not yet called, with the knock-in unknown. This adds
            the dimension `date`.
        resolution: the PDE's fineness, 1 by default.
        paths, seed, tolerance: Monte Carlo's. With a standard error to reach, `paths` is a cap.
        mesh, time_step, scheme, dirichlet: the settings of the engine `osm`; the time step is in days.
        strike_date, notional, day_first, roll, lead_days, coupon_dates: as for `storage.read_book`.
        client, workers, scheduler: where to compute; small work stays in this process.

    Raises:
        InputError: for bad input.

    Warns:
        InputWarning: for an option that changes nothing, such as `paths` when the PDE prices every note.
    """
    quotes, _, hedged = priced(
        book,
        market,
        prices,
        positions,
        BookOptions(strike_date, notional, day_first, roll, lead_days, coupon_dates),
        Settings(
            engine, "all", resolution, paths, seed, tolerance, mesh, time_step, scheme, dirichlet, buckets
        ),
        Targets(solve_coupon, solve_barrier, solve_strikes),
        note=note,
        greeks=greeks,
        check=check,
        mean_path=mean_path,
        cluster=Cluster(client, workers, scheduler, progress),
    )
    if hedged:
        return with_positions(book_dataset(quotes), hedged)
    return path_dataset(quotes) if mean_path else book_dataset(quotes)
