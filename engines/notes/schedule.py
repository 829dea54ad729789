"""A note's payoff with its dates, resolved once against the price history and the calendars."""

import datetime as dt
import functools
import warnings
from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from engines.notes.payoff import Fixing, Payoff, payoff_of
from engines.notes.terms import Note, Period
from scenarios.arrays import DAY, MONTH, Days
from scenarios.calendars import Calendar
from scenarios.errors import InputError, InputWarning, located
from scenarios.history import History
from scenarios.market import Market

_ROOM_TO_ROLL = dt.timedelta(days=90)


@dataclass(frozen=True, eq=False)
class Schedule:
    """`dates[e]` and `pay_dates[e]` belong to `payoff.fixings[e]`.

    `closes[i]` are the days after the strike date on which the model watches underlying i: its calendar's,
    and the fixing dates.
    """

    underlyings: tuple[str, ...]
    strike_date: dt.date
    payoff: Payoff
    dates: tuple[dt.date, ...]
    pay_dates: tuple[dt.date, ...]
    closes: tuple[Days, ...]

    @property
    def maturity(self) -> dt.date:
        """The last observation."""
        return self.dates[-1]

    @property
    def observation_dates(self) -> tuple[dt.date, ...]:
        """The fixing dates on which the note can end."""
        pairs = zip(self.dates, self.payoff.fixings, strict=True)
        return tuple(date for date, fixing in pairs if fixing.observation is not None)

    def next_fixing(self, date: dt.date) -> int:
        """The index of the first fixing after `date`."""
        return bisect_right(self.dates, date)

    def fixing_on(self, date: dt.date) -> Fixing | None:
        """The fixing of that day, if there is one."""
        return self.payoff.fixings[self.dates.index(date)] if date in self.dates else None


def nominal_dates(strike_dates: Days, period: Period, payoff: Payoff) -> Days:
    """The fixing dates before rolling, by (strike date, fixing). A day past a month's end is its last."""
    offsets = np.array([fixing.offset for fixing in payoff.fixings])
    struck = strike_dates[:, None]
    if period.unit == "d":
        return struck + offsets * DAY
    month = struck.astype("datetime64[M]")
    months = month + offsets * MONTH
    same_day = months.astype("datetime64[D]") + (struck - month.astype("datetime64[D]"))
    return np.minimum(same_day, (months + MONTH).astype("datetime64[D]") - DAY)


def resolve(note: Note, market: Market | None, history: History | None = None) -> Schedule:
    """Date a note's fixings. Without a market, days that the history does not cover are weekdays."""
    with located(note.place):
        payoff = payoff_of(note)
        struck = np.array([note.strike_date], "datetime64[D]")
        nominal = nominal_dates(struck, note.period, payoff)[0]
        horizon = max([nominal[-1].item(), *(note.dates or ())]) + _ROOM_TO_ROLL
        calendars = [market.underlying(name).calendar if market else Calendar() for name in note.underlyings]
        planned = [calendar.closes(note.strike_date + dt.timedelta(1), horizon) for calendar in calendars]
        actual = planned
        if history is not None:
            actual = [
                history.overlay(name, days) for name, days in zip(note.underlyings, planned, strict=True)
            ]
        common = functools.reduce(functools.partial(np.intersect1d, assume_unique=True), actual)

        dates = _business_days(common, nominal, np.searchsorted(common, nominal))
        if note.dates:
            observations = [e for e, fixing in enumerate(payoff.fixings) if fixing.observation is not None]
            dates[observations] = note.dates
            _check_accrual(note, nominal[observations], dates[observations])
        for earlier, later in pairwise(dates):
            if later <= earlier:
                raise InputError(
                    f"the fixing dates {earlier} and {later} are not in rising order. Check period and "
                    "dates, and look for a gap in the price history."
                )
        paid = dates
        if note.settlement_days:
            after = np.searchsorted(common, dates, side="right")
            paid = _business_days(common, dates, after + note.settlement_days - 1)
        closes = tuple(np.union1d(days[days <= dates[-1]], dates) for days in planned)
    return Schedule(
        note.underlyings, note.strike_date, payoff, tuple(dates.tolist()), tuple(paid.tolist()), closes
    )


def _business_days(common: Days, wanted: Days, index: np.ndarray) -> Days:
    found = np.append(common, np.datetime64("9999-12-31"))[np.minimum(index, len(common))]
    if (late := found - wanted > _ROOM_TO_ROLL).any():
        raise InputError(
            f"the underlyings have no close in common in the {_ROOM_TO_ROLL.days} days from "
            f"{wanted[late][0]}. Fill that gap in the price history, or check the calendars."
        )
    return found


def _check_accrual(note: Note, nominal: Days, given: Days) -> None:
    """Coupons accrue by `period` whatever the dates, so dates of another rhythm suggest a missing period."""
    if np.abs(given - nominal).max().astype(int) > max(180 * note.period.years, 10):
        warnings.warn(
            f"{note.place}: dates are not about {note.period} apart, but the coupon accrues by {note.period} "
            "an observation. Set period if that is wrong.",
            InputWarning,
            stacklevel=2,
        )
