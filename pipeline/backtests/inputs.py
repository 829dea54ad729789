"""A backtest's inputs, read from their files."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from engines.hedging.paths.hedged_notes import Window, with_spots
from engines.hedging.strategies.strategies import Strategy
from engines.notes.terms import Note
from pipeline.backtests.choices import strategies_of
from pipeline.backtests.currencies import Currencies
from pipeline.backtests.options import HistoryOptions, PathOptions, Sources, Stores, Trading
from scenarios.market.currencies import in_currency
from scenarios.market.history import History
from scenarios.market.market import Market
from storage.readers.inputs import read_inputs
from storage.readers.market.market_history import DailySurfaces, as_fx, as_surfaces
from storage.readers.market.model_table import as_model_table
from storage.readers.tabular.dates import optional_date
from storage.stores.location import Location


@dataclass(frozen=True, eq=False)
class Inputs:
    """Everything that a backtest reads."""

    notes: list[Note]  # before any reissue
    market: Market  # in the notes' currency
    history: History | None
    window: Window
    currencies: Currencies
    surfaces: Mapping[str, DailySurfaces]
    model_table: pd.DataFrame | None
    run: Location | None
    strategies: Mapping[str, Strategy]

    @classmethod
    def read(
        cls, sources: Sources, paths: PathOptions, past: HistoryOptions, trading: Trading, stores: Stores
    ) -> "Inputs":
        """Read the files that the options name, and take values as they are."""
        window = Window(optional_date("--from", paths.start), optional_date("--to", paths.end))
        day_first = sources.book_options.day_first
        notes, market, history = read_inputs(
            sources.book, sources.market, sources.prices, sources.book_options, reissued=bool(past.reissue)
        )
        currencies = Currencies.of(notes, market, as_fx(past.fx, market, day_first))
        if currencies.code:  # a payment's lag needs the currency, which the market below no longer names
            notes = [
                replace(note, currency=currencies.code) if note.settlement_days else note for note in notes
            ]
        surfaces = as_surfaces(past.surfaces, market, day_first, history)
        market = in_currency(market, currencies.code)
        if history is not None and not paths.simulate:
            history = with_spots(history, market)
        table = as_model_table(past.model_table, market, day_first)
        run = None if stores.from_run is None else Location.of(stores.from_run, stores.storage_options)
        strategies = strategies_of(trading.strategy)
        return cls(notes, market, history, window, currencies, surfaces, table, run, strategies)
