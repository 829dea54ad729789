"""A note issued again on each of many past days, and followed over the closes that came after."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

from engines.notes.lifecycle import ending_kind, fix, levels_of, settle
from engines.notes.payoff import FACE, Payoff, payoff_of
from engines.notes.schedule import anniversaries, common_days, rolled_rows
from engines.notes.terms import Note
from scenarios.market.history import LONGEST_CLOSURE_DAYS, History
from scenarios.support.arrays import DAY, Bools, Days, Floats, Ints
from scenarios.support.errors import InputError, located

# A typed date this near to its period's anniversary has only been moved for a holiday or for settlement.
_ROLL_DAYS = 7
# A longer run without a close in common is missing data, which could hide a knock-in.
_LONGEST_GAP_DAYS = 45


@dataclass(frozen=True, eq=False)
class Replay:
    """The outcome of each issue, in the order of the strike dates."""

    strike_dates: Days
    outcomes: np.ndarray  # call, lizard, matured (with the whole principal), loss or running
    observations: Ints  # the one that ended it, counted from 0; -1 while running
    losses: Floats  # of principal, per 100 of face
    knocked_in: Bools


def replay(note: Note, history: History, first: dt.date | None, last: dt.date | None) -> Replay:
    """Issue the note on every day from `first` to `last` on which all its underlyings closed.

    None is the history's own start or end. Only the note's terms count: not its fixings, nor its past.
    """
    payoff, names = payoff_of(note), note.underlyings
    with located(note.place):
        common = common_days(history.days_of(name) for name in names)
        sessions = common_days(history.sessions(name) for name in names)
        issues = _issue_days(common, first, last, history.source)
        rolled = np.searchsorted(common, _set_dates(note, payoff, issues, sessions))  # past any halt
        reached = (rolled < len(common)).sum(axis=1)
        # A fixing that is yet to come stands at the history's end, where it sees every close so far.
        fixing_days = common[np.minimum(rolled, len(common) - 1)]
        last_rows = np.searchsorted(common, fixing_days[:, -1:])
        averaged = common[np.maximum(last_rows - np.arange(note.average), 0)]
        levels, lowest = _levels(note, history, issues, fixing_days, averaged)
        every = np.arange(len(payoff.fixings))
        life = settle(payoff, every, every, levels.swapaxes(0, 1), payoff.state_at(lowest.T))
        end, each = life.end_rows, np.arange(len(issues))
        _check_gaps(sessions, issues[0], fixing_days[each, end].max(), history.source)

    ended = end < reached
    worst, states = life.worst[end, each], life.states[end, each]
    kinds = np.array([ending_kind(payoff, *ending) for ending in zip(end, worst, states, strict=True)])
    principal, _ = fix(payoff_of(replace(note, coupon=0.0)).fixings[-1], worst, states)
    losses = np.where(ended & (kinds == "loss"), np.maximum(FACE - principal, 0.0), 0.0)
    outcomes = np.select(
        [~ended, losses > 0, np.isin(kinds, ["call", "lizard"])], ["running", "loss", kinds], "matured"
    )
    observations = np.array([fixing.observation or 0 for fixing in payoff.fixings])
    return Replay(issues, outcomes, np.where(ended, observations[end], -1), losses, payoff.knocked_in(states))


def _issue_days(common: Days, first: dt.date | None, last: dt.date | None, source: str) -> Days:
    if not common.size:
        raise InputError(f"{source} has no day on which all its underlyings closed. Check the price files.")
    start, stop = np.datetime64(first or common[0], "D"), np.datetime64(last or common[-1], "D")
    issues = common[(common >= start) & (common <= stop)]
    span = f"{source} has closes of all its underlyings from {common[0]} to {common[-1]}"
    if max(common[0] - start, stop - common[-1]) > LONGEST_CLOSURE_DAYS * DAY:
        raise InputError(f"{span}, not from {start} to {stop}. Narrow --from and --to, or give more history.")
    if not issues.size:
        raise InputError(f"{span}, but on no day from {start} to {stop}. Widen --from and --to.")
    return issues


def _set_dates(note: Note, payoff: Payoff, issues: Days, sessions: Days) -> Days:
    """The fixing dates, by (issue, fixing). Irregular typed dates keep their distance from the start."""
    nominal = anniversaries(issues, note.period, [fixing.offset for fixing in payoff.fixings])
    is_typed = np.zeros(len(payoff.fixings), bool)
    if note.dates:
        struck, given = np.array([note.strike_date], "datetime64[D]"), np.array(note.dates, "datetime64[D]")
        usual = anniversaries(struck, note.period, note.offsets)[0]
        if np.abs(given - usual).max().astype(int) > _ROLL_DAYS + 2 * note.lead_days:
            is_typed[:] = [fixing.observation is not None for fixing in payoff.fixings]
            nominal[:, is_typed] = issues[:, None] + (given - struck)
    if (np.diff(nominal).astype(int) <= 0).any():
        raise InputError("its dates and its monthly dates are not in rising order. Check period and dates.")
    # A date that is set back from an anniversary after the history's end may still fall inside it.
    later = np.arange(sessions[-1] + DAY, max(nominal.max(), sessions[-1]) + 7 * DAY)
    business_days = np.append(sessions, later[np.is_busday(later)])
    rows = np.where(
        is_typed, np.searchsorted(business_days, nominal), rolled_rows(note, business_days, nominal)
    )
    dates = business_days[np.maximum(rows, 0)]
    if (early := dates[:, 0] <= issues).any():
        raise InputError(f"roll and lead_days move a fixing back to its strike date, {issues[early][0]}.")
    return dates


def _levels(
    note: Note, history: History, issues: Days, fixing_days: Days, averaged: Days
) -> tuple[Floats, Floats]:
    """By (issue, fixing): each underlying's level on that day, or its mean, and the lowest up to it.

    `averaged` are the days that the last fixing takes, by (issue, day).
    """
    levels, lowest = [], np.full(fixing_days.shape, np.inf)
    for name in note.underlyings:
        closes = history.closes[name]
        rows = np.searchsorted(history.days[name], np.column_stack([issues, fixing_days]))
        initial = closes[rows[:, :1]]
        # reduceat takes the least close from each edge to the next. Each issue's last span is dropped.
        edges = rows + 1
        between = np.minimum.reduceat(np.append(closes, np.inf), edges.ravel()).reshape(edges.shape)[:, :-1]
        between[np.diff(edges) == 0] = np.inf
        fixed = closes[rows[:, 1:]]
        fixed[:, -1] = closes[np.searchsorted(history.days[name], averaged)].mean(axis=1)
        levels.append(levels_of(fixed, initial))
        lowest = np.minimum(lowest, levels_of(np.minimum.accumulate(between, axis=1), initial))
    return np.stack(levels, axis=2), lowest


def _check_gaps(common: Days, start: np.datetime64, stop: np.datetime64, source: str) -> None:
    used = common[(common >= start) & (common <= stop)]
    if (gaps := np.flatnonzero(np.diff(used).astype(int) > _LONGEST_GAP_DAYS)).size:
        raise InputError(
            f"{source} has no close of all its underlyings between {used[gaps[0]]} and {used[gaps[0] + 1]}. "
            "Fill that gap, or keep --from and --to clear of it."
        )
