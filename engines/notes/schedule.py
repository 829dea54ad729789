"""A note's payoff with its dates, resolved once against the price history and the calendars."""

import datetime as dt
import functools
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from engines.notes.payoff import Fixing, Payoff, payoff_of
from engines.notes.terms import Note, Period
from scenarios.market.calendars import Calendar, bank_holidays
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.support.arrays import DAY, MONTH, Days, Ints
from scenarios.support.errors import InputError, located

_ROOM_TO_ROLL = dt.timedelta(days=90)
Banks = Callable[[str], Days | None]  # a currency's bank holidays, if they are known


@dataclass(frozen=True, eq=False)
class Schedule:
    """A note's payoff with its dates. `dates[e]` and `pay_dates[e]` belong to `payoff.fixings[e]`.

    `closes[i]` are the days after the strike date on which the model watches underlying i: its calendar's,
    and the fixing dates. If the last fixing is a mean, `averaged[i]` are the days whose closes it takes.
    They are the same for every i, unless the schedule is a stored one that says otherwise.
    """

    underlyings: tuple[str, ...]
    strike_date: dt.date
    payoff: Payoff
    dates: tuple[dt.date, ...]
    pay_dates: tuple[dt.date, ...]
    closes: tuple[Days, ...]
    averaged: tuple[Days, ...] = ()

    @property
    def maturity(self) -> dt.date:
        """The date of the last observation."""
        return self.dates[-1]

    @property
    def observation_dates(self) -> tuple[dt.date, ...]:
        """The fixing dates on which the note can end."""
        pairs = zip(self.dates, self.payoff.fixings, strict=True)
        return tuple(date for date, fixing in pairs if fixing.observation is not None)

    @property
    def coupon_dates(self) -> tuple[dt.date, ...]:
        """The fixing dates of a monthly note's coupons."""
        pairs = zip(self.dates, self.payoff.fixings, strict=True)
        return tuple(date for date, fixing in pairs if fixing.is_monthly)

    def is_averaging(self, date: dt.date) -> bool:
        """Whether the last fixing is a mean, and has taken a close by the end of that day."""
        return any(window[0].item() <= date for window in self.averaged)

    def next_fixing(self, date: dt.date) -> int:
        """The index of the first fixing after `date`."""
        return bisect_right(self.dates, date)

    def pay_date(self, date: dt.date) -> dt.date:
        """When the fixing of that day is paid."""
        return self.pay_dates[self.dates.index(date)]

    def fixing_on(self, date: dt.date) -> Fixing | None:
        """The fixing of that day, if there is one."""
        return self.payoff.fixings[self.dates.index(date)] if date in self.dates else None


def anniversaries(strike_dates: Days, period: Period, offsets: Sequence[int]) -> Days:
    """The dates before rolling, by (strike date, offset). A day past a month's end is its last."""
    struck = strike_dates[:, None]
    if period.unit == "d":
        return struck + np.array(offsets) * DAY
    month = struck.astype("datetime64[M]")
    months = month + np.array(offsets) * MONTH
    same_day = months.astype("datetime64[D]") + (struck - month.astype("datetime64[D]"))
    return np.minimum(same_day, (months + MONTH).astype("datetime64[D]") - DAY)


def rolled_rows(note: Note, business_days: Days, nominal: Days) -> Ints:
    """Where among the business days each anniversary is observed, by the note's `roll` and `lead_days`."""
    if note.roll == "following":
        return np.searchsorted(business_days, nominal) - note.lead_days
    return np.searchsorted(business_days, nominal, side="right") - 1 - note.lead_days


def common_days(days: Iterable[Days]) -> Days:
    """The days that are in every one of these."""
    return functools.reduce(functools.partial(np.intersect1d, assume_unique=True), days)


def lag_currency(note: Note, market: Market | None) -> str | None:
    """The currency whose bank days a note's payments wait for. None if it has no lag, or none is named."""
    return (note.currency or (market.currency if market else None)) if note.settlement_days else None


def resolve(
    note: Note, market: Market | None, history: History | None = None, banks: Banks = bank_holidays
) -> Schedule:
    """Date a note's fixings. Without a market, days that the history does not cover are weekdays.

    Dates are set among the days on which the exchanges are open. A halt then postpones them, whatever `roll`.
    """
    with located(note.place):
        names, struck = note.underlyings, np.array([note.strike_date], "datetime64[D]")
        last = anniversaries(struck, note.period, note.offsets)[0, -1].item()
        horizon = max([last, *(note.dates or ())]) + _ROOM_TO_ROLL
        calendars = [market.underlying(name).calendar if market else Calendar() for name in names]
        planned = [calendar.closes(note.strike_date + dt.timedelta(1), horizon) for calendar in calendars]
        sessions = traded = planned
        if history is not None:
            sessions = [history.overlay(name, days) for name, days in zip(names, planned, strict=True)]
            traded = [history.without_halts(name, days) for name, days in zip(names, sessions, strict=True)]
        business_days = common_days(sessions)

        observations, coupons = _set_dates(note, business_days)
        if history is not None and (halts := history.halts_of(names)).size:
            observations, coupons = (
                _postponed(dates, halts, common_days(traded)) for dates in (observations, coupons)
            )
        payoff, dates = _in_order(note, observations, coupons)
        currency = lag_currency(note, market)
        paid = _paid(dates, note.settlement_days, banks(currency) if currency else None, business_days)
        averaged = _averaged(note, traded, dates)
        closes = _watched(planned, dates)
    return Schedule(
        names, note.strike_date, payoff, tuple(dates.tolist()), tuple(paid.tolist()), closes, averaged
    )


def with_closes(schedule: Schedule, market: Market) -> Schedule:
    """A stored schedule, which lacks its `closes`, with them restored from the calendars."""
    first, underlyings = schedule.strike_date + dt.timedelta(1), map(market.underlying, schedule.underlyings)
    planned = [underlying.calendar.closes(first, schedule.maturity) for underlying in underlyings]
    return replace(schedule, closes=_watched(planned, np.array(schedule.dates, "datetime64[D]")))


def _watched(planned: Sequence[Days], dates: Days) -> tuple[Days, ...]:
    return tuple(np.union1d(days[days <= dates[-1]], dates) for days in planned)


def payoff_on(note: Note, dates: Sequence[dt.date]) -> Payoff:
    """The payoff of a stored schedule, rebuilt from the note and its fixing dates."""
    if not note.coupon_dates:
        return payoff_of(note)
    every = np.array(dates, "datetime64[D]")
    # A typed date only ever moves forward, and over days on which nothing is fixed.
    coupons = every[np.searchsorted(every, np.array(note.coupon_dates, "datetime64[D]"))]
    observations = coupons[_observed_months(note)]
    for alone in np.setdiff1d(every, coupons):
        observations[np.abs(observations - alone).argmin()] = alone
    return _in_order(note, observations, coupons)[0]


def _observed_months(note: Note) -> Ints:
    """Which of a monthly note's coupons belong to the months of its observations."""
    return np.array(note.offsets) // note.period.month - 1


def _set_dates(note: Note, business_days: Days) -> tuple[Days, Days]:
    """The observations and the monthly coupons' fixings: as typed, or else by the note's rule."""

    def by_rule(offsets: Sequence[int]) -> Days:
        nominal = anniversaries(np.array([note.strike_date], "datetime64[D]"), note.period, offsets)[0]
        return _days_at(business_days, rolled_rows(note, business_days, nominal), nominal)

    observations = _as_typed("dates", note.dates, business_days) if note.dates else by_rule(note.offsets)
    if note.monthly_barrier is None:
        return observations, observations[:0]
    if note.coupon_dates:
        return observations, _as_typed("coupon_dates", note.coupon_dates, business_days)
    coupons = by_rule(range(note.period.month, note.offsets[-1] + 1, note.period.month))
    coupons[_observed_months(note)] = observations
    return observations, coupons


def _as_typed(column: str, dates: Sequence[dt.date], business_days: Days) -> Days:
    """Typed dates, each on the first business day from it on. `roll` and `lead_days` are already in them."""
    typed = np.array(dates, "datetime64[D]")
    moved = _days_at(business_days, np.searchsorted(business_days, typed), typed)
    if (met := np.flatnonzero(moved[1:] == moved[:-1])).size:
        raise InputError(
            f"{column}: {typed[met[0]]} is no trading day and moves to {moved[met[0]]}, where "
            f"{typed[met[0] + 1]} is fixed too. Give each a trading day of its own."
        )
    return moved


def _paid(dates: Days, lag: int, holidays: Days | None, business_days: Days) -> Days:
    """The `lag`th bank day after each date. Business days stand in if the banks' `holidays` are unknown."""
    if not lag:
        return dates
    if holidays is None:
        return _days_at(business_days, np.searchsorted(business_days, dates, side="right") + lag - 1, dates)
    return np.busday_offset(dates, lag, roll="backward", holidays=holidays)


def _postponed(dates: Days, halts: Days, traded: Days) -> Days:
    """The dates, with each that falls on a halt moved to the next day on which all underlyings traded."""
    halted, moved = np.isin(dates, halts), dates.copy()
    moved[halted] = _days_at(traded, np.searchsorted(traded, dates[halted]), dates[halted])
    return moved


def _in_order(note: Note, observations: Days, coupons: Days) -> tuple[Payoff, Days]:
    """The payoff, and the date of each of its fixings."""
    sides = (
        np.sign((coupons[_observed_months(note)] - observations).astype(int)).tolist() if coupons.size else []
    )
    if sides and sides[-1] > 0:
        raise InputError(
            f"coupon_dates end on {coupons[-1]}, after the last observation on {observations[-1]}. Mend "
            "them, or give the observations in dates."
        )
    payoff = payoff_of(note, sides)
    dates = np.array(
        [
            coupons[fixing.offset // note.period.month - 1]
            if fixing.observation is None
            else observations[fixing.observation]
            for fixing in payoff.fixings
        ]
    )
    for earlier, later in pairwise([note.strike_date, *dates.tolist()]):
        if later <= earlier:
            raise InputError(
                f"the fixing dates {earlier} and {later} are not in rising order, once holidays have moved "
                "them. Check period, lead_days and the typed dates, and look for a gap in the price history."
            )
    return payoff, dates


def _averaged(note: Note, traded: Sequence[Days], dates: Days) -> tuple[Days, ...]:
    """For each underlying, the days of an averaged last fixing: the last on which they all traded."""
    if note.average == 1:
        return ()
    days = common_days(traded)
    window = days[days <= dates[-1]][-note.average :]
    previous = dates[-2] if len(dates) > 1 else np.datetime64(note.strike_date)
    if len(window) < note.average or window[0] <= previous:
        raise InputError(
            f"average: {note.average} closes up to {dates[-1]} reach back to the fixing of {previous}. "
            "Check average and the dates."
        )
    return (window,) * len(traded)


def _days_at(days: Days, rows: Ints, wanted: Days) -> Days:
    """`days[rows]`, refused if one is out of range or far from the date that was `wanted`."""
    if (rows < 0).any():
        raise InputError(f"roll and lead_days move {wanted[0]} to the strike date or before it. Mend them.")
    found = np.append(days, np.datetime64("9999-12-31"))[np.minimum(rows, len(days))]
    if (far := np.abs(found - wanted) > _ROOM_TO_ROLL).any():
        raise InputError(
            f"the underlyings have no close in common within {_ROOM_TO_ROLL.days} days of "
            f"{wanted[far][0]}. Fill that gap in the price history, or check the calendars."
        )
    return found
