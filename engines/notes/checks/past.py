"""Checks on a past that the book states, against a history that covers only part of it."""

import contextlib

import numpy as np

from engines.notes.checks.findings import Findings
from engines.notes.lifecycle import levels_of
from engines.notes.schedule import resolve
from engines.notes.terms import Note
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.support.errors import InputError

# A history that starts this soon after the strike date is followed itself, and a contradiction is an error.
_DAYS_LATE = 4


def check_stated_past(note: Note, market: Market, history: History, findings: Findings) -> None:
    """Warn if the closes that there are show a knock-in that the book denies, or a call."""
    names, struck, today = note.underlyings, np.datetime64(note.strike_date), np.datetime64(market.date)
    is_whole = all(
        name in history.days and (history.days[name][0] - struck).astype(int) <= _DAYS_LATE for name in names
    )
    if is_whole or note.initial is None or (note.knocked_in is None and note.lowest is None):
        return
    is_untouched = note.knocked_in != "yes" and (note.lowest is None or note.lowest >= (note.barrier or 0))
    for name, initial in zip(names, note.initial, strict=True):
        if note.barrier and is_untouched and name in history.days:
            days, levels = history.days[name], levels_of(history.closes[name], initial)
            if (under := np.flatnonzero((days > struck) & (days < today) & (levels < note.barrier))).size:
                findings.add(
                    ("stated knock-in", name),
                    note,
                    f"the book does not have it knocked in, but {history.source} has {name} at a level of "
                    f"{levels[under[0]]:.2f} on {days[under[0]]}, below the barrier {note.barrier:g}. The "
                    "book is used. Mend knocked_in or lowest, or give the history from the strike date.",
                )
    with contextlib.suppress(InputError):  # the note's faults are raised where it is valued
        dates = resolve(note, market, history).observation_dates
        for date, strike in zip(dates[:-1], note.strikes, strict=False):
            if date < market.date and all(
                np.datetime64(date) in history.days.get(name, ()) for name in names
            ):
                worst = levels_of([history.close_on(name, date) for name in names], note.initial).min()
                if worst >= strike:
                    findings.add(
                        "stated call",
                        note,
                        f"it counts as not yet called, but {history.source} has its worst level at "
                        f"{worst:.2f} on {date}, when its strike was {strike:g}. Take it out of the book, or "
                        "give the history from the strike date.",
                    )
