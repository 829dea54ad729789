"""A note's past as its book states it, in `knocked_in` and `lowest`."""

import datetime as dt
from dataclasses import replace

from engines.notes.note_state import NoteState
from scenarios.support.errors import InputError


def as_stated(note_state: NoteState, known: bool = False) -> NoteState:
    """The note in the state that its book gives.

    `known` says that the history has shown every close, so the book can only add a touch during a day.
    """
    note, schedule = note_state.note, note_state.schedule
    payoff = schedule.payoff
    if schedule.maturity < note_state.date:
        raise InputError(
            f"its last observation was on {schedule.maturity}, before the market date. Give --prices up to "
            "that day to see what it paid, or take it out of the book."
        )
    state = note_state.state
    if note.lowest is not None:
        state = min(state, int(payoff.state_at(note.lowest)))
    elif note.knocked_in == "yes":
        state = min(state, payoff.untouched - 1)
    unknown = note.knocked_in == "unknown" and note.lowest is None and not known
    if note.lowest is None and not unknown and not known:
        today = schedule.next_fixing(note_state.date - dt.timedelta(1))
        open_watches = [s + 1 for s, watch in enumerate(payoff.watches[:state]) if watch.until >= today]
        settled = payoff.untouched if note.knocked_in == "no" else 0
        if any(watch > settled for watch in open_watches):
            column = "knocked_in (or lowest)" if open_watches == [payoff.untouched] else "lowest"
            raise InputError(
                f"struck on {note.strike_date}, so it needs its past. Give --prices, or the column {column}."
            )
    return replace(note_state, state=state, past_state=state, unknown_past=unknown)


def check_lowest(note_state: NoteState) -> None:
    """Refuse a `lowest` that contradicts the history. It may count today's close or leave it out."""
    note, payoff = note_state.note, note_state.schedule.payoff
    assert note.lowest is not None
    stated, today = int(payoff.state_at(note.lowest)), int(payoff.state_at(note_state.levels.min()))
    if stated not in (note_state.state, min(note_state.state, today)):
        level = payoff.watches[min(stated, note_state.state)].level
        side = "a" if note_state.state < stated else "no"
        raise InputError(
            f"lowest is {note.lowest:g}, but the history has {side} close below {level:g}. Mend it."
        )


def check_stated(note_state: NoteState) -> None:
    """Refuse a `knocked_in` that contradicts `lowest` or the history."""
    note = note_state.note
    if note.barrier is None:
        return
    remedy = "Mend knocked_in, or clear it."
    # A book is written the night before, so it cannot know of a knock-in at today's close.
    if note.knocked_in == "no" and note_state.knocked_in and note_state.knock_in_date != note_state.date:
        if note_state.knock_in_date is None:
            cause = f"lowest is {note.lowest:g}"
        else:
            cause = f"the history has a close on {note_state.knock_in_date}"
        raise InputError(f"knocked_in is no, but {cause}, below the barrier {note.barrier:g}. {remedy}")
    if note.knocked_in == "yes" and not note_state.knocked_in and note.watch == "close":
        evidence = "the history" if note.lowest is None else f"lowest = {note.lowest:g}"
        raise InputError(f"knocked_in is yes, but {evidence} has no close below {note.barrier:g}. {remedy}")
