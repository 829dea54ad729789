"""Hints for reading a vol file: whose vols are wanted, and the keys that the user gave."""

import datetime as dt
from dataclasses import dataclass
from typing import Literal

from scenarios.market.calendars import Calendar
from scenarios.support.errors import InputError
from storage.readers.tabular.dates import ORDER_FLAGS
from storage.readers.tabular.text import quoted

_CHOICES = {
    "strike_unit": ("price", "moneyness", "forward"),
    "vol_unit": ("percent", "decimal"),
    "expiry_unit": ("years", "months", "days"),
    "expiries": ("down", "across"),
}
KEYS = (*_CHOICES, "day_first", "sheet")


@dataclass(frozen=True)
class Subject:
    """The underlying whose vols are wanted, and the day, as far as the caller knows them."""

    name: str | None = None
    spot: float | None = None
    date: dt.date | None = None
    calendar: Calendar | None = None
    days_in_year: int = 365


@dataclass(frozen=True)
class Hints:
    """Settings for what a file may leave open. Each of `KEYS` is a key of the market file's surface table.

    `caller` decides which remedies a message may name: a file of daily surfaces has no table of keys.
    """

    strike_unit: str | None = None
    vol_unit: str | None = None
    expiry_unit: str | None = None
    expiries: str | None = None
    day_first: bool | None = None
    sheet: str | None = None
    caller: Literal["market", "function", "daily"] = "daily"

    def __post_init__(self) -> None:
        for key, choices in _CHOICES.items():
            if (value := getattr(self, key)) not in (None, *choices):
                raise InputError(f"{key} = {quoted(value)} is not known. Give {' or '.join(choices)}.")

    def remedy(self, edit: str, key: str, *values: str) -> str:
        """The ways to settle an open point: an `edit` of the file, and the key if the caller takes keys."""
        first, *others = (f'"{value}"' for value in values)
        rest = "".join(f" or {value}" for value in others)
        table = f'surface = {{ file = "...", {key} = {first} }}'
        return {
            "market": f"{edit}, or say which in the market file: {table}{rest and ','}{rest}.",
            "function": f"{edit}, or give {key}={first}{rest}.",
            "daily": f"{edit}.",
        }[self.caller]

    @property
    def order_option(self) -> str:
        """The way in which the user gives the order of day and month."""
        return {
            "market": "day_first = true or false in the surface table",
            "function": "day_first=True or False",
            "daily": ORDER_FLAGS,
        }[self.caller]
