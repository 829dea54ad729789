"""Reading a note's figures from the PDE's solutions, on any date and at any levels."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from engines.notes.terms import Note
from engines.pde.slices.solutions import Solution, figures_of
from engines.risk.measures import Figures
from engines.risk.note.entry import Entry
from engines.risk.note.forward_start import before_strike
from engines.risk.note.states import Branches, weighted
from scenarios.market.market import Market
from scenarios.models.dynamics import Dynamics, dynamics_of
from scenarios.shocks.sticky import redated
from scenarios.support.arrays import Floats


def origin_of(strike_date: dt.date, market_date: dt.date, date: dt.date, is_forward: bool = False) -> dt.date:
    """The date from which the market's curves start, when a note is valued on `date`.

    It is the market date if the note is struck by then and `date` is no earlier, or if it is a forward start.
    Otherwise the market is moved to the strike date.
    """
    return market_date if is_forward or strike_date <= market_date <= date else strike_date


def dated(market: Market, origin: dt.date, terms: Note, initial: ArrayLike) -> Market:
    """The market moved to an origin. On the strike date, smiles and dividends are marked at the fixings."""
    if origin == market.date:
        return market
    return redated(market, origin, dict(zip(terms.underlyings, np.asarray(initial).tolist(), strict=True)))


class NoteReader:
    """Reads some `measures` of a note from solutions that were found under `market`, in its currency."""

    def __init__(self, entry: Entry, market: Market, measures: Sequence[str]) -> None:
        self._entry, self.market, self._measures = entry, market, measures
        self._dynamics_by_origin: dict[dt.date, Dynamics] = {}
        self.schedule = entry.schedule()

    def figures(
        self, branches: Branches, chances: Floats, solution: Solution | None, unpaid: float = 0.0
    ) -> Figures:
        """The figures by point, weighted by the `chances` of the branches' states.

        `solution` is for the branches' date, and is needed only if one lives on. `unpaid` is already owed.
        """
        dynamics = self.dynamics(branches.valued_on)
        solved = (solution, self.schedule, dynamics) if solution else None
        figures = weighted(figures_of(branches, solved, self._measures, unpaid), chances)
        return before_strike(figures, dynamics, branches.valued_on, self.schedule.strike_date)

    def dynamics(self, date: dt.date) -> Dynamics:
        """The law under which the note is solved for that date."""
        entry, terms, today = self._entry, self._entry.terms, self.market.date
        origin = origin_of(terms.strike_date, today, date, entry.is_forward(today))
        if origin not in self._dynamics_by_origin:
            market, until = dated(self.market, origin, terms, entry.initial), entry.pay_dates[-1]
            self._dynamics_by_origin[origin] = dynamics_of(market, terms.underlyings, until, entry.initial)
        return self._dynamics_by_origin[origin]
