"""From a file's rows to a sound series: one close a day, and only on days that had one.

Some vendors fill the days without trading, with 0 or with the last close. Such filling is left out.
"""

import datetime as dt
from collections.abc import Sequence

import numpy as np

from scenarios.market.calendars import Calendar
from scenarios.market.history import History
from scenarios.market.splits import split_advice
from scenarios.support.arrays import Bools, Days, Floats
from scenarios.support.errors import InputError, warn
from storage.readers.prices.halts import halted_rows
from storage.readers.prices.layouts import Series
from storage.readers.tabular.series import CLOSES, first_jump, merged, warn_of_gaps

# Exchanges whose holidays are looked for among repeated closes, and the span known for all of them.
_EXCHANGES = ("XKRX", "XHKG", "XNYS", "XEUR", "XTKS")
_KNOWN_SPAN = np.array(["1998-01-01", "2049-12-01"], "datetime64[D]")
# Those exchanges close on at least 2% of weekdays; an index repeats by chance on far fewer.
_REPEATS_BY_CHANCE = 0.015


def closes_of(parts: Sequence[Series]) -> tuple[Days, Floats, Days]:
    """One underlying's rising days and its closes, from all the files that have it, and its halted days."""
    sound, halts = zip(*map(_sound_rows, parts), strict=True)
    days, closes = merged(sound)
    halted = np.unique(np.concatenate(halts))
    traded = ~np.isin(days, halted)
    warn_of_gaps(", ".join(dict.fromkeys(part.source for part in parts)), parts[0].name, days[traded], CLOSES)
    return days[traded], closes[traded], halted


def warn_of_splits(history: History) -> None:
    """Point out each underlying's first jump, with the split that would explain it."""
    for name, closes in history.closes.items():
        if found := first_jump(history.days[name], closes, CLOSES):
            at, jump = found
            advice = split_advice(history.days[name][at], closes[at - 1] / closes[at])
            warn(f"{history.source}: {name} {jump}. {advice} Else look for a slip or a change of units.")


def _sound_rows(part: Series) -> tuple[Series, Days]:
    """The series without a vendor's filling, and the days on which trading was halted."""
    part = _without_zero_filling(part)
    halted = halted_rows(part)
    if (early := _not_yet_closed(part) & ~halted).any():
        warn(
            f"{part.source}, row {part.rows[early][0]}: {part.name} is 0 on its newest day, "
            f"{part.days[early][0]}, which is left out. If it has closed since, fill that in."
        )
        part, halted = part.kept(~early), halted[~early]
    if (bad := (part.values <= 0) & ~halted).any():
        raise InputError(
            f"{part.source}, row {part.rows[bad][0]}: {part.name} is {part.values[bad][0]:g} on "
            f"{part.days[bad][0]}. A close is above zero: mend it, or clear the cell."
        )
    kept = _without_filling(part.kept(part.values > 0))
    return kept, part.days[halted & (np.isin(part.days, kept.days) | (part.values == 0))]


def _not_yet_closed(part: Series) -> Bools:
    """Which rows are a 0 on the newest day, as a screen shows for a market that is still to close."""
    return (part.values == 0) & (part.days == part.days.max()) & (part.values > 0).any()


def _without_zero_filling(part: Series) -> Series:
    """Drop zeros that stand for no close: at weekends, and on weekdays if all are one exchange's holidays."""
    zero = part.values == 0
    if zero.all() or not zero.any():
        return part
    weekday = np.is_busday(part.days)
    filled = zero & ~weekday
    kinds = ["weekends"] if filled.any() else []
    zero &= filled | ~_not_yet_closed(part)
    days = np.sort(part.days[zero & weekday])
    if days.size and _KNOWN_SPAN[0] <= days[0] and days[-1] <= _KNOWN_SPAN[1]:
        for exchange in _EXCHANGES:
            if not np.isin(days, Calendar(exchange).closes(days[0].item(), days[-1].item())).any():
                filled, kinds = zero, [*kinds, f"holidays of {exchange}"]
                break
    if kinds:
        when = " and ".join(kinds)
        warn(f"{part.source}: {part.name} is 0 on {when}; those {filled.sum()} days are left out.")
    return part.kept(~filled)


def _without_filling(part: Series) -> Series:
    """Drop the days on which a vendor has only carried the last close forward."""
    days, closes = merged([part])
    repeated = np.append(False, closes[1:] == closes[:-1])
    weekends = _filled_weekends(days, repeated)
    exchange, holidays = _filled_holidays(days, repeated)
    kinds = [f"{weekends.sum()} weekend days"] if weekends.any() else []
    kinds += [f"{holidays.sum()} holidays of {exchange}"] if holidays.any() else []
    if kinds:
        warn(
            f"{part.source}: {part.name} repeats its last close on {' and '.join(kinds)}; they are left out."
        )
    if weekends.any() and not holidays.any() and (others := repeated & np.is_busday(days)).any():
        warn(
            f"{part.source}: {part.name} also repeats on {others.sum()} weekdays, such as {days[others][0]}, "
            "which count as closes. Clear those that were holidays."
        )
    return part.kept(~np.isin(part.days, days[weekends | holidays]))


def _filled_weekends(days: Days, repeated: Bools) -> Bools:
    """Which rows are filled weekends: nine in ten weekend closes must repeat the one before.

    Sundays are judged where there are any, since some markets once traded on Saturdays.
    """
    weekday = np.is_busday(days)
    telling = np.is_busday(days, weekmask="Sun")
    telling = (telling if telling[1:].any() else ~weekday)[1:]
    if not telling.any() or not weekday.any() or repeated[1:][telling].mean() < 0.9:
        return np.zeros_like(repeated)
    if repeated[weekday].mean() > 0.75:  # a series that hardly moves shows nothing by standing still
        return np.zeros_like(repeated)
    return ~weekday & (repeated | (np.cumsum(weekday) == 0))


def _filled_holidays(days: Days, repeated: Bools) -> tuple[str, Bools]:
    """The exchange on most of whose holidays the series has rows that repeat, and those rows.

    An unchanged close on any other day is real, as it often is for a share with a coarse tick.
    """
    best = "", np.zeros_like(repeated)
    known = np.is_busday(days) & (days >= _KNOWN_SPAN[0]) & (days <= _KNOWN_SPAN[1])
    known[0] = False
    if repeated[known].sum() < 2 or not _REPEATS_BY_CHANCE < repeated[known].mean() < 0.4:
        return best
    first: dt.date = days[known][0].item()
    for exchange in _EXCHANGES:
        closed = known & ~np.isin(days, Calendar(exchange).closes(first, days[known][-1].item()))
        filled = closed & repeated
        if filled.sum() > max(best[1].sum(), closed.sum() / 2, 1):
            best = exchange, filled
    return best
