"""A run's inputs, and where each note stands, as the JSON in the root's attributes."""

import datetime as dt
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any, Literal

import numpy as np
from pydantic import TypeAdapter

from engines.instruments.positions import Position
from engines.notes.lifecycle import levels_of
from engines.notes.note_state import Ending, NoteState
from engines.notes.payoff import payoff_of
from engines.notes.schedule import Schedule, payoff_on
from engines.notes.terms import Note
from engines.settings import ENGINES
from scenarios.market.market import Market
from scenarios.shocks.scenario import Scenario
from scenarios.support.arrays import Floats
from storage.stores.packed import CANONICAL, PackedList

BOOK_ONLY = "the run was made with --book-only, so it holds the scenarios' figures alone. Run it without."


@dataclass(frozen=True, slots=True)
class Entry:
    """A note in a run, as it stood on the market date."""

    terms: Note
    group: str  # its cube is notes/GROUP
    solves: str  # its slices and figures are solves/SOLVES, shared by notes that differ in id or notional
    engine: str
    status: Literal["live", "ended", "not struck"]
    dates: tuple[dt.date, ...]  # of its fixings
    pay_dates: tuple[dt.date, ...]
    closes_digest: str  # of the days on which the model watches it
    initial: tuple[float, ...]
    levels: tuple[float, ...]
    state: int
    past_state: int  # before the market date's close
    unknown_past: bool
    knock_in_date: dt.date | None
    ending: Ending | None
    averaged: tuple[tuple[dt.date, ...], ...] = ()
    past_seen: tuple[float, ...] = ()
    unpaid: float = 0.0
    book_only: bool = False

    def is_held(self, date: dt.date) -> bool:
        """Whether it is valued on the market date. A note that ends that very day is."""
        return self.status != "not struck" and not (self.ending and self.ending.date < date)

    def counts(self, date: dt.date) -> bool:
        """Whether it is in the book's totals on the market date: it is held, or has ended and is not paid."""
        return self.is_held(date) or bool(self.pay_date and self.pay_date > date)

    def is_forward(self, date: dt.date) -> bool:
        """Whether it is a forward start on the market date."""
        return self.status == "live" and self.terms.strike_date > date

    def status_on(self, date: dt.date) -> str:
        """Its status as users see it."""
        return "forward start" if self.is_forward(date) else self.status

    @property
    def pay_date(self) -> dt.date | None:
        """When a note that has ended is paid."""
        return self.pay_dates[self.dates.index(self.ending.date)] if self.ending else None

    @property
    def has_cube(self) -> bool:
        """Whether its slices and cube are stored, if it did not fail."""
        return bool(self.solves) and ENGINES[self.engine].makes_cubes and not self.book_only

    @property
    def knocked_in(self) -> bool:
        """Whether it is known to have knocked in."""
        return bool(payoff_of(self.terms).knocked_in(self.state))

    def levels_at(self, spots: Floats, date: dt.date) -> Floats:
        """Its levels at spots by (scenario, its underlying), where `date` is the market's."""
        return np.full(spots.shape, 100.0) if self.is_forward(date) else levels_of(spots, self.initial)

    def note_state(self, schedule: Schedule, date: dt.date) -> NoteState:
        """Where it stood on the market date."""
        return NoteState(
            self.terms,
            schedule,
            self.terms.strike_date if self.status == "not struck" else date,
            np.array(self.initial),
            np.array(self.levels),
            self.state,
            self.past_state,
            self.unknown_past and self.is_held(date),
            self.knock_in_date,
            ending=self.ending,
            past_seen=np.array(self.past_seen) if self.averaged else 0.0,
            unpaid=self.unpaid,
        )

    def schedule(self) -> Schedule:
        """Enough of its schedule to read slices: the closes, which only a solver needs, are left out."""
        terms, averaged = self.terms, tuple(np.array(days, "datetime64[D]") for days in self.averaged)
        return Schedule(
            terms.underlyings,
            terms.strike_date,
            payoff_on(terms, self.dates),
            self.dates,
            self.pay_dates,
            (),
            averaged,
        )


_ENTRY, _SCENARIO = TypeAdapter(Entry), TypeAdapter(Scenario)
_NOTE, _MARKET, _HOLDING = TypeAdapter(Note), TypeAdapter(Market), TypeAdapter(Position)
_OPTIONAL_KEYS = {
    *("sticky", "dividends", "splits", "ssvi", "surface", "anchor"),
    *("vol_by_tenor", "vol_strikes", "relative_vol", "skew", "rate_by_tenor", "dividend_cut"),
    *("quanto_rate", "fx_vol", "fx_correlation"),
    *("currency", "fx", "rates", "future", "quanto_in"),
}


def entry_json(entry: Entry) -> dict[str, Any]:
    """An entry as JSON."""
    unused = {"source"} if entry.terms.currency else {"source", "currency"}
    left_out: Any = {"terms": unused} | ({} if entry.book_only else {"book_only": True})
    return json.loads(_ENTRY.dump_json(entry, exclude=left_out, warnings=False))


def entry_of(document: Mapping[str, Any]) -> Entry:
    """The inverse of `entry_json`."""
    return _ENTRY.validate_python(document)


def terms_json(note: Note, *without: str) -> dict[str, Any]:
    """A note's terms as JSON, less some fields."""
    return _used(json.loads(_NOTE.dump_json(note, exclude={"source", *without}, warnings=False)))


def holding_json(holding: Position) -> dict[str, Any]:
    """A holding as JSON."""
    return json.loads(_HOLDING.dump_json(holding, exclude={"source"}, warnings=False))


def holdings_of(inputs: Mapping[str, Any]) -> list[Position]:
    """Those among a run's inputs."""
    return [_HOLDING.validate_python(document) for document in inputs.get("positions", ())]


def scenario_json(scenario: Scenario) -> dict[str, Any]:
    """A scenario as JSON."""
    unused = {"source"} if scenario.funding_spread else {"source", "funding_spread"}
    return _used(json.loads(_SCENARIO.dump_json(scenario, exclude=unused, warnings=False)))


def scenario_of(document: Mapping[str, Any]) -> Scenario:
    """The inverse of `scenario_json`."""
    return _SCENARIO.validate_python(document)


def market_json(market: Market) -> dict[str, Any]:
    """A market as JSON."""
    left_out: Any = {
        "source": True,
        "correlations": True,
        "underlyings": {"__all__": {"surface": {"source"}}},
    }
    document = json.loads(_MARKET.dump_json(market, exclude=left_out, warnings=False))
    document["underlyings"] = {name: _used(fields) for name, fields in document["underlyings"].items()}
    return _used(document) | {
        "correlations": [[*pair, float(x)] for pair, x in sorted(market.correlations.items())]
    }


def _used(document: dict[str, Any]) -> dict[str, Any]:
    """Without the optional keys that are unused."""
    return {key: value for key, value in document.items() if value or key not in _OPTIONAL_KEYS}


def market_of(document: Mapping[str, Any], *, calendars: bool = True) -> Market:
    """The inverse of `market_json`. A query needs no `calendars`, which can take seconds to build."""
    underlyings = {
        name: fields if calendars else {**fields, "calendar": {}}
        for name, fields in document["underlyings"].items()
    }
    correlations = {(first, second): value for first, second, value in document["correlations"]}
    return _MARKET.validate_python({**document, "underlyings": underlyings, "correlations": correlations})


def sticky_attributes(market: Market) -> dict[str, str]:
    """The rule that the book's deltas follow, if the market has a smile or names one."""
    return {"sticky": market.sticky_rule} if market.has_smile or market.sticky else {}


def currency_attributes(market: Market) -> dict[str, str]:
    """The currency of all totals, if the market names it."""
    return {"currency": market.currency} if market.currency else {}


def digest(*parts: Any) -> str:
    """A short hash of JSON values and arrays."""
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, PackedList):
            size, pieces = sum(map(len, part.pieces(CANONICAL))), part.pieces(CANONICAL)
        else:
            content = part.tobytes() if isinstance(part, np.ndarray) else CANONICAL.encode(part).encode()
            size, pieces = len(content), iter([content])
        for piece in chain([size.to_bytes(8, "little")], pieces):
            state.update(piece)
    return state.hexdigest()[:24]
