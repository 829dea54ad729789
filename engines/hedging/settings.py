"""How a book is to be hedged, and on which underlyings, days and paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from engines.hedging.marks.marks import GreeksWanted
from engines.hedging.strategies.puts import marks_key
from engines.hedging.strategies.strategies import Strategy, delta_kind, puts_of, uses_gamma
from scenarios.support.arrays import Days, Floats, Ints


@dataclass(frozen=True, eq=False)
class Frictions:
    """The costs and limits of trading, by underlying. Costs are fractions of the value traded."""

    underlyings: Sequence[str]
    buying: Floats
    selling: Floats
    next_close: bool = False  # an order is filled at the close after the one that it was decided on
    multipliers: Floats | None = None  # the futures', or zero for any amount; None holds the underlyings

    def columns_of(self, names: Sequence[str]) -> Ints:
        """The positions of some underlyings among `underlyings`."""
        return np.array([self.underlyings.index(name) for name in names])

    def of(self, names: Sequence[str]) -> "Frictions":
        """The frictions of some of the underlyings."""
        columns = self.columns_of(names)
        multipliers = None if self.multipliers is None else self.multipliers[columns]
        return Frictions(names, self.buying[columns], self.selling[columns], self.next_close, multipliers)


@dataclass(frozen=True)
class PathCounts:
    """The number of paths in a batch, and how many of the first of them are kept in more detail."""

    total: int
    explained: int  # their P&L is kept and explained day by day
    sampled: int  # every note's whole ledger is kept; these are among the explained


@dataclass(frozen=True, eq=False)
class BookDays:
    """The days on which the book may trade, which include every note's."""

    dates: Days
    discount: Floats  # by day, the discount factor to the first

    def rows_of(self, dates: Days) -> Ints:
        """The positions of a note's days among the book's."""
        return np.searchsorted(self.dates, dates)


@dataclass(frozen=True, eq=False)
class HedgeSettings:
    """The strategies to compare, by name, and the terms on which they all trade."""

    strategies: Mapping[str, Strategy]
    frictions: Frictions
    sticky: str = "local"  # the market's rule
    further_terms: bool = False  # whether the explain has `FURTHER_TERMS`

    def greeks_wanted(self, counts: PathCounts) -> GreeksWanted:
        """The Greeks and put marks that the strategies and the explain need on a batch of paths."""
        strategies = self.strategies.values()
        kinds = dict.fromkeys(delta_kind(strategy, self.sticky) for strategy in (None, *strategies))
        traded_puts = dict.fromkeys(marks_key(puts) for puts in map(puts_of, strategies) if puts)
        gamma_paths = counts.total if any(map(uses_gamma, strategies)) else counts.explained
        return GreeksWanted(gamma_paths, tuple(kinds), tuple(traded_puts), self.further_terms)
