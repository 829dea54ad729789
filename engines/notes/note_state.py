"""Where a note stands on the market date: its levels, its state, or how it ended."""

import datetime as dt
from bisect import bisect_right
from dataclasses import dataclass, replace

import numpy as np

from engines.notes.lifecycle import averaged_sum, ending_kind, follow, levels_of
from engines.notes.schedule import Schedule, resolve
from engines.notes.stated import as_stated, check_lowest, check_stated
from engines.notes.terms import Note
from scenarios.market.history import LONGEST_CLOSURE_DAYS, History
from scenarios.market.market import Market
from scenarios.support.arrays import DAY, Days, Floats
from scenarios.support.errors import InputError, located

# A history may stop this many closes short of the market date: they may be holidays.
_CLOSES_THAT_MAY_BE_HOLIDAYS = 3


@dataclass(frozen=True)
class Ending:
    """How a note ended. `payout` is that day's whole payment, per 100 of face."""

    date: dt.date
    payout: float
    kind: str  # call, lizard, dummy or loss


@dataclass(frozen=True, eq=False)
class NoteState:
    """A note on `date`, after that day's close."""

    note: Note
    schedule: Schedule
    date: dt.date
    initial: Floats
    levels: Floats
    state: int  # with an unknown past, the highest that today's levels allow
    past_state: int  # the same before today's close, which is what a shocked spot replaces
    unknown_past: bool = False
    knock_in_date: dt.date | None = None  # only where the closes show it
    due: float = 0.0  # a monthly coupon fixed today, which the price includes
    ending: Ending | None = None
    seen: Floats | float = 0.0  # by underlying, the sum of the levels that an averaged last fixing has taken
    past_seen: Floats | float = 0.0  # the same before today's close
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
    """The book's fixings, else the spots if struck on the market date, else the history's closes."""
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
    """Where a forward start is taken to be struck: at the forwards. Only a smile makes this matter."""
    years = np.array([(note.strike_date - market.date).days / market.days_in_year])
    names = note.underlyings
    return np.array(
        [market.underlying(name).marked_spot * np.exp(market.log_forward(name, years)[0]) for name in names]
    )


def note_state_of(note: Note, market: Market, history: History | None = None) -> NoteState:
    """Resolve a note against the market and its past. The market's spots are today's closes."""
    with located(note.place):
        schedule = resolve(note, market, history)
        market.correlation_matrix(note.underlyings)
        top = schedule.payoff.top_state
        if note.strike_date > market.date:
            initial = forward_fixings(note, market)
            return NoteState(note, schedule, market.date, initial, np.full(len(initial), 100.0), top, top)
        initial = initial_fixings(note, market, history)
        levels = levels_of([market.underlying(name).spot for name in note.underlyings], initial)
        note_state = NoteState(note, schedule, market.date, initial, levels, top, top)
        stated = note.knocked_in is not None or note.lowest is not None
        in_history = history is not None and all(name in history.days for name in note.underlyings)
        if note.strike_date < market.date:
            if history is not None and (in_history or not stated):
                note_state = _after_history(note_state, history, stated)
            else:
                note_state = as_stated(note_state)
        elif note.knocked_in == "yes" or note.lowest is not None:
            note_state = as_stated(note_state)
        if note_state.ending is None:
            note_state = closed_at(replace(note_state, past_seen=_seen_before(note_state, history)), levels)
        check_stated(note_state)
        return note_state


def closed_at(note_state: NoteState, levels: Floats, days: int = 0) -> NoteState:
    """The position had today closed at `levels`, and stayed there for `days` more calendar days.

    `due` is then all that was paid on the way, short of the ending's payout.
    """
    if note_state.ending and note_state.ending.date < note_state.date:
        return note_state
    today = np.datetime64(note_state.date, "D")
    start = replace(note_state, state=note_state.past_state, seen=note_state.past_seen, ending=None)
    if note_state.knock_in_date == note_state.date:
        start = replace(start, knock_in_date=None)
    moved = _along(start, today + np.arange(days + 1) * DAY, np.tile(levels, (days + 1, 1)))
    return replace(moved, date=note_state.date + dt.timedelta(days), levels=levels)


def _along(note_state: NoteState, days: Days, levels: Floats) -> NoteState:
    """The position after closes at these levels, by (day, underlying)."""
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


def _seen_before(note_state: NoteState, history: History | None) -> Floats | float:
    """What an averaged last fixing took before today."""
    schedule, yesterday = note_state.schedule, note_state.date - dt.timedelta(1)
    if not schedule.is_averaging(yesterday):
        return 0.0
    seen = np.zeros(len(note_state.initial))
    for i, (name, window) in enumerate(zip(schedule.underlyings, schedule.averaged, strict=True)):
        past = window[window <= np.datetime64(yesterday)]
        if (lacking := np.setdiff1d(past, history.days.get(name, past[:0])) if history else past).size:
            raise InputError(
                f"its last fixing is a mean that takes the close of {name} on {lacking[0]}. Give --prices "
                "with that close."
            )
        if history and past.size:
            seen[i] = levels_of(history.last_closes([name], past), note_state.initial[i]).sum()
    return seen


def _after_history(note_state: NoteState, history: History, stated: bool) -> NoteState:
    """The position after every close before today."""
    note, schedule = note_state.note, note_state.schedule
    names, yesterday = note.underlyings, note_state.date - dt.timedelta(1)
    first = max(history.days_of(name)[0].item() for name in names)
    if first > note.strike_date + dt.timedelta(4 if note.initial else 0):
        if stated:
            return as_stated(note_state)
        raise InputError(
            f"{history.source} starts on {first}, after the strike date {note.strike_date}. Give a longer "
            "history, or the column knocked_in (or lowest)."
        )
    covered = min(yesterday, schedule.maturity, *(_covered_until(history, name, schedule) for name in names))
    start = max(note.strike_date + dt.timedelta(1), first)
    fixing_days = np.array([date for date in schedule.dates if start <= date <= covered], "datetime64[D]")
    days = np.union1d(history.trading_days(names, start, covered), fixing_days)
    # Coupons of the last few days are still to be paid, so those days are followed apart.
    owed = bisect_right(schedule.pay_dates, note_state.date)
    is_recent = days >= np.datetime64((*schedule.dates, note_state.date)[owed])
    for stretch, is_unpaid in ((days[~is_recent], False), (days[is_recent], True)):
        if stretch.size and note_state.ending is None:
            levels = levels_of(history.last_closes(names, stretch), note_state.initial)
            note_state = _along(note_state, stretch, levels)
            note_state = replace(note_state, unpaid=note_state.due * is_unpaid)
    note_state = replace(note_state, past_state=note_state.state, due=0.0)
    if note_state.ending is None and not _reaches(note_state, covered, history, stated):
        return as_stated(note_state)
    if stated and note.watch == "continuous" and note_state.ending is None:
        return as_stated(note_state, known=True)  # the closes cannot show a touch during the day
    if note.lowest is not None and note_state.ending is None:
        check_lowest(note_state)
    return note_state


def _covered_until(history: History, name: str, schedule: Schedule) -> dt.date:
    """The last day up to which a series is whole: the eve of the next close that its calendar expects."""
    last = history.sessions(name)[-1]
    planned = schedule.closes[schedule.underlyings.index(name)]
    later = planned[planned > last]
    return (min(later[0] - DAY, last + LONGEST_CLOSURE_DAYS * DAY) if later.size else last).item()


def _reaches(note_state: NoteState, covered: dt.date, history: History, stated: bool) -> bool:
    """Whether the history reaches the market date. If not, the book must state the rest."""
    schedule = note_state.schedule
    closes = np.unique(np.concatenate(schedule.closes))
    missing = closes[(closes > np.datetime64(covered, "D")) & (closes < np.datetime64(note_state.date, "D"))]
    if not missing.size:
        return True
    if stated:
        return False
    gap = f"{history.source} lacks the closes from {missing[0]} to {missing[-1]}"
    if missing.size > _CLOSES_THAT_MAY_BE_HOLIDAYS or any(day in schedule.dates for day in missing.tolist()):
        raise InputError(f"{gap}. Bring it up to the market date, or give the column knocked_in (or lowest).")
    return True
