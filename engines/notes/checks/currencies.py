"""Checks on the notes' currencies against the market's."""

from collections.abc import Sequence

from engines.notes.checks.findings import Findings
from engines.notes.terms import Note
from scenarios.market.currencies import fx_rate, in_currency, quanto_doubt, rate_conflicts
from scenarios.market.market import Market
from scenarios.support.errors import located, warn


def check_currencies(notes: Sequence[Note], market: Market, findings: Findings) -> None:
    """If the market names a currency, require an exchange rate and an interest rate for each note's."""
    if market.currency is None:
        if len(named := sorted({note.currency for note in notes if note.currency})) > 1:
            warn(
                f"the book has notes in {' and '.join(named)}, but {market.source or 'the market'} names no "
                "currency, so one rate discounts them all and totals add notionals as they stand. Give it "
                "currency, [fx] and [rates]."
            )
        return
    for remark in rate_conflicts(market):
        warn(remark)
    for note in {note.currency: note for note in reversed(notes)}.values():
        with located(note.place):
            fx_rate(market, note.currency)
            in_currency(market, note.currency)
    for note in notes:
        for name in filter(market.underlyings.__contains__, note.underlyings):
            if doubt := quanto_doubt(market, name, note.currency):
                findings.add(doubt, note, doubt)
