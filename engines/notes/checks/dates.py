"""Checks on dates that are given twice: by the book, by the calendars and by the history's rows."""

import contextlib
import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from engines.notes.checks.findings import Findings
from engines.notes.lifecycle import follow, levels_of
from engines.notes.note_state import initial_fixings
from engines.notes.schedule import Schedule, lag_currency, resolve
from engines.notes.terms import Note
from scenarios.market.calendars import BANK_CURRENCIES, Calendar
from scenarios.market.history import LONGEST_CLOSURE_DAYS, History
from scenarios.market.market import Market
from scenarios.support.arrays import DAY, Days
from scenarios.support.errors import InputError, some, warn

# Real exchanges are shut on more of their weekdays than this.
_HOLIDAY_SHARE = 0.015


@dataclass(frozen=True, eq=False)
class _OddDays:
    """Where one underlying's history and calendar disagree."""

    missing: Days  # open by the calendar, with no close
    halted: Days
    extra: Days  # shut by the calendar, with a close
    unseen: Days  # open by the calendar, after the history's end and before the market date


def _odd_days(name: str, market: Market | None, history: History, since: dt.date) -> _OddDays:
    calendar, sessions = _calendar(market, name), history.sessions(name)
    last = sessions[-1].item()
    sessions = sessions[sessions >= np.datetime64(since)]
    planned = calendar.closes(max(since, history.days[name][0].item()), last)
    missing, extra = np.setdiff1d(planned, sessions), np.setdiff1d(sessions, planned)
    if calendar == Calendar():
        # No calendar was given. A series with holidays, or with weekend closes, then serves as one.
        extra = extra[:0]
        weekdays = np.busday_count(history.days[name][0], history.sessions(name)[-1] + DAY)
        if weekdays - np.is_busday(history.sessions(name)).sum() > max(_HOLIDAY_SHARE * weekdays, 3):
            missing = missing[:0]
    unseen = missing[:0]
    if market and 1 < (market.date - last).days <= LONGEST_CLOSURE_DAYS:
        unseen = calendar.closes(last + dt.timedelta(1), market.date - dt.timedelta(1))
    return _OddDays(missing, history.halts_of([name]), extra, unseen)


def _calendar(market: Market | None, name: str) -> Calendar:
    return market.underlyings[name].calendar if market and name in market.underlyings else Calendar()


def check_sessions(name: str, market: Market, history: History) -> None:
    """Warn of every close that the history lacks. In a replay, any day may be an observation."""
    with contextlib.suppress(InputError):  # the calendar does not reach back so far
        if (missing := _odd_days(name, market, history, history.days[name][0].item()).missing).size:
            warn(
                f"{history.source} has no close of {name} on {some(list(map(str, missing)))}, when its "
                "calendar is open. Observations roll past them. Add the closes, or list the days in holidays."
            )


def check_fixings(
    notes: Sequence[Note],
    market: Market | None,
    history: History | None,
    findings: Findings,
    notices: Findings,
) -> None:
    """Find fixings that the history moves off the calendars' days, and typed dates that are holidays.

    Errors are passed over here. They are raised when the note is valued, if it is needed at all.
    """
    odd: dict[str, _OddDays] = {}
    for name in history.days if history else ():
        if history and (struck := [note.strike_date for note in notes if name in note.underlyings]):
            with contextlib.suppress(InputError):
                odd[name] = _odd_days(name, market, history, min(struck))
    for note in notes:
        with contextlib.suppress(InputError):
            _check_banks(note, market, findings)
            if note.dates or note.coupon_dates:
                _tell_of_typed(note, market, history, odd, notices)
            if market and note.monthly_barrier is not None and note.settlement_days:
                _check_unpaid(note, market, history, findings)
            of_note = {name: odd[name] for name in note.underlyings if name in odd}
            if history and any(days.size for kinds in of_note.values() for days in vars(kinds).values()):
                _check_moved(note, market, history, of_note, findings)


def _check_unpaid(note: Note, market: Market, history: History | None, findings: Findings) -> None:
    if history and all(
        name in history.days and history.days[name][0].item() <= note.strike_date for name in note.underlyings
    ):
        return
    schedule = resolve(note, market, history)
    for fixed in schedule.coupon_dates:
        if fixed < market.date < (paid := schedule.pay_date(fixed)):
            findings.add(
                "unpaid coupon",
                note,
                f"any coupon fixed on {fixed} is owed until {paid}, but is not in its price. Give --prices "
                "from the strike date to count it.",
            )


def _check_banks(note: Note, market: Market | None, findings: Findings) -> None:
    if (currency := lag_currency(note, market)) and currency not in BANK_CURRENCIES:
        findings.add(
            ("banks", currency),
            note,
            f"the bank holidays of {currency} are not known, only those of {', '.join(BANK_CURRENCIES)}. So "
            "settlement_days counts the days on which its underlyings trade. Check the pay dates with `els "
            "book`, or clear settlement_days to have it paid on its fixing days.",
        )


def _tell_of_typed(
    note: Note, market: Market | None, history: History | None, odd: dict[str, _OddDays], notices: Findings
) -> None:
    """Tell of typed dates that are holidays. A close that is merely missing gets a warning instead."""
    typed = np.unique(np.array([*(note.dates or ()), *(note.coupon_dates or ())], "datetime64[D]"))
    shut: dict[dt.date, str] = {}
    for name in note.underlyings:
        planned = _calendar(market, name).closes(typed[0].item(), typed[-1].item())
        days = typed[~np.isin(typed, history.overlay(name, planned) if history else planned)]
        shut |= {day.item(): name for day in days if name not in odd or day not in odd[name].missing}
    if not shut:
        return
    schedule = resolve(note, market, history)
    last = _last_day(note, schedule, market, history) if history else schedule.maturity
    for day in sorted(day for day in shut if day <= last):
        column = "dates" if day in (note.dates or ()) else "coupon_dates"
        notices.add(
            "typed holiday",
            note,
            f"{column}: {day} is no trading day of {shut[day]}, so that fixing moves to the next, "
            f"{schedule.dates[schedule.next_fixing(day)]}. If the term sheet has another day, type that one.",
            day,
        )


def _check_moved(
    note: Note, market: Market | None, history: History, odd: dict[str, _OddDays], findings: Findings
) -> None:
    actual, planned = resolve(note, market, history), resolve(note, market)
    # A fixing that stays on its typed date has not moved, even if the calendar alone would move it.
    typed = {*(note.dates or ()), *(note.coupon_dates or ())}
    moves = [move for move in _moves(planned, actual, note.lead_days) if move[2].item() not in typed]
    if not moves and not any(days.unseen.size for days in odd.values()):
        return
    last, source = np.datetime64(_last_day(note, actual, market, history)), history.source
    for name, days in odd.items():
        if (
            unseen := days.unseen[(days.unseen > np.datetime64(note.strike_date)) & (days.unseen <= last)]
        ).size:
            findings.add(
                ("unseen", name),
                note,
                f"{source} lacks the closes of {name} from {unseen[0]} to {unseen[-1]}; they count as "
                "holidays. Bring it up to the market date.",
            )
        causes = {
            "has no close of {name} on {day}, when its calendar is open": (
                days.missing,
                "Add that close, or list the day in its holidays.",
            ),
            "shows {name} halted on {day}": (
                days.halted,
                "If the term sheet agrees, give the note those dates.",
            ),
            "has a close of {name} on {day}, when its calendar is shut": (
                days.extra,
                "Clear that close, or list the day in its open_days.",
            ),
        }
        for what, before, after, first, final in moves:
            for cause, (found, remedy) in causes.items():
                if first <= last and (hit := found[(found >= first) & (found <= final)]).size:
                    findings.add(
                        (cause, name),
                        note,
                        f"{source} {cause.format(name=name, day=hit[0])}. That moves {what} from {before} "
                        f"to {after}. {remedy}",
                        hit[0],
                    )


def _moves(
    planned: Schedule, actual: Schedule, lead_days: int
) -> Iterator[tuple[str, Days, Days, Days, Days]]:
    """For each date that moved: its name, the old and new date, and the days that can be the cause."""
    counted = (2 * lead_days + 4) * DAY * bool(lead_days)  # the days over which it was counted back
    for what, old, new in (
        ("its observation", planned.observation_dates, actual.observation_dates),
        ("its monthly fixing", planned.dates, actual.dates),
    ):
        for before, after in np.array(list(zip(old, new, strict=False)), "datetime64[D]"):
            if before != after:
                yield what, before, after, min(before, after), max(before, after) + counted
    for old_days, new_days in zip(planned.averaged, actual.averaged, strict=True):
        if old_days[0] != new_days[0]:
            yield (
                "the start of its average",
                old_days[0],
                new_days[0],
                min(old_days[0], new_days[0]),
                new_days[-1],
            )


def _last_day(note: Note, schedule: Schedule, market: Market | None, history: History) -> dt.date:
    """The day on which the history shows the note to have ended, or else its maturity."""
    names = note.underlyings
    with contextlib.suppress(InputError):
        last = min(schedule.maturity, *(history.days_of(name)[-1].item() for name in names))
        fixings = np.array([date for date in schedule.dates if date <= last], "datetime64[D]")
        if (days := np.union1d(history.trading_days(names, note.strike_date, last)[1:], fixings)).size:
            levels = levels_of(history.last_closes(names, days), initial_fixings(note, market, history))
            end = follow(schedule, days, levels[:, None], schedule.payoff.top_state).end_rows[0]
            return days[end].item() if end < len(days) else schedule.maturity
    return schedule.maturity
