"""From a note's terms and its past to its state on the market date.

The past comes from the price history where that covers it, and else from what the book states.
"""

import datetime as dt
from bisect import bisect_right
from dataclasses import replace

import numpy as np

from engines.notes.lifecycle import levels_of
from engines.notes.note_state import NoteState, after_closes, closed_at, forward_fixings, initial_fixings
from engines.notes.schedule import Banks, Schedule, resolve
from engines.notes.stated import as_stated, check_lowest, check_stated
from engines.notes.terms import Note
from scenarios.market.calendars import bank_holidays
from scenarios.market.history import LONGEST_CLOSURE_DAYS, History
from scenarios.market.market import Market
from scenarios.support.arrays import DAY, Floats
from scenarios.support.errors import InputError, located

# A history may stop this many closes short of the market date: they may be holidays.
_CLOSES_THAT_MAY_BE_HOLIDAYS = 3


def note_state_of(
    note: Note, market: Market, history: History | None = None, banks: Banks = bank_holidays
) -> NoteState:
    """Resolve a note against the market and its past. The market's spots are today's closes."""
    with located(note.place):
        schedule = resolve(note, market, history, banks)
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


def _seen_before(note_state: NoteState, history: History | None) -> Floats | float:
    """By underlying, the sum of the levels that an averaged last fixing took before today."""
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
    """The note after every close before today. `stated` says that the book gives its past too."""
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
            note_state = after_closes(note_state, stretch, levels)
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
    """The last day that a series covers: the day before the first close that it lacks at its end."""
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
