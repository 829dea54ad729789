"""Checks on typed dates against the period or the months by which the coupon accrues."""

from dataclasses import replace

import numpy as np

from engines.notes.checks.findings import Findings
from engines.notes.schedule import anniversaries
from engines.notes.terms import MAX_YEARS, Note, Period
from scenarios.support.arrays import DAY
from scenarios.support.errors import InputError

# Holidays and lead days may move an observation this far from its period's anniversary.
_DAYS_FROM_PERIOD = 15
# Dates that follow no period show their months if each is this near to a monthly anniversary.
_DAYS_FROM_MONTH = 10


def with_months(note: Note, findings: Findings) -> Note:
    """The note, with the months by which its coupon accrues if its `dates` do not follow its period."""
    if not note.dates:
        return note
    struck, given = np.array([note.strike_date], "datetime64[D]"), np.array(note.dates, "datetime64[D]")
    apart = np.abs(given - anniversaries(struck, note.period, note.offsets)[0]).astype(int)
    # Dates 180 days apart drift from the half-years' anniversaries, but earn the same coupons.
    in_months_of_30 = struck + np.array(note.offsets) * (30 // note.period.month) * DAY
    if min(apart.max(), np.abs(given - in_months_of_30).astype(int).max()) <= _DAYS_FROM_PERIOD:
        return note
    if note.months:
        findings.add(
            "months and dates",
            note,
            f"{given[apart.argmax()]} in dates is not {note.months[apart.argmax()]} months after the strike "
            "date, as months has it. It is observed by dates, and the coupon accrues by months. Check both.",
        )
        return note
    monthly = anniversaries(struck, Period(1), range(12 * (MAX_YEARS + 1)))
    distances = np.abs(given[:, None] - monthly).astype(int)
    months = distances.argmin(axis=1)
    doubtful = (distances.min(axis=1) > _DAYS_FROM_MONTH) | (np.diff(months, prepend=0) < 1)
    if doubtful.any():
        date = given[doubtful][0]
        raise InputError(
            f"{note.place}: dates are not about {note.period} apart, and {date} is "
            f"{(date - struck[0]).astype(int) / 30.44:.1f} months after the strike date, so its coupon "
            "is in doubt. Give months, like 3/4/5/12, or the right period."
        )
    if not np.array_equal(months * note.period.month, note.offsets):
        findings.add(
            "uneven dates",
            note,
            f"dates are not about {note.period} apart, so the coupon accrues by their months, "
            f"{'/'.join(map(str, months))}. Give months or period to confirm that.",
        )
    return replace(note, period=Period(), months=tuple(months.tolist()))
