"""Listed expiries, and which future and which puts a hedge holds on each day. Calendars alone decide."""

import numpy as np

from scenarios.support.arrays import DAY, MONTH, Bools, Days

_ROLL_DAYS = 7  # a future is rolled this long before it expires
_QUARTERLY_FROM = 150  # days: puts of a shorter tenor have monthly expiries


def listed_expiries(first: np.datetime64, last: np.datetime64, quarterly: bool) -> Days:
    """The expiries after `first`, up to some months after `last`. Every underlying has the same rule.

    Contracts expire on the third Friday of each month, or if `quarterly` of each quarter's last month.
    """
    months = first.astype("datetime64[M]") + np.arange((last - first).astype(int) // 28 + 8) * MONTH
    months = months[months.astype(int) % 3 == 2] if quarterly else months
    fridays = np.busday_offset(months.astype("datetime64[D]"), 2, roll="forward", weekmask="Fri")
    return fridays[fridays > first]


def futures_held(days: Days, is_open: Bools) -> Days:
    """The expiry of the quarterly future that is held after each close, by (day, underlying)."""
    listed = listed_expiries(days[0], days[-1], quarterly=True)
    front = listed[np.searchsorted(listed, days + _ROLL_DAYS * DAY, side="right")]
    last_open_rows = np.maximum.accumulate(np.arange(len(days))[:, None] * is_open, axis=0)
    return front[last_open_rows]


def puts_held(days: Days, is_open: Bools, tenor: int, roll: float, maturity: np.datetime64) -> Days:
    """The expiry of the put of `tenor` days that is held after each day's close.

    That is the listed expiry nearest the tenor, but none later than the first that outlasts the note. The put
    is replaced once no more than `roll` of the tenor is left, if there is another by then.
    """
    listed = listed_expiries(days[0], days[-1] + tenor * DAY, quarterly=tenor >= _QUARTERLY_FROM)
    expiries = np.empty(len(days), "datetime64[D]")
    row, held = 0, days[0]
    while row < len(days):
        later = listed[listed > days[row]]
        later = later[: np.searchsorted(later, maturity) + 1]
        expiries[row:] = held = max(held, later[np.abs(later - days[row] - tenor * DAY).argmin()])
        # Once the put outlasts the note, only its expiry is a reason to replace it.
        is_due = is_open & ((held - days).astype(int) <= (roll * tenor if held < maturity else 0))
        row += 1 + int(np.append(is_due[row + 1 :], True).argmax())  # the next day that is due, or the end
    return expiries
