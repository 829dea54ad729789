"""Events on ex-dates: dividends, each of which takes a fixed fraction of the price, and splits."""

import datetime as dt
import math
from collections.abc import Iterable, Mapping

import numpy as np

from scenarios.support.arrays import Floats
from scenarios.support.dates import as_date
from scenarios.support.errors import InputError

ByDate = tuple[tuple[dt.date, float], ...]
ByDateInput = Mapping[dt.date, float] | Mapping[str, float] | Iterable[tuple[dt.date, float]]

_LARGEST_FRACTION = 0.9


def dated_amounts(given: ByDateInput) -> ByDate:
    """Dividends by ex-date, checked and in order."""
    amounts = _by_date("dividends", given)
    for date, amount in amounts:
        if not 0 <= amount < math.inf:
            raise InputError(f"dividends.{date} = {amount:g} is not an amount. Give zero or more.")
    return amounts


def dated_splits(given: ByDateInput) -> ByDate:
    """New shares for one old, by ex-date, checked and in order."""
    splits = _by_date("splits", given)
    for date, ratio in splits:
        if not 0.001 <= ratio <= 1000 or ratio == 1:
            raise InputError(
                f"splits.{date} = {ratio:g} is not a split. Give the new shares for one old, from 0.001 to "
                "1000 and other than 1."
            )
    return splits


def _by_date(key: str, given: ByDateInput) -> ByDate:
    if isinstance(given, str | int | float):
        raise InputError(f"{key}: {given!r} has no dates. Give numbers by ex-date, like {{'2026-12-29': 5}}.")
    numbers: dict[dt.date, float] = {}
    for day, number in given.items() if hasattr(given, "items") else given:
        if (date := as_date(key, day)) in numbers:
            raise InputError(f"{key}.{date} is given twice. Give it once.")
        numbers[date] = float(number)
    return tuple(sorted(numbers.items()))


def fractions(dividends: ByDate, forwards: Floats) -> Floats:
    """The fraction of the price that each dividend takes: its amount over the forward just before.

    `forwards` are to the ex-dates, with none of these dividends taken out.
    """
    taken, left = np.empty(len(dividends)), 1.0
    for i, ((date, amount), forward) in enumerate(zip(dividends, forwards, strict=True)):
        taken[i] = amount / (forward * left)
        if taken[i] > _LARGEST_FRACTION:
            raise InputError(
                f"dividends.{date} = {amount:g} would take {taken[i]:.0%} of the forward, "
                f"{forward * left:.6g}. Give amounts in the spot's units."
            )
        left *= 1 - taken[i]
    return taken
