"""Today's positions beside a book's quotes: their figures, their totals, and the net."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from engines.instruments.positions import Position
from engines.risk.book.position_figures import Stresses, position_figures
from engines.risk.measures import BUCKETED, FROM_ONE_SOLVE, GREEKS, MEASURES, Figures, bumped_in
from engines.settings import Settings
from pipeline.pricing.quotes import Quote, book_totals, underlyings_of
from scenarios.market.currencies import is_foreign
from scenarios.market.market import Market


@dataclass(frozen=True, eq=False)
class Hedged:
    """The desk's positions, valued today.

    `figures` are by position. `totals` adds them up, and `net` adds the notes too. Both have the form of
    `book_totals`, with arrays over the underlyings `names`.
    """

    holdings: Sequence[Position]
    figures: Figures
    names: list[str]
    totals: dict[str, Any]
    net: dict[str, Any]


def hedged(
    quotes: Sequence[Quote], holdings: Sequence[Position], market: Market, settings: Settings
) -> Hedged:
    """Value the positions, and net them with the notes. A Greek is netted only if every live note has it."""
    greeks = [*FROM_ONE_SOLVE, *bumped_in(market), *["delta_local"] * market.has_smile]
    greeks = (greeks + [*BUCKETED] * settings.buckets) * (settings.greeks == "all")
    kept = ["price", "value", *(MEASURES[name].cash_name for name in GREEKS), *["cash_fx"] * bool(market.fx)]
    by_scenario = position_figures(holdings, market, Stresses.none(market), greeks)
    figures = {name: by_scenario[name][0] for name in kept if name in by_scenario}
    notes_names, book = underlyings_of(quotes), book_totals(quotes)
    names = list(dict.fromkeys([*notes_names, *(held.underlying for held in holdings if held.kind != "fx")]))
    stated = {"currency": market.currency, "sticky": market.has_smile and market.sticky_rule}
    totals: dict[str, Any] = {name: text for name, text in stated.items() if text}
    net, all_ended = dict(totals), all(quote.end_date for quote in quotes)
    for measure in (MEASURES[name] for name in dict.fromkeys(["price", *greeks])):
        name, total = measure.cash_name, np.zeros(measure.shape(len(names)))
        for holding, values in zip(holdings, figures.get(name, ()), strict=False):
            if holding.kind != "fx" or not measure.rank:
                total[tuple(names.index(holding.underlying) for _ in range(measure.rank))] += values
        totals[name] = total.copy()[()]
        if name in book or all_ended:
            # The notes' underlyings come first in `names`.
            corner: Any = (slice(len(notes_names)),) * measure.rank
            total[corner] += book.get(name, 0.0)
            net[name] = total[()]
    by_currency: dict[str | None, float] = {}
    for holding, amount in zip(holdings, figures.get("cash_fx", ()), strict=False):
        if is_foreign(market, holding.currency):
            by_currency[holding.currency] = by_currency.get(holding.currency, 0.0) + amount
    if by_currency:
        totals["cash_fx"] = by_currency
    if codes := by_currency | (of_notes := book.get("cash_fx", {})):
        net["cash_fx"] = {code: by_currency.get(code, 0.0) + of_notes.get(code, 0.0) for code in codes}
    return Hedged(holdings, figures, names, totals, net)
