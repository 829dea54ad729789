"""A note's expected payments, and its chance of ending on each date, under the pricing measure."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

from engines.interface import Engine, Points, Request
from engines.notes.note_state import NoteState
from engines.notes.payoff import FACE, principal_of
from engines.risk.note.states import Branches
from scenarios.market.market import Market
from scenarios.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Flows:
    """A note's expected payments by fixing: the holder's, per 100 of face. What has been paid is zero."""

    endings: Floats  # the chance that the note ends there
    endings_stderr: Floats
    principal: Floats
    coupons: Floats
    discounts: Floats  # to the market date; 1 for what is already fixed, which a price counts at face
    lives_on: bool = False  # whether it outlasts today's close in any state


@dataclass(frozen=True, eq=False)
class Projection:
    """The task of finding one note's flows. `chances` are those of its states before today's close."""

    note_state: NoteState
    market: Market
    chances: Floats
    engine: Engine

    @property
    def seconds(self) -> float:
        """A rough cost on one core."""
        return self.engine.cost(self._request(self._today())).seconds

    def flows(self) -> Flows:
        """The payments that today's close fixed, and those that the engine expects of the live states."""
        note_state, schedule, today = self.note_state, self.note_state.schedule, self._today()
        chances, first = self.chances[self.chances > 0], schedule.next_fixing(note_state.date)
        endings, errors, principal, paid = np.zeros((4, len(schedule.dates)))
        alive, discounts = today.alive[:, 0], np.ones(len(paid))
        if note_state.date in schedule.dates:
            endings[first - 1], paid[first - 1] = chances @ ~alive, chances @ today.paid[:, 0]
            principal[first - 1] = chances @ self._today(principal_only=True).paid[:, 0]
        if not alive.any():
            return Flows(endings, errors, principal, paid - principal + _unpaid(note_state), discounts)
        request = self._request(today)
        later = {name: chances[alive] @ values for name, values in self.engine.figures(request)[0].items()}
        endings[first:], errors[first:] = later["endings"], later["endings_stderr"]
        principal[first:], paid[first:] = later["principal"], later["payments"]
        dynamics = request.dynamics()
        discounts[first:] = [
            dynamics.discount_factor(note_state.date, day) for day in schedule.pay_dates[first:]
        ]
        coupons = np.maximum(paid - principal, 0.0) + _unpaid(note_state)
        return Flows(endings, errors, principal, coupons, discounts, lives_on=True)

    def _today(self, principal_only: bool = False) -> Branches:
        note_state, schedule = self.note_state, self.note_state.schedule
        if principal_only:
            schedule = replace(schedule, payoff=principal_of(note_state.note, schedule.payoff))
        span, states = (note_state.date, note_state.date), np.flatnonzero(self.chances > 0)
        return Branches(schedule, span, note_state.levels[None], states, seen=note_state.past_seen)

    def _request(self, today: Branches) -> Request:
        return Request(self.note_state, self.market, [Points.of(today, False)], flows=True)


def payable_flows(note_state: NoteState) -> Flows:
    """The flows of a note that ended before today, and is not yet paid."""
    ending, schedule = note_state.ending, note_state.schedule
    assert ending
    last, repaid = schedule.dates.index(ending.date), FACE
    if ending.kind == "loss":
        # The payout rises with the level, so it tells the piece of the payoff, and so any monthly coupon.
        pays = schedule.payoff.fixings[last].pays[0]
        below_strike = [start for start in pays.breaks if start < schedule.payoff.fixings[last].strike]
        start = max((start for start in below_strike if pays(start) <= ending.payout + 1e-9), default=0.0)
        principal = principal_of(note_state.note, schedule.payoff).fixings[last].pays[0]
        repaid = ending.payout - float(pays(start) - principal(start))
    ends = np.eye(len(schedule.dates))[last]
    coupons = ends * (ending.payout - repaid) + _unpaid(note_state, ending.date)
    return Flows(ends, 0 * ends, ends * repaid, coupons, np.ones(len(ends)))


def _unpaid(note_state: NoteState, before: dt.date | None = None) -> Floats:
    """Earlier coupons that are still owed, by fixing. Only their sum is known, so two would share it."""
    schedule, today = note_state.schedule, note_state.date
    fixings = zip(schedule.dates, schedule.pay_dates, schedule.payoff.fixings, strict=True)
    owed = np.array(
        [fixing.is_monthly and date < (before or today) and paid > today for date, paid, fixing in fixings]
    )
    return note_state.unpaid * owed / max(owed.sum(), 1)
