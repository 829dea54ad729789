"""What the API accepts for each input: a file's path, or the value already read."""

import datetime as dt
import os
from collections.abc import Sequence
from typing import Any, TypeAlias

import pandas as pd

from engines.notes.terms import Note
from scenarios.history import History
from scenarios.market import Market
from scenarios.shocks import Scenario
from storage.readers.book import book_of_frame, check_book, read_book
from storage.readers.market import read_market
from storage.readers.prices import read_prices
from storage.readers.scenarios import read_scenarios, with_base
from storage.readers.text import FilePath

BookInput: TypeAlias = FilePath | pd.DataFrame | Note | Sequence[Note]
MarketInput: TypeAlias = FilePath | Market
ScenariosInput: TypeAlias = FilePath | Scenario | Sequence[Scenario] | None
PricesInput: TypeAlias = FilePath | Sequence[FilePath] | pd.DataFrame | History | None


def as_book(
    book: BookInput,
    *,
    strike_date: dt.date | str | None = None,
    notional: float | None = None,
    day_first: bool | None = None,
) -> list[Note]:
    """Notes from a file, a DataFrame with a book's columns, or notes. The options are `read_book`'s."""
    if isinstance(book, str | os.PathLike):
        return read_book(book, strike_date=strike_date, notional=notional, day_first=day_first)
    if isinstance(book, pd.DataFrame):
        return book_of_frame(book, strike_date, notional, day_first)
    return check_book(_list_of(book, Note, "a book is a path, a DataFrame or notes"))


def as_market(market: MarketInput) -> Market:
    """A market from a file, or the market itself."""
    if isinstance(market, str | os.PathLike):
        return read_market(market)
    if not isinstance(market, Market):
        raise TypeError(f"a market is a path or a Market, not {type(market).__name__}")
    return market


def as_scenarios(scenarios: ScenariosInput) -> list[Scenario]:
    """Scenarios from a file or as given, with `base` first. None gives `base` alone."""
    if isinstance(scenarios, str | os.PathLike):
        return read_scenarios(scenarios)
    return with_base(_list_of(scenarios or [], Scenario, "scenarios are a path or Scenarios"))


def as_history(prices: PricesInput, *, day_first: bool | None = None) -> History | None:
    """A history from files (`FILE` or `NAME=FILE`) or a DataFrame of closes by date; None for none."""
    if prices is None or isinstance(prices, History):
        return prices
    if isinstance(prices, pd.DataFrame | pd.Series):
        return History.of(pd.DataFrame(prices) if isinstance(prices, pd.Series) else prices)
    sources = [prices] if isinstance(prices, str | os.PathLike) else list(prices)
    return History.of(read_prices(*sources, day_first=day_first)) if sources else None


def _list_of(given: Any, kind: type, expected: str) -> list[Any]:
    values = [given] if isinstance(given, kind) else list(given)
    for value in values:
        if not isinstance(value, kind):
            raise TypeError(f"{expected}, not {type(value).__name__}")
    return values
