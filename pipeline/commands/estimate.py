"""The command `els estimate`."""

from pathlib import Path
from typing import Annotated

import typer

from pipeline.commands import options
from pipeline.commands.options import flag


def estimate(
    prices: options.Prices = None,
    date: Annotated[
        str | None,
        flag("--date", "DATE", "The market date. [default: the history's last]"),
    ] = None,
    window: Annotated[
        int | None, flag("--window", "DAYS", "Calendar days of history. [default: 365]")
    ] = None,
    hurst: Annotated[bool, typer.Option("--hurst", help="Estimate Hurst exponents too.")] = False,
    rate: Annotated[float | None, flag("--rate", "RATE", "The rate to write: 0.03 is 3%.")] = None,
    market: Annotated[
        Path | None,
        flag("--market", "FILE", "A market whose rates, dividends and calendars to keep."),
    ] = None,
    day_first: options.DayFirst = None,
) -> None:
    """Print a market file with the spots, vols and correlations of a price history."""
    import pipeline
    from storage.readers.market.market import market_toml

    estimated = pipeline.estimate(
        prices, date=date, window=window, hurst=hurst, rate=rate, market=market, day_first=day_first
    )
    comments = {"vol": "realised, not implied"}
    if market is None:
        unknown = ["dividend"] if rate is not None else ["dividend", "rate"]
        comments |= dict.fromkeys(unknown, "NOT ESTIMATED: set it")
        comments["calendar"] = 'name the exchange for its holidays, like "XKRX"'
    print(market_toml(estimated, comments), end="")
