"""The events of a note's life on one path: broken barriers, coupons, observations and its end."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from engines.hedging.paths.path_table import PathTable
from engines.notes.lifecycle import ending_kind

ENDINGS = ("call", "lizard", "dummy", "loss")


@dataclass(frozen=True)
class Event:
    """Something that happened to a note on one day of a path."""

    path: int
    date: dt.date
    kind: str  # knock_in, lizard_broken, coupon, observation (not called), or one of `ENDINGS`
    worst: float  # the worst level, in percent of the initial fixing
    paid: float  # per 100 of face


def events_of(table: PathTable, path: int) -> list[Event]:
    """A path's events in order of date."""
    schedule, payoff = table.hedged.schedule, table.hedged.schedule.payoff
    entries = np.flatnonzero(table.paths == path)[: table.end_rows[path] + 1]
    states = np.append(table.hedged.state, table.states[entries])
    is_fixing = table.hedged.is_fixing[: len(entries)]
    events = []
    for row in np.flatnonzero(is_fixing | (np.diff(states) < 0)):
        date, worst, state = table.days[row].item(), float(table.levels[entries[row]].min()), states[row + 1]
        for broken in reversed(range(state, states[row])):
            if broken + 1 == payoff.untouched:
                events.append(Event(path, date, "knock_in", worst, 0.0))
            elif date <= schedule.dates[payoff.watches[broken].until]:
                events.append(Event(path, date, "lizard_broken", worst, 0.0))
        if is_fixing[row]:
            fixing, paid = schedule.dates.index(date), float(table.paid[entries[row]])
            if row == table.end_rows[path]:
                worst = float(table.end_levels[path])  # an averaged fixing is not that day's close
                events.append(Event(path, date, ending_kind(payoff, fixing, worst, state), worst, paid))
                continue
            if paid:
                events.append(Event(path, date, "coupon", worst, paid))
            if payoff.fixings[fixing].observation is not None:
                events.append(Event(path, date, "observation", worst, 0.0))
    return events
