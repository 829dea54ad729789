"""Expiries that are written as contract months, such as 2712 or Dec-27, and the days on which they fall."""

import datetime as dt
import re

import numpy as np

from scenarios.market.calendars import Calendar
from scenarios.support.errors import InputError, InputNotice, some, warn
from storage.readers.tabular.cells import Cell, text_of
from storage.readers.tabular.columns import Column
from storage.readers.tabular.numbers import is_number
from storage.readers.tabular.text import plain, quoted
from storage.readers.tabular.unused import contract_month

# By exchange, the week and weekday on which monthly options expire. On a holiday they expire earlier.
_EXPIRY_DAYS = {
    "XKRX": (2, "Thu"),
    "XTKS": (2, "Fri"),
    **dict.fromkeys(("XNYS", "XNAS", "XCBF", "XEUR", "XETR", "XFRA", "XLON", "XPAR", "XSWX"), (3, "Fri")),
}
_HONG_KONG = "XHKG"  # where they expire on the month's last trading day but one
_YEARS_LISTED = range(-2, 13)  # from the year of the quotes: a stale file's first, and the longest contract


def month_of(cell: Cell, year: int | None) -> tuple[int, int] | None:
    """The year and month that a cell names, if such a contract could be quoted in `year`."""
    text = plain(text_of(cell)).lower()
    if year and re.fullmatch(r"[fghjkmnquvxz]\d", text):  # Z7 is the next year that ends in 7
        text = f"{text[0]}{year + (int(text[1]) - year) % 10}"
    elif re.fullmatch(r"(?:20)?\d\d[.,]1", text):  # a spreadsheet's October, or January: see `expiries_of`
        text += "0"
    elif spelled := re.fullmatch(r"(20\d)[., ]?(\d{3})(?:\.0)?|(\d{4})\.0", text):  # formatted as a number
        text = "".join(spelled.groups(""))
    elif unpadded := re.fullmatch(r"(20\d\d)[-/.](\d)", text):
        text = f"{unpadded[1]}0{unpadded[2]}"
    month = contract_month(text.replace(",", "."))
    if month and (month[0] - year in _YEARS_LISTED if year else month[0] >= 2020 or not is_number(cell)):
        return month
    return None


def holds_months(column: Column, year: int | None) -> bool:
    """Whether half or more of a column's different cells are contract months."""
    cells = set(column.cells)
    return 2 * sum(bool(month_of(cell, year)) for cell in cells) >= len(cells) > 0


def expiries_of(column: Column, years: list[int | None], calendar: Calendar | None) -> list[dt.date]:
    """The day on which each cell's contract month expires. `years` are those in which each was quoted."""
    days = {}
    for cell, year in dict.fromkeys(zip(column.cells, years, strict=True)):
        text, month = text_of(cell), month_of(cell, year)
        fault = f"{column.place(column.cells.index(cell))}: {quoted(text)} under {quoted(column.heading)}"
        if not month:
            raise InputError(f"{fault} stands among contract months, and is none. Write expiry dates.")
        if re.fullmatch(r"\d+[.,]1", text):
            raise InputError(f"{fault} may be January or October. Write expiry dates, like 2027-12-09.")
        if not calendar or calendar.name not in (*_EXPIRY_DAYS, _HONG_KONG):
            exchanges = ", or give the underlying its calendar: XKRX, XHKG, XTKS, XNYS or XEUR"
            raise InputError(
                f"{fault} is a contract month, {month[0]}-{month[1]:02}, whose last day depends on the "
                f"exchange. Write expiry dates, like 2027-12-09{exchanges if calendar else ''}."
            )
        days[cell, year] = _expiry(*month, calendar)
    taken = some(list(dict.fromkeys(f"{text_of(cell)} on {day}" for (cell, _), day in days.items())))
    warn(
        f"{column.source} has contract months, taken to expire by the exchange's rule: {taken}.", InputNotice
    )
    return [days[key] for key in zip(column.cells, years, strict=True)]


def _expiry(year: int, month: int, calendar: Calendar) -> dt.date:
    first = dt.date(year, month, 1)
    if calendar.name == _HONG_KONG:
        last = (first + dt.timedelta(31)).replace(day=1) - dt.timedelta(1)
        return calendar.closes(first, last)[-2].item()
    week, weekday = _EXPIRY_DAYS[calendar.name]
    due = np.busday_offset(first, week - 1, roll="forward", weekmask=weekday).astype(dt.date)
    return calendar.closes(first - dt.timedelta(7), due)[-1].item()
