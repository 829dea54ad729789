"""The arguments of `backtest` as a few frozen values, and the combinations of them that are refused."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

from pipeline.backtests.choices import StrategiesInput
from scenarios.support.errors import InputError
from storage.readers.inputs import BookInput, BookOptions, MarketInput, PricesInput
from storage.readers.market.market_history import FxInput, SurfacesInput
from storage.readers.tabular.text import FilePath
from storage.stores.location import StoreInput

ByUnderlying: TypeAlias = float | Mapping[str, float]

DEFAULT_PATHS, MAX_PATHS = 10_000, 10_000_000
DEFAULT_WINDOW_DAYS = 365


@dataclass(frozen=True, eq=False)
class Sources:
    """The book, the market and the closes, as files or as values."""

    book: BookInput
    market: MarketInput
    prices: PricesInput
    book_options: BookOptions


@dataclass(frozen=True)
class PathOptions:
    """The paths to hedge along, which are the history's without `simulate`, and the first and last days."""

    simulate: str | None
    count: int | None
    seed: int | None
    start: dt.date | str | None
    end: dt.date | str | None

    def count_and_seed(self) -> tuple[int, int]:
        """A simulation's number of paths and its seed, checked and with their defaults."""
        count, seed = DEFAULT_PATHS if self.count is None else self.count, self.seed or 0
        if not 2 <= count <= MAX_PATHS or count % 1:
            raise InputError(f"--paths {count} is out of range. Give 2 to {MAX_PATHS:,}.")
        if seed < 0:
            raise InputError(f"--seed {seed} is out of range. Give 0 or more.")
        return int(count), int(seed)


@dataclass(frozen=True, eq=False)
class HistoryOptions:
    """The options that only a history takes: a model that changes, reissues, and real exchange rates."""

    reestimate: str | None
    window: int | None
    model_table: FilePath | pd.DataFrame | None
    surfaces: SurfacesInput
    reissue: str | None
    fx: FxInput

    def window_days(self) -> int | None:
        """The calendar days that re-estimation looks back, checked and with the default; None without it."""
        if self.window is not None and not 14 <= self.window <= 36_500:
            raise InputError(f"--window {self.window} is out of range. Give 14 to 36,500 calendar days.")
        return (self.window or DEFAULT_WINDOW_DAYS) if self.reestimate else None


@dataclass(frozen=True, eq=False)
class Trading:
    """The strategies, what they hold against delta, and the frictions."""

    strategy: StrategiesInput
    instrument: str
    cost_bp: ByUnderlying
    sales_tax_bp: ByUnderlying
    next_close: bool


@dataclass(frozen=True, eq=False)
class Stores:
    """The run to read the Greeks from, and the store to write the result to."""

    from_run: StoreInput | None
    out: StoreInput | None
    overwrite: bool
    storage_options: Mapping[str, Any] | None = None


def check_combination(paths: PathOptions, past: HistoryOptions, stores: Stores) -> None:
    """Refuse an option that the others would leave without effect, or that contradicts them."""
    history_only = {
        "--from": paths.start,
        "--reestimate": past.reestimate,
        "--model-table": past.model_table,
        "--reissue": past.reissue,
        "--surfaces": past.surfaces or None,
        "--fx": past.fx,
    }
    from_run = {"--from-run": stores.from_run}
    _check_applies(history_only, not paths.simulate, "a history, not to --simulate")
    _check_applies({"--paths": paths.count, "--seed": paths.seed}, bool(paths.simulate), "--simulate")
    _check_applies({"--window": past.window}, past.reestimate is not None, "--reestimate")
    _check_applies(from_run, past.reissue is None, "the book's own notes, not to --reissue")
    _check_applies(from_run, not past.surfaces, "one market, not to --surfaces")
    if sum(choice is not None for choice in (past.reestimate, past.model_table, stores.from_run)) > 1:
        raise InputError("give only one of --reestimate, --model-table and --from-run: each sets the model.")


def _check_applies(flags: Mapping[str, Any], applies: bool, to: str) -> None:
    for flag, value in flags.items():
        if value is not None and not applies:
            raise InputError(f"{flag} applies to {to}. Take it out.")
