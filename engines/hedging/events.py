"""What happened to a note on one path of its tape."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from engines.hedging.tape import Tape
from engines.notes.lifecycle import ending_kind

ENDINGS = ("call", "lizard", "dummy", "loss")


@dataclass(frozen=True)
class Event:
    """`kind` is knock_in, lizard_broken, coupon, observation (not called), or one of the endings."""

    path: int
    date: dt.date
    kind: str
    worst: float
    paid: float  # per 100 of face


def events_of(tape: Tape, path: int) -> list[Event]:
    """A path's events in order of date."""
    schedule, payoff = tape.opening.schedule, tape.opening.schedule.payoff
    entries = np.flatnonzero(tape.paths == path)[: tape.end_rows[path] + 1]
    states = np.append(tape.opening.state, tape.states[entries])
    is_fixing = np.isin(tape.days[: len(entries)], np.array(schedule.dates, "datetime64[D]"))
    events = []
    for row in np.flatnonzero(is_fixing | (np.diff(states) < 0)):
        date, worst, state = tape.days[row].item(), float(tape.levels[entries[row]].min()), states[row + 1]
        for broken in reversed(range(state, states[row])):
            if broken + 1 == payoff.untouched:
                events.append(Event(path, date, "knock_in", worst, 0.0))
            elif date <= schedule.dates[payoff.watches[broken].until]:
                events.append(Event(path, date, "lizard_broken", worst, 0.0))
        if is_fixing[row]:
            e, paid = schedule.dates.index(date), float(tape.paid[entries[row]])
            if row == tape.end_rows[path]:
                events.append(Event(path, date, ending_kind(payoff, e, worst, state), worst, paid))
                continue
            if paid:
                events.append(Event(path, date, "coupon", worst, paid))
            if payoff.fixings[e].observation is not None:
                events.append(Event(path, date, "observation", worst, 0.0))
    return events
