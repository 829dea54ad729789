"""`els price`: today's prices and Greeks."""

import itertools
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.commands import options
from pipeline.commands.options import flag
from scenarios.support.errors import InputWarning

if TYPE_CHECKING:
    from pipeline.pricing.book import Targets
    from pipeline.pricing.hedges import Hedged
    from pipeline.pricing.quotes import Quote
    from pipeline.views.frames import Output
    from storage.exports.spreadsheets import Sheet

_PAST = ("no_knock_in_probability", "untouched_price", "knocked_in_price")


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
    from pipeline.pricing.book import Targets
    from pipeline.pricing.priced import priced
    from pipeline.views.frames import Output
    from pipeline.views.valuations import print_quotes, quotes_json
    from storage.readers.inputs import BookOptions

    output = Output(as_json, out, overwrite, [book, market, positions, *(prices or ())])
    targets = Targets(solve_coupon, solve_barrier, solve_strikes)
    quotes, read, held = priced(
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
        workers=workers,
        scheduler=scheduler,
        progress=True,
    )
    if differing := [quote.id for quote in quotes if quote.found.get("check") == "differs"]:
        listed = ", ".join(map(repr, differing))
        warnings.warn(
            f"the check differs for {listed}. Try a finer grid, or another engine.",
            InputWarning,
            stacklevel=1,
        )
    output.currency = read.currency
    sheets = _sheets(quotes, held, totals=not mean_path) if out else []
    if mean_path:
        _show_mean_paths(quotes, sheets, output)
        return
    document = {"date": quotes[0].date, **quotes_json(quotes)}
    if held:
        from pipeline.views.desk_views import hedged_json, print_hedged  # late, since they load pandas

        document |= hedged_json(held)
    if output.send(sheets, document):
        print_quotes(quotes, f"Prices on {quotes[0].date}")
        if held:
            print_hedged(held)
        _print_extras(quotes, targets)


def _sheets(quotes: Sequence["Quote"], held: "Hedged | None", *, totals: bool) -> list["Sheet"]:
    from pipeline.views.desk_views import positions_sheet
    from pipeline.views.price_sheets import price_sheets, total_sheets

    sheets = price_sheets(quotes, totals=totals)
    if held:
        sheets.append(positions_sheet(held))
        sheets += total_sheets("hedges", "The positions' totals", held.totals, held.names)
        sheets += total_sheets("net", "The notes and the positions together", held.net, held.names)
    return sheets


def _print_extras(quotes: Sequence["Quote"], targets: "Targets") -> None:
    from pipeline.views.valuations import print_figures

    rows = [({"note": quote.id}, quote.found) for quote in quotes]
    print_figures("Unknown past", rows, _PAST)
    outcomes = ("knock_in_probability", "loss_probability", "expected_life")
    print_figures("Risk-neutral outcomes; the life is in years", rows, outcomes)
    redemptions = [
        (labels | {"observation": str(date)}, {"probability": chance})
        for labels, extras in rows
        for date, chance in extras.get("redemption_probability", {}).items()
    ]
    print_figures("Redemption; the last observation is maturity", redemptions, ("probability",))
    for target, title, figures in (
        (targets.coupon, "Coupon for a price of {:g}, percent a year", ("fair_coupon", "fair_coupon_stderr")),
        (targets.barrier, "Barrier for a price of {:g}", ("fair_barrier",)),
        (targets.strikes, "Points to add to every strike for a price of {:g}", ("fair_strike_shift",)),
    ):
        if target is not None:
            print_figures(title.format(target), rows, figures)
    parts = ("price", "difference", "limit")
    checks = [
        (
            labels | {"check": extras["check"], "against": name},
            {part: extras[f"{name}_{part}"] for part in parts},
        )
        for labels, extras in rows
        for name in ("fine_grid", "monte_carlo")
        if f"{name}_price" in extras
    ]
    print_figures("Check, per 100 of face", checks, parts)
    wings = [row for row in rows if "level_wing_price" in row[1]]
    title = "What the wing is worth: prices with other local vols below the quotes"
    print_figures(title, wings, ("price", "level_wing_price", "steep_wing_price"))


def _show_mean_paths(quotes: Sequence["Quote"], sheets: Sequence["Sheet"], output: "Output") -> None:
    from pipeline.views.valuations import keyed, print_figures

    paths = {name: list(path) for name, path in itertools.groupby(quotes, lambda quote: quote.id)}
    points = {
        n: [{"date": q.date, **keyed(q.figures, q.underlyings)} for q in path] for n, path in paths.items()
    }
    if not output.send(sheets, {"notes": [{"id": name, "mean_path": path} for name, path in points.items()]}):
        return
    for name, path in paths.items():
        rows = []
        for quote in path:
            figures = quote.figures
            rows.append(
                (
                    {"date": str(quote.date)},
                    figures
                    | {
                        f"{key} {underlying}": figures[key][i]
                        for key in ("level", "delta")
                        if key in figures
                        for i, underlying in enumerate(quote.underlyings)
                    },
                )
            )
        levels, deltas = ([f"{key} {u}" for u in path[0].underlyings] for key in ("level", "delta"))
        title = f"{name} along its mean path, per 100 of face, from the holder's side"
        print_figures(title, rows, (*levels, *_PAST, "price", "stderr", *deltas))
