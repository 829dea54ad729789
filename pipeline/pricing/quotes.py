"""A note's figures under the names that users see, and a book's totals."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engines.interface import Valuation
from engines.notes.note_state import NoteState
from engines.risk.book.cash import in_cash
from engines.risk.measures import GREEKS, OUTCOMES, spread
from engines.risk.note.revaluation import Result, Revaluation
from scenarios.market.currencies import fx_rate
from scenarios.market.market import Market
from scenarios.support.arrays import Floats

BOOK_UNITS = (
    "currency, from the desk's side; cash delta is the exposure, cash gamma its change for a 1% move; theta "
    "is per calendar day, and the other Greeks per 0.01"
)


@dataclass(frozen=True, eq=False)
class Quote:
    """One note on `date` at `levels`, from the holder's side and per 100 of face.

    A note that has ended has an `end_date`, and its payout as its price. `found` are its figures by their
    public names; an array among them runs over the underlyings.
    """

    id: str
    underlyings: tuple[str, ...]
    notional: float
    date: dt.date
    levels: Floats
    found: dict[str, Any]
    end_date: dt.date | None = None
    pay_date: dt.date | None = None
    is_forward: bool = False
    currency: str | None = None  # the notional's, if the market names a currency
    book_currency: str | None = None
    fx: float = 1.0  # the book's currency for one unit of the note's

    @property
    def counts(self) -> bool:
        """Whether it counts in the book's totals. An ended note does on its last day and until paid."""
        return not self.end_date or self.end_date >= self.date or (self.pay_date or self.date) > self.date

    @property
    def figures(self) -> dict[str, Any]:
        """All that applies to this note, by name."""
        standing = (
            {"end_date": self.end_date, "pay_date": self.pay_date, "payout": self.found["price"]}
            if self.end_date
            else {"level": self.levels}
        )
        figures = {
            "status": "ended" if self.end_date else "forward start" if self.is_forward else "live",
            "currency": self.currency,
            **self.found,
            **standing,
        }
        return {name: value for name, value in figures.items() if value is not None}


def quote_of(note_state: NoteState, found: dict[str, Any], end_date: dt.date | None) -> Quote:
    """A note's quote from its figures, with what is known of its knock-in."""
    note = note_state.note
    if note.barrier is not None and not note_state.unknown_past:
        found |= {"knocked_in": note_state.knocked_in, "knock_in_date": note_state.knock_in_date}
    return Quote(
        note.id,
        note.underlyings,
        note.notional,
        note_state.date,
        note_state.levels,
        found,
        end_date,
        end_date and note_state.schedule.pay_date(end_date),
        note_state.is_forward,
    )


def with_currency(quote: Quote, currency: str | None, market: Market) -> Quote:
    """The quote of a note in that currency, ready to be added up in the market's."""
    if market.currency is None:
        return quote
    rate = fx_rate(market, currency)
    return replace(quote, currency=currency or market.currency, book_currency=market.currency, fx=rate)


def base_quote(note: Revaluation, result: Result) -> Quote:
    """A note's quote from its base scenario, with only the figures that apply to it."""
    note_state, figures = note.note_state, Valuation(result.figures, 0).diagnostics
    is_live, prices = not result.by_state["ended"].all(), result.by_state["price"]
    found = {name: value for name, value in figures.items() if name not in OUTCOMES}
    if not (is_live and note.with_greeks):
        found = {name: value for name, value in found.items() if name not in GREEKS}
    if note_state.unknown_past or (is_live and note.engine.is_sampled):
        found["stderr"] = figures["stderr"]
    if is_live:
        found["engine"] = note.engine.name
    market = note.shocks.markets[0]
    if "delta" in found and market.has_smile:
        found["sticky"] = market.sticky_rule
    else:
        found.pop("delta_local", None)
    if "paths" in found:
        found["paths"] = int(result.by_state["paths"].max())
    if "redemption_probability" in found and figures["ended"]:  # a lizard clause ends it today in some states
        today = {str(note_state.date): figures["ended"]}
        found["redemption_probability"] = today | found["redemption_probability"]
    if note_state.note.barrier is None:
        found.pop("knock_in_probability", None)
    elif note_state.unknown_past:
        found |= _by_knock_in(note_state.schedule.payoff.untouched, prices, result.chances.mean(axis=0))
    if result.slopes is not None:
        found["delta_with_probability"] = found["delta"] + result.slopes @ prices
    return quote_of(note_state, found, None if is_live else note_state.date)


def _by_knock_in(untouched: int, prices: Floats, weights: Floats) -> dict[str, float]:
    """For a note whose past is unknown: its chance of no knock-in, and its price with and without one.

    A note under the barrier today cannot be untouched, so its `untouched_price` is the knocked-in one.
    """

    def among(states: slice) -> float:
        chance = weights[states].sum()
        return float(weights[states] @ prices[states] / chance if chance > 0 else prices[states][-1])

    return {
        "no_knock_in_probability": float(weights[untouched:].sum()),
        "untouched_price": among(slice(min(untouched, len(prices) - 1), None)),
        "knocked_in_price": among(slice(untouched)),
    }


def underlyings_of(quotes: Sequence[Quote]) -> list[str]:
    """Every underlying, in the order of first use."""
    return list(dict.fromkeys(name for quote in quotes for name in quote.underlyings))


def book_totals(quotes: Sequence[Quote]) -> dict[str, Any]:
    """The book's `value`, and in cash each Greek that all its live notes have, by `underlyings_of`."""
    names, live = underlyings_of(quotes), [quote for quote in quotes if not quote.end_date]
    shared = ["price", *(name for name in GREEKS if live and all(name in quote.found for quote in live))]
    totals: dict[str, Any] = {"value": 0.0}
    if home := next((quote.book_currency for quote in quotes), None):
        totals["currency"] = home
    if rules := [quote.found["sticky"] for quote in live if "sticky" in quote.found]:
        totals["sticky"] = rules[0]
    for quote in quotes:
        columns, levels = [names.index(name) for name in quote.underlyings], np.zeros(len(names))
        levels[columns] = quote.levels
        figures = {name: np.array([quote.found[name]]) for name in shared if name in quote.found}
        cash = in_cash(spread(figures, columns, len(names)), levels, quote.notional * quote.fx * quote.counts)
        for name, values in cash.items():
            totals[name] = totals.get(name, 0.0) + values[0]
        if quote.currency != home:
            by_currency = totals.setdefault("cash_fx", {})
            by_currency[quote.currency] = by_currency.get(quote.currency, 0.0) + cash["value"][0] / 100
    return totals
