"""Where a note stands on the market date: its levels, its state, or how it ended."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

from engines.notes.lifecycle import averaged_sum, ending_kind, follow
from engines.notes.schedule import Schedule
from engines.notes.terms import Note
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.support.arrays import DAY, Days, Floats
from scenarios.support.errors import InputError, located


@dataclass(frozen=True)
class Ending:
    """How a note ended. `payout` is that day's whole payment, per 100 of face."""

    date: dt.date
    payout: float
    kind: str  # call, lizard, dummy or loss


@dataclass(frozen=True, eq=False)
class NoteState:
    """A note on `date`, after that day's close.

    `initial` are its initial fixings and `levels` the spots in percent of them. `state` is the number of
    its barriers that are intact, as `payoff` explains.
    """

    note: Note
    schedule: Schedule
    date: dt.date
    initial: Floats
    levels: Floats
    state: int  # if the past is unknown, the highest state that today's levels allow
    past_state: int  # the state before today's close, since a shocked spot replaces that close
    unknown_past: bool = False
    knock_in_date: dt.date | None = None  # only where the closes show it
    due: float = 0.0  # a monthly coupon fixed today, which the price includes
    ending: Ending | None = None
    seen: Floats | float = 0.0  # by underlying, the sum of the levels that an averaged last fixing has taken
    past_seen: Floats | float = 0.0  # `seen` before today's close
    unpaid: float = 0.0  # monthly coupons fixed before today and not yet paid, which the price includes

    @property
    def is_forward(self) -> bool:
        """Whether it is struck on a later day."""
        return self.note.strike_date > self.date

    @property
    def knocked_in(self) -> bool:
        """Whether it is known to have knocked in."""
        return bool(self.schedule.payoff.knocked_in(self.state))


def initial_fixings(note: Note, market: Market | None, history: History | None) -> Floats:
    """The initial fixings: the book's, else the history's closes, else the spots if it is struck today."""
    if note.initial is not None:
        return np.array(note.initial)
    if market and note.strike_date == market.date:
        struck = np.datetime64(note.strike_date, "D")
        return np.array(
            [
                history.close_on(name, note.strike_date)
                if history and struck in history.days.get(name, ())
                else market.underlying(name).spot
                for name in note.underlyings
            ]
        )
    with located(note.place):
        if history is None:
            raise InputError(
                f"struck on {note.strike_date}, so it needs its past. Give --prices, or the columns "
                "initial and knocked_in (or lowest)."
            )
        try:
            return np.array([history.close_on(name, note.strike_date) for name in note.underlyings])
        except InputError as error:
            raise InputError(
                f"{error} Check strike_date, or give the fixings in the column initial."
            ) from None


def forward_fixings(note: Note, market: Market) -> Floats:
    """The initial fixings assumed for a forward start, which are the forwards. They matter under a smile."""
    years = np.array([(note.strike_date - market.date).days / market.days_in_year])
    names = note.underlyings
    return np.array(
        [market.underlying(name).marked_spot * np.exp(market.log_forward(name, years)[0]) for name in names]
    )


def closed_at(note_state: NoteState, levels: Floats, days: int = 0) -> NoteState:
    """The note if today had closed at `levels`, and they had stayed there for `days` more calendar days.

    Its `due` is then all that was paid on the way, apart from the payout that ends it.
    """
    if note_state.ending and note_state.ending.date < note_state.date:
        return note_state
    today = np.datetime64(note_state.date, "D")
    start = replace(note_state, state=note_state.past_state, seen=note_state.past_seen, ending=None)
    if note_state.knock_in_date == note_state.date:
        start = replace(start, knock_in_date=None)
    moved = after_closes(start, today + np.arange(days + 1) * DAY, np.tile(levels, (days + 1, 1)))
    return replace(moved, date=note_state.date + dt.timedelta(days), levels=levels)


def after_closes(note_state: NoteState, days: Days, levels: Floats) -> NoteState:
    """The note after it has closed on `days` at `levels`, which are by (day, underlying)."""
    schedule = note_state.schedule
    life = follow(schedule, days, levels[:, None], note_state.state, seen=note_state.seen)
    end = int(life.end_rows[0])
    states = life.states[: end + 1, 0]
    knock_in_date = note_state.knock_in_date
    if not note_state.knocked_in and schedule.payoff.knocked_in(states[-1]):
        knock_in_date = days[np.argmax(schedule.payoff.knocked_in(states))].item()
    ending, paid = None, float(life.payments.sum())
    if end < len(days):
        met = int(np.searchsorted(life.fixing_rows, end))
        kind = ending_kind(schedule.payoff, int(life.fixings[met]), life.worst[met, 0], states[-1])
        ending = Ending(days[end].item(), float(life.payments[met, 0]), kind)
        paid -= ending.payout
    seen = note_state.seen + averaged_sum(schedule, days, levels) if schedule.averaged else 0.0
    return replace(
        note_state, state=int(states[-1]), knock_in_date=knock_in_date, ending=ending, due=paid, seen=seen
    )
