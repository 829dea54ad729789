"""The command `els price`."""

from typing import Annotated

import typer

from pipeline.commands import options
from pipeline.commands.options import flag
from scenarios.support.errors import warn


def price(
    book: options.Book,
    market: options.MarketFile,
    prices: options.Prices = None,
    positions: options.Positions = None,
    note: Annotated[list[str] | None, flag("--note", "ID", "Price this note alone. May repeat.")] = None,
    engine: Annotated[
        str | None, flag("--engine", "pde|mc|osm", "[default: pde, and mc above four underlyings]")
    ] = None,
    greeks: Annotated[
        str | None, flag("--greeks", "all|none", "[default: all, and none on a mean path]")
    ] = None,
    buckets: options.Buckets = False,
    check: Annotated[
        bool, typer.Option("--check", help="Also price on a finer grid and by Monte Carlo, and compare.")
    ] = False,
    solve_coupon: Annotated[
        float | None, flag("--solve-coupon", "PRICE", "Find the coupon at which each note is worth this.")
    ] = None,
    solve_barrier: Annotated[
        float | None,
        flag("--solve-barrier", "PRICE", "Find the barrier at which each new note is worth this."),
    ] = None,
    solve_strikes: Annotated[
        float | None, flag("--solve-strikes", "PRICE", "Find the shift of all its strikes that does.")
    ] = None,
    mean_path: Annotated[
        bool, typer.Option("--mean-path", help="Price along the mean of the paths that are not yet called.")
    ] = False,
    resolution: options.Resolution = None,
    paths: Annotated[
        int | None, flag("--paths", "N", "mc: the paths; with --tolerance, the most. [default: 131072]")
    ] = None,
    seed: options.Seed = None,
    tolerance: Annotated[
        float | None,
        flag("--tolerance", "X", "mc: run until the price's standard error is this; 0.01 is 1 bp."),
    ] = None,
    mesh: Annotated[
        str | None, flag("--mesh", "LEVELS", "osm: each axis, like '0 60:2.5:130 160 180'.")
    ] = None,
    time_step: Annotated[float | None, flag("--time-step", "DAYS", "osm: the longest time step.")] = None,
    scheme: Annotated[
        str | None, flag("--scheme", "NAME", "osm: implicit, or crank-nicolson for one underlying.")
    ] = None,
    dirichlet: Annotated[
        bool,
        typer.Option("--dirichlet", help="osm: hold the value at the strike through a redemption's step."),
    ] = False,
    strike_date: options.StrikeDate = None,
    notional: options.Notional = None,
    day_first: options.DayFirst = None,
    roll: options.Roll = None,
    lead_days: options.LeadDays = None,
    coupon_dates: options.CouponDates = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Price a book's notes on the market date, with their Greeks."""
    from engines.settings import Settings
    from pipeline.cluster import Cluster
    from pipeline.pricing.book import Targets
    from pipeline.pricing.priced import priced
    from pipeline.views.destination import Destination
    from pipeline.views.price_views import show_mean_paths, show_prices
    from storage.readers.inputs import BookOptions

    destination = Destination(as_json, out, overwrite, [book, market, positions, *(prices or ())])
    targets = Targets(solve_coupon, solve_barrier, solve_strikes)
    quotes, market_read, hedged = priced(
        book,
        market,
        prices,
        positions,
        BookOptions(strike_date, notional, day_first, roll, lead_days, coupon_dates),
        Settings(
            engine, "all", resolution, paths, seed, tolerance, mesh, time_step, scheme, dirichlet, buckets
        ),
        targets,
        note=note,
        greeks=greeks,
        check=check,
        mean_path=mean_path,
        cluster=Cluster(workers=workers, scheduler=scheduler, progress=True),
    )
    if differing := ", ".join(repr(quote.id) for quote in quotes if quote.figures.get("check") == "differs"):
        warn(f"the check differs for {differing}. Try a finer grid, or another engine.")
    destination.currency = market_read.currency
    if mean_path:
        show_mean_paths(quotes, destination)
    else:
        show_prices(quotes, hedged, targets, destination)
