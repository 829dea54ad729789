"""What happens to a note along given paths: its states, its payments and its end."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from engines.notes.payoff import Fixing, Payoff
from engines.notes.schedule import Schedule
from scenarios.arrays import Bools, Days, Floats, Ints


def levels_of(closes: ArrayLike, initial: ArrayLike) -> Floats:
    """Closes as percentages of the initial fixings, rounded so that one exactly on a strike stays on it."""
    return np.round(100.0 * np.asarray(closes, float) / np.asarray(initial, float), 9)


def fix(fixing: Fixing, worst: Floats, states: Ints) -> tuple[Floats, Bools]:
    """What one fixing pays, and whether it ends the note. `states` already count that day's close."""
    paid = np.zeros(np.shape(worst))
    for state, payment in enumerate(fixing.pays):
        paid = np.where(states == state, payment(worst), paid)
    return paid, worst >= np.take(fixing.ends_at, states)


def settle(fixings: Sequence[Fixing], worst: Floats, states: Ints) -> tuple[Floats, Ints]:
    """Apply fixings in turn to worst levels and states given by (fixing, path).

    Returns the payments by (fixing, path), and the fixing that ended each path: `len(fixings)` if none did.
    """
    payments = np.zeros(worst.shape)
    end = np.full(worst.shape[1], len(fixings))
    for e, fixing in enumerate(fixings):
        alive = end > e
        paid, ends = fix(fixing, worst[e], states[e])
        payments[e] = paid * alive
        end[alive & ends] = e
    return payments, end


def ending_kind(payoff: Payoff, e: int, worst: float, state: int) -> str:
    """Why fixing `e` ended the note: `call`, `lizard`, `dummy` (matured untouched) or `loss` (its payoff)."""
    fixing = payoff.fixings[e]
    if worst >= fixing.strike:
        return "call"
    if fixing.lizard is not None and state and payoff.watches[state - 1].level >= fixing.lizard:
        return "lizard"
    return "dummy" if state >= payoff.untouched > 0 else "loss"


@dataclass(frozen=True, eq=False)
class Life:
    """A note along paths. Rows are the days given to `follow`."""

    states: Ints  # (day, path), that day's close included
    fixings: Ints  # the schedule's indices of the fixings met
    fixing_rows: Ints  # their rows
    payments: Floats  # (fixing met, path), per 100 of face
    end_rows: Ints  # (path,); the number of days if the note is still alive after the last


def follow(schedule: Schedule, days: Days, worst: Floats, state: int) -> Life:
    """Follow a note from `state` over worst levels by (day, path).

    Every day is a close. The fixings from the first day to the last apply, and their dates must be among
    the days.
    """
    states = np.minimum(schedule.payoff.state_at(np.minimum.accumulate(worst, axis=0)), state)
    first, last = days[0].item(), days[-1].item()
    met = np.arange(schedule.next_fixing(first - dt.timedelta(1)), schedule.next_fixing(last))
    dates = np.array(schedule.dates, "datetime64[D]")[met]
    rows = np.searchsorted(days, dates)
    if not np.array_equal(days[rows], dates):
        raise ValueError("the days must include every fixing date between the first and the last")
    payments, end = settle([schedule.payoff.fixings[e] for e in met], worst[rows], states[rows])
    return Life(states, met, rows, payments, np.append(rows, len(days))[end])
