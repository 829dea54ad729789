"""The currencies of a backtest: the notes' one, each underlying's, and the exchange rates between them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from engines.hedging.paths.path_table import HedgedNote
from engines.notes.terms import Note
from scenarios.market.currencies import currency_of, fx_rate
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.support.arrays import Days, Floats
from scenarios.support.errors import InputError, located


@dataclass(frozen=True, eq=False)
class Currencies:
    """The notes' currency, and the exchange rates into it."""

    market: Market
    code: str | None  # None if the market names no currency
    rates: History | None  # from --fx; without them the market's rates hold throughout

    @classmethod
    def of(cls, notes: Sequence[Note], market: Market, rates: History | None) -> "Currencies":
        """Find the book's currency. Several are refused, as are rates for a market that names none."""
        codes = {note.currency or market.currency for note in notes} if market.currency else {None}
        if len(codes) > 1:
            listed = " and ".join(sorted(map(str, codes)))
            raise InputError(f"the book has notes in {listed}. Backtest each currency apart.")
        if rates and not market.currency:
            raise InputError(
                f"--fx needs currencies, and {market.source or 'the market'} names none. Give it a "
                "currency, and one to each foreign underlying."
            )
        return cls(market, codes.pop(), rates)

    def of_underlying(self, name: str) -> str | None:
        """An underlying's currency, or the notes' if it has none."""
        return currency_of(self.market, name) or self.code

    def applied(self, hedged: HedgedNote, with_futures: bool) -> HedgedNote:
        """The note with its underlyings' exchange rates. Without --fx, only futures need them."""
        names = hedged.note.underlyings
        if not self.code or not (self.rates or with_futures):
            return hedged
        with located(hedged.note.place):
            if unnamed := [name for name in names if currency_of(self.market, name) is None]:
                raise InputError(f"{unnamed[0]} has a quanto and no currency. Give it one in the market.")
            codes = [self.of_underlying(name) for name in names]
            fx = np.ones(hedged.is_open.shape)
            for i in np.flatnonzero([code != self.code for code in codes]).tolist():
                fx[:, i] = self._rate(codes[i], hedged.days) / self._rate(self.code, hedged.days)
        return replace(
            hedged, fx=fx, real_fx=np.array([bool(self.rates) and code != self.code for code in codes])
        )

    def _rate(self, code: str | None, days: Days) -> Floats | float:
        if self.rates is None or code is None or code == self.market.currency:
            return fx_rate(self.market, code)
        if code not in self.rates.days:
            raise InputError(f"{self.rates.source} has no rate of {code}. Add a column, or --fx {code}=FILE.")
        return self.rates.last_closes([code], days)[:, 0]
