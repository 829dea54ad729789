"""The API's inputs, each given as a file's path or as the value already read."""

import os
from collections.abc import Sequence
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, overload

from engines.notes.checks import reconciled
from engines.notes.terms import Note
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.market.restatement import restated
from scenarios.market.splits import adjusted
from scenarios.shocks.scenario import Scenario
from scenarios.support.errors import InputError, suggestion
from storage.readers.book.book import BookOptions, check_book, notes_in
from storage.readers.book.rows import default_terms
from storage.readers.market.market import read_market
from storage.readers.tabular.text import FilePath, listed_paths

if TYPE_CHECKING:
    import pandas as pd

BookInput: TypeAlias = "FilePath | pd.DataFrame | Note | Sequence[Note]"
MarketInput: TypeAlias = FilePath | Market
ScenariosInput: TypeAlias = FilePath | Scenario | Sequence[Scenario] | None
PricesInput: TypeAlias = "FilePath | Sequence[FilePath] | pd.DataFrame | History | None"


_NO_OPTIONS = BookOptions()


@overload
def read_inputs(
    book: BookInput, market: MarketInput, prices: PricesInput, options: BookOptions = ..., **others: Any
) -> tuple[list[Note], Market, History | None]: ...
@overload
def read_inputs(
    book: BookInput,
    market: MarketInput | None,
    prices: PricesInput,
    options: BookOptions = ...,
    **others: Any,
) -> tuple[list[Note], Market | None, History | None]: ...
def read_inputs(
    book: BookInput,
    market: MarketInput | None,
    prices: PricesInput,
    options: BookOptions = _NO_OPTIONS,
    *,
    note: str | Sequence[str] | None = None,
    reissued: bool = False,
    **terms: Any,
) -> tuple[list[Note], Market | None, History | None]:
    """The notes, the market and the history, checked against each other. Every command reads them so.

    `note` keeps the notes with those ids alone. `terms` are further defaults, such as a coupon.
    """
    notes = _chosen(as_book(book, **options._asdict(), **terms), note)
    market = None if market is None else as_market(market)
    history = as_history(prices, day_first=options.day_first, market=market)
    if market:
        market, history = restated(market, history)
    return reconciled(notes, market, history, reissued), market, history


def _chosen(notes: Sequence[Note], ids: str | Sequence[str] | None) -> list[Note]:
    """The notes with these ids, in the book's order; all of them if there are no ids."""
    wanted, known = [ids] if isinstance(ids, str) else list(ids or ()), {note.id: note for note in notes}
    for name in wanted:
        if name not in known:
            raise InputError(f"--note '{name}' is not in the book. {suggestion(name, known)}")
    return [note for note in notes if not wanted or note.id in wanted]


def as_book(book: BookInput, *, day_first: bool | None = None, **terms: Any) -> list[Note]:
    """Notes from a file, a DataFrame with a book's columns, or notes. The options are `read_book`'s."""
    defaults = default_terms(day_first, **terms)
    if isinstance(book, str | os.PathLike):
        return notes_in(book, defaults, day_first)
    import pandas as pd

    if isinstance(book, pd.DataFrame):
        return notes_in(book, defaults, day_first)
    notes = _list_of(book, Note, "a book is a path, a DataFrame or notes")
    return check_book([_with_date_rules(note, defaults) for note in notes])


def _with_date_rules(note: Note, defaults: dict[str, Any]) -> Note:
    """A built note with the date rules in `defaults`, wherever it still has the default of `Note`."""
    names = ["roll", "lead_days"] + ([] if note.monthly_barrier is None else ["coupon_dates"])
    lacking = {n: defaults[n] for n in names if n in defaults and getattr(note, n) == getattr(Note, n)}
    return replace(note, **lacking) if lacking else note


def as_market(market: MarketInput) -> Market:
    """A market from a file, or the market itself."""
    if isinstance(market, str | os.PathLike):
        return read_market(market)
    if not isinstance(market, Market):
        raise TypeError(f"a market is a path or a Market, not {type(market).__name__}")
    return market


def as_scenarios(scenarios: ScenariosInput) -> list[Scenario]:
    """Scenarios from a file or as given, with `base` first. None gives `base` alone.

    The name `falls`, if no file has it, gives the one-day falls that come with the package.
    """
    from storage.readers.market.scenarios import read_scenarios, with_base

    if isinstance(scenarios, str | os.PathLike):
        if os.fspath(scenarios) == "falls" and not Path(scenarios).is_file():
            scenarios = str(files("scenarios") / "falls.toml")
        return read_scenarios(scenarios)
    return with_base(_list_of(scenarios or [], Scenario, "scenarios are a path or Scenarios"))


def as_history(
    prices: PricesInput, *, day_first: bool | None = None, market: Market | None = None
) -> History | None:
    """A history from files (`FILE` or `NAME=FILE`) or a DataFrame of closes by date; None for none.

    The splits of `market` are taken out of it, as by `scenarios.market.splits.adjusted`.
    """
    if prices is None or isinstance(prices, History):
        return prices
    import pandas as pd

    from storage.readers.prices.checks import warn_of_splits
    from storage.readers.prices.prices import closes_in

    if isinstance(prices, pd.DataFrame | pd.Series):
        history = History.of(pd.DataFrame(prices) if isinstance(prices, pd.Series) else prices)
    elif sources := listed_paths(prices):
        history = History.of(closes_in(sources, day_first))
    else:
        return None
    history = adjusted(history, market) if market else history
    warn_of_splits(history)
    return history


def _list_of(one_or_many: Any, kind: type, expected: str) -> list[Any]:
    values = [one_or_many] if isinstance(one_or_many, kind) else list(one_or_many)
    for value in values:
        if not isinstance(value, kind):
            raise TypeError(f"{expected}, not {type(value).__name__}")
    return values
