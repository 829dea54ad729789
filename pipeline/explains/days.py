"""A stored run, as one end of an explain."""

import importlib.metadata
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from engines.notes.note_state import NoteState, closed_at
from engines.notes.schedule import with_closes
from engines.risk.measures import GREEKS, MEASURES, Figures
from engines.risk.note.entry import Entry
from engines.settings import ENGINES, Settings
from scenarios.market.currencies import in_currency
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.shocks.bumps import restricted
from storage.runs.inputs import entry_of, positions_of
from storage.runs.run import Run
from storage.stores.identity import FORMAT_VERSION

_CASH_GREEKS = {MEASURES[name].cash_name: MEASURES[name] for name in GREEKS}


class Day:
    """A run's base scenario. `entries` are its notes by id, less those that are `left_out`."""

    def __init__(self, run: Run, left_out: Sequence[str]) -> None:
        self.run, self.market, inputs = run, run.market, run.attributes["inputs"]
        self.history = None if run.prices is None else History.of(run.prices)
        entries = (entry_of(document) for document in inputs["notes"])
        self.entries = {
            e.terms.id: e for e in entries if e.terms.id not in left_out and e.status != "not struck"
        }
        self.positions = [replace(position, source=str(run.location)) for position in positions_of(inputs)]
        used = run.attributes["settings"]
        self.settings = Settings(used["engine"], "none", used["resolution"], used["paths"], used["seed"])
        # All that decides a price besides the note and the market.
        self.model = run.attributes["versions"]["els"], run.attributes["format_version"], self.settings

    def is_repeatable(self, entry: Entry, settings: Settings) -> bool:
        """Whether the note's stored price is the one that these settings give now."""
        is_sampled = ENGINES[entry.engine].is_sampled or entry.unknown_past
        return not is_sampled and self.model == (importlib.metadata.version("els"), FORMAT_VERSION, settings)

    def market_of(self, entry: Entry) -> Market:
        """The market that a note with these terms meets."""
        return restricted(in_currency(self.market, entry.terms.currency), entry.terms.underlyings)

    def note_state_of(self, entry: Entry) -> NoteState:
        """The note's state on the run's date, with the fixing dates that the run stored."""
        note_state = entry.note_state(with_closes(entry.schedule(), self.market), self.market.date)
        return note_state if note_state.is_forward else closed_at(note_state, note_state.levels)

    def figure(self, name: str, entry: Entry) -> float:
        """A note's `price` or `value`."""
        return float(self._book[name].values[self._book.indexes["note"].get_loc(entry.terms.id)])

    def greeks_of(self, entry: Entry) -> Figures:
        """A note's cash Greeks, over its own underlyings."""
        book, row = self._book, self._book.indexes["note"].get_loc(entry.terms.id)
        columns = book.indexes["underlying"].get_indexer(entry.terms.underlyings)
        return {
            name: book[name].values[row][np.ix_(*[columns] * measure.rank)]
            for name, measure in _CASH_GREEKS.items()
            if name in book
        }

    def figures_of(self, number: int) -> Figures:
        """A position's price, value and cash Greeks."""
        return {str(name): values.values[number] for name, values in self._position_figures.items()}

    @cached_property
    def _book(self) -> xr.Dataset:
        return _today(self.run.book)

    @cached_property
    def _position_figures(self) -> xr.Dataset:
        assert self.run.positions is not None
        return _today(self.run.positions)


def _today(figures: xr.Dataset) -> xr.Dataset:
    names = [name for name in ("price", "value", "cash_fx", *_CASH_GREEKS) if name in figures]
    return figures[names].isel(scenario=0).load()
