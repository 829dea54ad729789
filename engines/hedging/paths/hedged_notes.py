"""Where each note's hedge begins, and on which days it runs: over a history, or in a simulated world."""

import datetime as dt
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from engines.hedging.paths.path_table import HedgedNote
from engines.notes.note_state import NoteState, initial_fixings
from engines.notes.schedule import Schedule, resolve
from engines.notes.seasoning import note_state_of
from engines.notes.terms import Note
from scenarios.market.dividends import ByDate
from scenarios.market.history import LONGEST_CLOSURE_DAYS, History
from scenarios.market.market import Market
from scenarios.shocks.bumps import restricted
from scenarios.shocks.sticky import redated
from scenarios.support.arrays import Bools, Days, Floats
from scenarios.support.errors import InputError, located

_TIME_TO_UNWIND = dt.timedelta(LONGEST_CLOSURE_DAYS + 1)


@dataclass(frozen=True)
class LeftOut:
    """A note that is not alive in the window."""

    id: str
    reason: str


@dataclass(frozen=True)
class Window:
    """The first and last days wanted. None leaves that side open."""

    first: dt.date | None = None
    last: dt.date | None = None

    def __post_init__(self) -> None:
        if self.first and self.last and self.first >= self.last:
            raise InputError(f"--from {self.first} must be before --to {self.last}.")

    def cut(self, last: dt.date) -> dt.date:
        """The earlier of `last` and the window's last day."""
        return min(last, self.last or last)


def over_history(note: Note, market: Market, history: History, window: Window) -> HedgedNote | LeftOut:
    """A note from its strike date, or from the window's first trading day in the state that it had then."""
    if window.last and note.strike_date > window.last:
        return LeftOut(note.id, f"it is struck on {note.strike_date}, after {window.last}")
    names = note.underlyings
    with located(note.place):
        begins = max(history.days_of(name)[0] for name in names).item()
        ends = min(history.days_of(name)[-1] for name in names).item()
        first = max(note.strike_date, window.first or note.strike_date)
        if note.strike_date > ends:
            return LeftOut(note.id, f"it is struck on {note.strike_date}, after the history ends on {ends}")
        if not begins <= first <= ends:
            cut = "--from" if first < begins else "an earlier --from"
            raise InputError(
                f"its hedge starts on {first}, but {history.source} covers it from {begins} to {ends}. "
                f"Give a longer history, or {cut}; for the future, use --simulate."
            )
        schedule = resolve(note, market, history)
        last = window.cut(min(max(schedule.maturity, first) + _TIME_TO_UNWIND, ends))
        days = _with_fixings(history.trading_days(names, first, last), schedule, first, last)
        if not days.size:
            return LeftOut(note.id, f"it has no close from {first} to {last}")
        # The book's knocked_in and lowest are as of the market date, which may be years after the first day.
        outdated = begins <= note.strike_date and days[0].item() != market.date
        past = replace(note, knocked_in=None, lowest=None) if outdated else note
        past = replace(past, initial=tuple(initial_fixings(note, market, history)))
        note_state = note_state_of(past, market_on(market, names, history, days[0].item()), history)
        is_open = _is_open([history.days[name] for name in names], days)
        amounts = _on_next_closes([market.underlying(name).dividends for name in names], days, is_open)
        return _hedged(note, note_state, days, is_open, amounts / history.last_closes(names, days))


def in_world(note: Note, market: Market, history: History | None, window: Window) -> HedgedNote | LeftOut:
    """A note from where it stands on the market date, or from its strike date if that is later."""
    if window.last and note.strike_date > window.last:
        return LeftOut(note.id, f"it is struck on {note.strike_date}, after {window.last}")
    with located(note.place):
        note_state = note_state_of(note, market, history) if note.strike_date <= market.date else None
        schedule = note_state.schedule if note_state else resolve(note, market)
        first = max(note.strike_date, market.date)
        last = window.cut(max(schedule.maturity, first) + _TIME_TO_UNWIND)
        closes = world_closes(market, note.underlyings, last)
        days = _with_fixings(functools.reduce(np.union1d, closes), schedule, first, last)
        is_open = _is_open(closes, days)
        dividends = np.expm1(
            _on_next_closes([_drops(market, name) for name in note.underlyings], days, is_open)
        )
        if note_state:
            return _hedged(note, note_state, days, is_open, dividends)
        return HedgedNote(note, schedule, days, is_open, dividends, None, schedule.payoff.top_state)


def world_closes(market: Market, names: Sequence[str], last: dt.date) -> list[Days]:
    """The days on which each underlying has a simulated close. The spots are the market date's."""
    today = np.array([market.date], "datetime64[D]")
    return [np.union1d(today, market.underlying(name).calendar.closes(market.date, last)) for name in names]


def world_days(market: Market, hedged_notes: Sequence[HedgedNote]) -> tuple[Days, Bools]:
    """The days that a world must step through, and which of the market's underlyings close on each."""
    needed = np.unique(np.concatenate([hedged.days for hedged in hedged_notes]))
    closes = world_closes(market, list(market.underlyings), needed[-1].item())
    days = functools.reduce(np.union1d, closes, needed)
    return days, _is_open(closes, days)


def market_on(market: Market, names: Sequence[str], history: History, date: dt.date) -> Market:
    """The market of `names`, moved to a day of the history and its closes."""
    spots = history.last_closes(names, np.array([date], "datetime64[D]"))[0]
    return redated(restricted(market, names), date, dict(zip(names, spots, strict=True)))


def reissued(note: Note, history: History, starts: Days, window: Window) -> list[Note]:
    """The note struck afresh after each of `starts`, on the first day on which all its underlyings closed."""
    with located(note.place):
        common = functools.reduce(np.intersect1d, [history.days_of(name) for name in note.underlyings])
    if window.first:
        common = common[common >= np.datetime64(window.first)]
    at = np.unique(np.searchsorted(common, starts))
    fresh = replace(note, dates=None, coupon_dates=None, initial=None, knocked_in=None, lowest=None)
    dates = [date for date in common[at[at < len(common)]].tolist() if date == window.cut(date)]
    return [replace(fresh, id=f"{note.id}@{date}", strike_date=date) for date in dates]


def with_spots(history: History, market: Market) -> History:
    """The history, with the market's spot put before any series that starts one close after its date."""
    days, closes, today = dict(history.days), dict(history.closes), np.datetime64(market.date, "D")
    for name in days.keys() & market.underlyings.keys():
        following = market.underlyings[name].calendar.closes(market.date, market.date + _TIME_TO_UNWIND)
        if days[name][0] in following[following > today][:1]:
            days[name] = np.append(today, days[name])
            closes[name] = np.append(market.underlyings[name].spot, closes[name])
    return replace(history, days=days, closes=closes)


def _hedged(
    note: Note, note_state: NoteState, days: Days, is_open: Bools, dividends: Floats
) -> HedgedNote | LeftOut:
    """The note to be hedged from `note_state` on, unless it has ended by then."""
    if note_state.ending and note_state.ending.date < note_state.date:
        return LeftOut(note.id, f"it ended on {note_state.ending.date}, before {note_state.date}")
    if note_state.unknown_past and not note_state.knocked_in:
        raise InputError(
            "knocked_in is unknown, but a hedge needs it. Give yes or no, or --prices of its past."
        )
    # An unknown past no longer matters once today's close is through the barrier.
    earlier = note_state.knock_in_date if note_state.knock_in_date != note_state.date else None
    return HedgedNote(
        note,
        note_state.schedule,
        days,
        is_open,
        dividends,
        note_state.initial,
        note_state.past_state,
        earlier,
        note_state.past_seen,
        note_state.unpaid,
    )


def _with_fixings(closes: Days, schedule: Schedule, first: dt.date, last: dt.date) -> Days:
    """The days of `closes` and those on which the note fixes anything, from `first` to `last`."""
    fixings = np.array([schedule.strike_date, *schedule.dates], "datetime64[D]")
    days = np.union1d(closes, np.concatenate([fixings, *schedule.averaged]))
    return days[(days >= np.datetime64(first)) & (days <= np.datetime64(last))]


def _is_open(closes: Sequence[Days], days: Days) -> Bools:
    return np.stack([np.isin(days, dates) for dates in closes], axis=1)


def _drops(market: Market, name: str) -> ByDate:
    """By ex-date, the model's dividend drop: the log of the price before it over the price after it."""
    days, fractions = market.dividend_fractions(name)
    return tuple(
        (market.date + dt.timedelta(int(d)), -math.log1p(-f)) for d, f in zip(days, fractions, strict=True)
    )


def _on_next_closes(dividends: Sequence[ByDate], days: Days, is_open: Bools) -> Floats:
    """By (day, underlying), the sums of dated amounts, each on the first close from its ex-date on."""
    sums = np.zeros(is_open.shape)
    for i, by_date in enumerate(dividends):
        for date, amount in by_date:
            rows = np.flatnonzero(is_open[:, i] & (days >= np.datetime64(date)))
            sums[rows[:1], i] += amount * (days[0] < np.datetime64(date))
    return sums
