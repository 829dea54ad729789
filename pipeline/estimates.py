"""A market estimated from a price history."""

import datetime as dt
from dataclasses import replace

from scenarios.market.curves import Curve
from scenarios.market.estimates import estimate_market
from scenarios.market.history import LONGEST_CLOSURE_DAYS, History
from scenarios.market.market import Market
from scenarios.market.restatement import restated
from scenarios.models.dynamics import dynamics_of
from scenarios.support.errors import InputError, warn
from storage.readers.inputs import MarketInput, PricesInput, as_history, as_market
from storage.readers.tabular.dates import optional_date

DEFAULT_WINDOW_DAYS = 365
MAX_WINDOW_DAYS = 100_000
MAX_UNDERLYINGS = 100


def estimate(
    prices: PricesInput,
    *,
    date: dt.date | str | None = None,
    window: int | None = None,
    hurst: bool = False,
    rate: float | None = None,
    market: MarketInput | None = None,
    day_first: bool | None = None,
) -> Market:
    """Spots, realised vols and correlations from the `window` calendar days of closes up to `date`.

    The defaults are the last day that every series reaches, and a year. `hurst` adds Hurst exponents.
    History shows no rates or dividends: they come from `market`, whose underlyings are then the ones
    estimated, and from `rate` (a continuous decimal). What neither gives is zero, with a warning.
    """
    like = None if market is None else as_market(market)
    history = as_history(prices, day_first=day_first, market=like)
    if like:
        like, history = restated(like, history, to_spots=False)
    if history is None or not history.days:
        raise InputError("an estimate needs closes. Give --prices.")
    names = _names(history, like)
    day = optional_date("--date", date) or min(history.days_of(name)[-1].item() for name in names)
    if window is None:
        window = _default_window(history, names, day)
    elif not 1 <= window <= MAX_WINDOW_DAYS:
        raise InputError(f"--window {window} is out of range. Give 1 to {MAX_WINDOW_DAYS:,} calendar days.")
    estimated = replace(estimate_market(history, names, day, window, like, hurst=hurst), source="")
    if rate is not None:
        estimated = replace(estimated, rate=Curve.of(rate))
    _warn_of_ends(history, names, day, chosen=bool(date))
    if like is None:
        unknown = "the rate and every dividend are" if rate is None else "every dividend is"
        warn(f"history shows no rates or dividends, so {unknown} 0. Set them, or give --market or --rate.")
    return _rounded(estimated)


def _names(history: History, like: Market | None) -> list[str]:
    names = list(like.underlyings if like else history.days)
    if len(names) > MAX_UNDERLYINGS:
        raise InputError(f"there are {len(names)} underlyings; the limit is {MAX_UNDERLYINGS}. Give fewer.")
    return names


def _default_window(history: History, names: list[str], day: dt.date) -> int:
    """The window in calendar days: a year, or as much history as there is."""
    latest = max(names, key=lambda name: history.days_of(name)[0])
    available = (day - history.days[latest][0].item()).days
    if not 0 <= available < DEFAULT_WINDOW_DAYS - LONGEST_CLOSURE_DAYS:
        return DEFAULT_WINDOW_DAYS
    warn(f"{history.source} has only {available} days of {latest} before {day}, so that is the window.")
    return available


def _warn_of_ends(history: History, names: list[str], day: dt.date, chosen: bool) -> None:
    ends = {name: history.days[name][-1].item() for name in names}
    first = min(names, key=ends.__getitem__)
    if ends[first] < day:
        warn(f"{history.source} has {first} only up to {ends[first]}, so that close is its spot on {day}.")
    elif not chosen and (max(ends.values()) - day).days > LONGEST_CLOSURE_DAYS:
        warn(f"{history.source} has {first} only up to {day}, so that is the market's date.")


def _rounded(market: Market) -> Market:
    """The estimates to four decimals, unless rounding would make the correlation matrix impossible."""
    underlyings = {
        name: replace(raw, vol=raw.vol and Curve.of(round(raw.vol.quotes[0], 4)), hurst=round(raw.hurst, 4))
        for name, raw in market.underlyings.items()
    }
    try:
        pairs = {pair: round(value, 4) + 0.0 for pair, value in market.correlations.items()}
        rounded = replace(market, underlyings=underlyings, correlations=pairs)
        dynamics_of(rounded, list(underlyings), market.date)
    except InputError:
        return market
    return rounded
