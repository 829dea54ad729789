"""A run's inputs, and where each note stands, as the JSON in the root's attributes."""

import hashlib
import json
from collections.abc import Callable, Mapping
from itertools import chain
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from engines.instruments.positions import Position
from engines.notes.terms import Note
from engines.risk.note.entry import Entry
from scenarios.market.curves import TENOR_YEAR_DAYS, tenor_in_days, tenor_text, tenor_years
from scenarios.market.market import DAYS_IN_YEAR, Market
from scenarios.shocks.scenario import Scenario
from storage.stores.packed import CANONICAL, PackedList

BOOK_ONLY = "the run was made with --book-only, so it holds the scenarios' figures alone. Run it without."


_ENTRY, _SCENARIO = TypeAdapter(Entry), TypeAdapter(Scenario)
_NOTE, _MARKET, _POSITION = TypeAdapter(Note), TypeAdapter(Market), TypeAdapter(Position)
# Keys that are stored only where they are used.
_OPTIONAL_KEYS = {
    *("sticky", "dividends", "splits", "ssvi", "surface", "anchor"),
    *("vol_by_tenor", "vol_strikes", "relative_vol", "skew", "rate_by_tenor", "dividend_cut"),
    *("quanto_rate", "fx_vol", "fx_correlation"),
    *("currency", "fx", "rates", "future", "quanto_in"),
}


def entry_json(entry: Entry) -> dict[str, Any]:
    """An entry as JSON. Typed dates that holidays have moved are in `typed`, and the moved ones in `terms`.

    A reader that takes the terms' dates as they stand then has those that the note was solved on.
    """
    unused = {"source"} if entry.terms.currency else {"source", "currency"}
    left_out = {"terms": unused} | ({} if entry.book_only else {"book_only": True})
    document = _json(_ENTRY, entry, left_out)
    for column, moved in (("dates", "observation_dates"), ("coupon_dates", "coupon_dates")):
        if (typed := getattr(entry.terms, column)) and not set(typed) <= set(entry.dates):
            document.setdefault("typed", {})[column] = document["terms"][column]
            document["terms"][column] = list(map(str, getattr(entry.schedule(), moved)))
    return document


def entry_of(document: Mapping[str, Any]) -> Entry:
    """The inverse of `entry_json`."""
    return _ENTRY.validate_python({**document, "terms": document["terms"] | document.get("typed", {})})


def terms_json(note: Note, *without: str) -> dict[str, Any]:
    """A note's terms as JSON, less some fields."""
    return _used(_json(_NOTE, note, {"source", *without}))


def position_json(position: Position) -> dict[str, Any]:
    """A position as JSON."""
    return _json(_POSITION, position, {"source"})


def positions_of(inputs: Mapping[str, Any]) -> list[Position]:
    """The positions among a run's inputs."""
    return [_POSITION.validate_python(document) for document in inputs.get("positions", ())]


def scenario_json(scenario: Scenario, day_count: str = "ACT/365") -> dict[str, Any]:
    """A scenario as JSON, for a market with that day count."""
    unused = {"source"} if scenario.funding_spread else {"source", "funding_spread"}
    return _respelled(_used(_json(_SCENARIO, scenario, unused)), day_count, _to_store)


def scenario_of(document: Mapping[str, Any], day_count: str = "ACT/365") -> Scenario:
    """The inverse of `scenario_json`."""
    return _SCENARIO.validate_python(_respelled(document, day_count, _from_store))


def market_json(market: Market) -> dict[str, Any]:
    """A market as JSON."""
    of_underlyings = {"__all__": {"surface": {"source", "days_in_year"}}}
    document = _json(_MARKET, market, {"source": True, "correlations": True, "underlyings": of_underlyings})
    document = _respelled(document, market.day_count, _to_store)
    document["underlyings"] = {name: _used(fields) for name, fields in document["underlyings"].items()}
    return _used(document) | {
        "correlations": [[*pair, float(x)] for pair, x in sorted(market.correlations.items())]
    }


def _to_store(tenor: str, _days_in_year: int) -> str:
    """A tenor in days, for a store: there `1y` means the day count's year, which may be 360 days."""
    return tenor_in_days(tenor, TENOR_YEAR_DAYS)


def _from_store(tenor: str, days_in_year: int) -> str:
    """A stored tenor as a market gives it: in days, unless they make whole months."""
    in_days = tenor_in_days(tenor, days_in_year)
    years = tenor_years(in_days)
    return tenor_text(years) if round(12 * years, 9).is_integer() else in_days


def _respelled(document: Any, day_count: str, spelling: Callable[[str, int], str]) -> Any:
    """A market's or a scenario's JSON, with its tenors in a new `spelling`. A flat curve's means nothing."""
    days_in_year = DAYS_IN_YEAR[day_count]

    def walked(value: Any, is_by_tenor: bool) -> Any:
        if not isinstance(value, Mapping):
            return value
        if isinstance(tenors := value.get("tenors"), list) and len(tenors) > 1:
            return {**value, "tenors": [spelling(tenor, days_in_year) for tenor in tenors]}
        if is_by_tenor and len(value) > 1 and not any(isinstance(item, Mapping) for item in value.values()):
            return {spelling(tenor, days_in_year): quote for tenor, quote in value.items()}
        return {key: walked(item, is_by_tenor or key.endswith("_by_tenor")) for key, item in value.items()}

    return document if days_in_year == TENOR_YEAR_DAYS else walked(document, False)


def _json(adapter: TypeAdapter, value: Any, left_out: Any) -> dict[str, Any]:
    return json.loads(adapter.dump_json(value, exclude=left_out, warnings=False))


def _used(document: dict[str, Any]) -> dict[str, Any]:
    """A document without the optional keys that it does not use."""
    return {key: value for key, value in document.items() if value or key not in _OPTIONAL_KEYS}


def market_of(document: Mapping[str, Any], *, calendars: bool = True) -> Market:
    """The inverse of `market_json`. A query needs no `calendars`, which can take seconds to build."""
    document = _respelled(document, document["day_count"], _from_store)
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
