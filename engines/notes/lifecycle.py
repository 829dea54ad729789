"""A note's life along given paths: its states, its payments and its end."""

import datetime as dt
import functools
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from engines.notes.payoff import Fixing, Payoff
from engines.notes.schedule import Schedule
from scenarios.support.arrays import Bools, Days, Floats, Ints


def levels_of(closes: ArrayLike, initial: ArrayLike, out: Floats | None = None) -> Floats:
    """Closes as percentages of the initial fixings, rounded so that one exactly on a strike stays on it."""
    hundredfold = np.multiply(100.0, np.asarray(closes, float), out=out)
    return np.round(np.divide(hundredfold, np.asarray(initial, float), out=out), 9, out=out)


def fix(fixing: Fixing, worst: Floats, states: Ints) -> tuple[Floats, Bools]:
    """One fixing's payment, and whether it ends the note. `states` already count that day's close."""
    paid = np.zeros(np.shape(worst))
    for state, payment in enumerate(fixing.pays):
        paid = np.where(states == state, payment(worst), paid)
    return paid, worst >= np.take(fixing.ends_at, states)


def worst_of(levels: Floats) -> Floats:
    """The worst level, along the last axis. NumPy's `min` is slow over so short an axis."""
    return functools.reduce(np.minimum, np.moveaxis(levels, -1, 0))


@dataclass(frozen=True, eq=False)
class Life:
    """A note along paths. Rows are the days on which it was followed."""

    states: Ints  # (row, path), that day's close included
    fixings: Ints  # the fixings that fall on those days, as indices into the payoff's
    fixing_rows: Ints  # their rows
    worst: Floats  # (fixing met, path): the level that decided it
    payments: Floats  # (fixing met, path), per 100 of face
    end_rows: Ints  # (path,); the number of rows if the note is still alive after the last


def settle(payoff: Payoff, fixings: Ints, rows: Ints, levels: Floats, states: Ints) -> Life:
    """Apply `fixings` in turn on `rows`, at `levels` by (fixing, path, underlying).

    `states` are by (row, path). Histories, simulations and replays all pay through this function.
    """
    worst = worst_of(levels)
    payments, end_rows = np.zeros(worst.shape), np.full(states.shape[1], len(states))
    for met, (e, row) in enumerate(zip(fixings, rows, strict=True)):
        alive = end_rows > row
        paid, ends = fix(payoff.fixings[e], worst[met], states[row])
        payments[met], end_rows[alive & ends] = paid * alive, row
    return Life(states, fixings, rows, worst, payments, end_rows)


def follow(
    schedule: Schedule,
    days: Days,
    levels: Floats,
    state: ArrayLike,
    lows: Floats | None = None,
    seen: ArrayLike = 0.0,
) -> Life:
    """Follow a note from `state`, one for all or by path, over closing levels by (day, path, underlying).

    Levels by (day, path) count as one underlying's. `lows` are the lowest levels since each close before,
    which only a continuous watch sees. The fixings from the first day to the last apply, and their dates
    must be among the days, as must those of an average. `seen` is `averaged_sum` before the first day.
    """
    payoff, levels = schedule.payoff, np.atleast_3d(levels)
    states = np.minimum(payoff.state_at(worst_of(levels)), np.asarray(state, np.int8))
    for index, watch in enumerate(payoff.watches):
        if watch.continuous and lows is not None:
            np.minimum(states, index, out=states, where=worst_of(lows) < watch.level)
    first, last = days[0].item(), days[-1].item()
    met = np.arange(schedule.next_fixing(first - dt.timedelta(1)), schedule.next_fixing(last))
    dates = np.array([schedule.dates[e] for e in met], "datetime64[D]")
    rows = np.searchsorted(days, dates)
    if not np.array_equal(days[rows], dates):
        raise ValueError("the days must include every fixing date between the first and the last")
    fixed = levels[rows]
    if schedule.averaged and first <= schedule.maturity <= last:
        fixed = fixed.astype(float)
        fixed[-1] = np.round(
            np.add(seen, averaged_sum(schedule, days, levels)) / len(schedule.averaged[0]), 9
        )
    return settle(payoff, met, rows, fixed, _running_least(states))


def _running_least(states: Ints) -> Ints:
    """The running minimum down the rows, in place. NumPy's `accumulate` is slow for a wide table."""
    if states.shape[1] < 500:
        return np.minimum.accumulate(states, axis=0, out=states)
    for before, row in pairwise(states):
        np.minimum(before, row, out=row)
    return states


def averaged_sum(schedule: Schedule, days: Days, levels: Floats) -> Floats:
    """The sum of those `levels`, by (day, ..., underlying), that count in an averaged last fixing."""
    total = np.zeros(levels.shape[1:])
    for i, window in enumerate(schedule.averaged):
        counted = window[(window >= days[0]) & (window <= days[-1])]
        if not np.isin(counted, days).all():
            raise ValueError("the days must include every averaged day between the first and the last")
        total[..., i] = levels[np.searchsorted(days, counted), ..., i].sum(axis=0)
    return total


def ending_kind(payoff: Payoff, e: int, worst: float, state: int) -> str:
    """Why fixing `e` ended the note: `call`, `lizard`, `dummy` (matured untouched) or `loss`."""
    fixing = payoff.fixings[e]
    if worst >= fixing.strike:
        return "call"
    if fixing.lizard is not None and state and payoff.watches[state - 1].level >= fixing.lizard:
        return "lizard"
    return "dummy" if state >= payoff.untouched > 0 else "loss"
