"""Which of a request's Greeks take two sweeps a bump, and which come from adjoints.

Bumps give a Greek at every level, and an adjoint gives every Greek at one point. So at the note's levels
today, adjoints give all the Greeks under a smile, and the buckets in any market. That depends on nothing else
in the request, which keeps a price and a run's base scenario the same.
"""

from dataclasses import dataclass

import numpy as np

from engines.interface import Points, Request
from engines.notes.note_state import NoteState
from engines.risk.measures import BUCKETED
from scenarios.support.arrays import Bools

# Vega's buckets are too many to build a market for each. They are sensitive to wiggles in gamma, so on one
# and two underlyings they take a second sweep, this many times as fine.
BY_STRIKE, FINER_BY_STRIKE = "vega_buckets", {1: 1.5, 2: 1.3}
# Up to this many other points for each underlying, their buckets too come from adjoints, the more exact way.
_MOST_POINTS = 100
# Vols are extreme past these: SSVI's gamma, and a forward variance over the implied one.
_SHARPEST_CUSP, _LEAST_FORWARD_VARIANCE = 0.6, 0.04


@dataclass(frozen=True)
class Division:
    """The division of a request's bumped Greeks between the two methods."""

    swept: list[str]  # found by bumping
    by_adjoint: dict[int, list[tuple[list[str], Bools]]]  # by set of points: some Greeks, and at which rows
    tapes_price: bool  # the adjoints follow the very sweep that gives the price

    @classmethod
    def of(cls, request: Request) -> "Division":
        """An averaged last fixing is put together from several sweeps, and so has no adjoint."""
        note_state = request.note_state
        takes_all = request.has_smile and not _has_extreme_vols(request)
        able = [name for name in request.bumped if takes_all or name in BUCKETED]
        if not able or note_state.schedule.averaged:
            return cls(list(request.bumped), {}, False)
        at_spot = {
            number: _is_at_spot(points, note_state)
            for number, points in enumerate(request.points)
            if points.moved is None and len(points.states)
        }
        others = sum(int((~rows).sum()) for rows in at_spot.values())
        if others or (request.kept_dates and request.keeps_greeks):
            is_few = others <= _MOST_POINTS * len(note_state.levels)
            everywhere = [name for name in able if name in BUCKETED and is_few]
        else:
            everywhere = able
        by_adjoint = {}
        for number, rows in at_spot.items():
            if shares := [pair for pair in ((able, rows), (everywhere, ~rows)) if pair[0] and pair[1].any()]:
                by_adjoint[number] = shares
        swept = [name for name in request.bumped if name not in everywhere]
        has_other_sweeps = bool(swept or request.kept_dates or request.like)
        is_alone = len(request.points) == len(by_adjoint) == 1 and not has_other_sweeps
        # A tape changes the steps of a flat market and the modes of one underlying, and would move the price.
        return cls(swept, by_adjoint, is_alone and request.has_smile and len(note_state.levels) > 1)


def _has_extreme_vols(request: Request) -> bool:
    """Whether the adjoint's vega may be far from a bump's."""
    market, schedule = request.market, request.note_state.schedule
    basis, years = market.days_in_year, (schedule.maturity - market.date).days / market.days_in_year
    for underlying in map(market.underlying, schedule.underlyings):
        if underlying.ssvi and underlying.ssvi.gamma > _SHARPEST_CUSP:
            return True
        if underlying.vol:
            starts = underlying.vol.years(basis)
            least = _LEAST_FORWARD_VARIANCE * np.square(underlying.vol.quotes)
            if (underlying.vol.forward(starts, basis, power=2) < least)[starts < years].any():
                return True
    return False


def _is_at_spot(points: Points, note_state: NoteState) -> Bools:
    """Which points are at the note's levels on its first day."""
    is_today = points.date == max(note_state.date, note_state.note.strike_date)
    return np.asarray(np.isclose(points.levels, note_state.levels, 1e-9, 0).all(axis=1) & is_today)
