"""Dates as vendors and spreadsheets write them. The order of day and month is decided for a whole column."""

import datetime as dt
import re
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from statistics import median

from scenarios.support.errors import InputError, located
from storage.readers.tabular.cells import Cell, Number1904, text_of, uncalculated
from storage.readers.tabular.text import plain, quoted

ORDER_FLAGS = "--day-first or --month-first"
_ORDERS = ("dmy", "mdy", "ymd")
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, 9)
}
_EXCEL_EPOCH, _EPOCH_1904 = dt.date(1899, 12, 30), dt.date(1904, 1, 1)
# The year before the first of each era: Japan's three latest, and Taiwan's.
_ERAS = {
    "昭和": 1925,
    "s": 1925,
    "平成": 1988,
    "h": 1988,
    "令和": 2018,
    "r": 2018,
    "民國": 1911,
    "民国": 1911,
}
_ERA_YEAR = re.compile(rf"(?:中華)?({'|'.join(_ERAS)})\.? *(\d{{1,3}}|元)(?= *[-/.年])")
_TAIWANESE = re.compile(r"1[0-3]\d(?:/\d\d?/\d\d?|年\d\d?月\d\d?日)")
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_TIME = re.compile(
    r"(?:t|,? +)(?:(?:오[전후]|午[前後]|[上下]午) *)?\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? *(?:[ap]m)? *"
    r"(?:[a-z]{1,4})? *(?:[+-]\d\d?(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(
    r"\(?\b(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b[.,)]*"
    r"|\([월화수목금토일]\)|[월화수목금토일]요일"
    r"|\([月火水木金土日一二三四五六]\)|\(?(?:[月火水木金土日]曜日?|(?:星期|[周週])[一二三四五六日天])\)?"
)
_EAST_ASIAN = re.compile(r"(\d{4}|\d\d) *[년年] *(\d\d?) *[월月] *(\d\d?) *[일日号號]?")
_NUMERIC = re.compile(r"(\d{1,4}) *([-/. ]) *(\d\d?) *\2 *(\d{1,4})\.?")
_DAY_MONTH = re.compile(r"(?P<d>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<m>[a-z]{3,9})[-/., ]*(?P<y>\d{4}|\d\d)")
_MONTH_DAY = re.compile(r"(?P<m>[a-z]{3,9})[-/. ]*(?P<d>\d\d?)(?:st|nd|rd|th)?[-/., ]+(?P<y>\d{4}|\d\d)")
_YEAR_MONTH = re.compile(r"(?P<y>\d{4})[-/. ]*(?P<m>[a-z]{3,9})[-/. ]*(?P<d>\d\d?)")

Readings = dict[str, dt.date]  # a cell's date under each of _ORDERS in which it is valid


def parse_date(text: str | dt.date, day_first: bool | None = None) -> dt.date:
    """One date, such as a flag's: `2026-08-06`, `20260806`, `2026.8.6`, `6 Aug 2026`."""
    if isinstance(text, dt.date):
        return text.date() if isinstance(text, dt.datetime) else text
    if not is_date(text):
        raise InputError(_not_a_date(text))
    readings = sorted(set(_readings(text).values()))
    if len(readings) > 1 and day_first is None:
        raise InputError(f"{quoted(text)} may be {readings[0]} or {readings[1]}. Write it in that form.")
    return parse_dates([text], lambda _: "the date", day_first)[0]


def optional_date(name: str, date: str | dt.date | None, day_first: bool | None = None) -> dt.date | None:
    """The date of the flag or argument `name`, which an error then names; None if it was not given."""
    with located(name):
        return parse_date(date, day_first) if date else None


def is_date(cell: Cell) -> bool:
    """Whether a cell is a date in some order. Excel's serial numbers are not, since prices look the same."""
    return bool(_readings(cell))


def is_serial(cell: Cell) -> bool:
    """Whether a cell can be Excel's count of days for a date from 1927 to 2119."""
    return bool(re.fullmatch(r"[1-7]\d{4}(?:[.,]\d+)?", text_of(cell)))


def is_date_or_serial(cell: Cell) -> bool:
    """Whether a cell can be read as a date, in a place where a date is expected."""
    return is_date(cell) or is_serial(cell)


def date_of_serial(cell: Cell) -> dt.date:
    """The date of a cell that `is_serial`."""
    epoch = _EPOCH_1904 if isinstance(cell, Number1904) else _EXCEL_EPOCH
    return epoch + dt.timedelta(int(text_of(cell)[:5]))


def unix_time(cell: Cell) -> dt.datetime | None:
    """The moment of a cell that counts seconds from 1970, or milli-, micro- or nanoseconds: 1979 to 2096.

    Text such as `1.78597E+12` is none, since the spreadsheet that wrote it dropped the day.
    """
    if isinstance(cell, float) or re.fullmatch(r"\d{9,19}(?:\.\d*)?", text_of(cell)):
        for per_second in (1, 1e3, 1e6, 1e9):
            if 3e8 <= (seconds := float(text_of(cell)) / per_second) < 4e9:
                return dt.datetime.fromtimestamp(round(seconds), dt.UTC)
    return None


def parse_dates(
    cells: Sequence[Cell],
    place: Callable[[int], str],
    day_first: bool | None = None,
    daily: bool = False,
    option: str = ORDER_FLAGS,
) -> list[dt.date]:
    """A column of dates. `place(i)` names cell i in errors, and a time of day is dropped.

    `day_first` counts only where the column leaves the order open, and `option` is how the user gives it.
    `daily` says that the dates are a series, whose spacing can tell 24/01/02 (year first) from 24 January.
    """
    if any(isinstance(cell, str) and _TAIWANESE.fullmatch(cell) for cell in set(cells)):
        # Beside 100/01/03, which is in 2011, 99/12/31 is in 2010.
        cells = [f"民國{cell}" if re.match(r"\d\d[/年]", str(cell)) else cell for cell in cells]
    readings = {cell: _readings(cell) or _serial(cell) for cell in dict.fromkeys(cells)}

    def fault(cell: Cell, message: str) -> InputError:
        return InputError(f"{place(cells.index(cell))}: {message}")

    orders = _possible_orders(readings, fault)
    if text_cell := _left_unconverted(readings):
        raise fault(
            text_cell,
            f"{quoted(text_cell)} is text among real dates, so Excel may have swapped the days and months of "
            "the others. Import the dates again, or use the original file.",
        )
    if daily and "ymd" in orders:
        orders = [o for o in orders if _is_daily([dates[o] for dates in readings.values()])] or orders
    if day_first is not None and (stated := "dmy" if day_first else "mdy") in orders:
        orders = [stated]
    for cell, dates in readings.items() if len(orders) > 1 else ():
        if len(candidates := {dates[order] for order in orders}) > 1:
            raise fault(
                cell,
                f"{quoted(cell)} may be {' or '.join(map(str, sorted(candidates)))}, and no other date shows "
                f"which. Give {option}, or write it in that form.",
            )
    return [readings[cell][orders[0]] for cell in cells]


def _possible_orders(
    readings: Mapping[Cell, Readings], fault: Callable[[Cell, str], InputError]
) -> list[str]:
    """The orders of day, month and year in which every cell is a date."""
    orders, deciding_cell = list(_ORDERS), None
    for cell, dates in readings.items():
        if not dates:
            raise fault(cell, _not_a_date(cell))
        if not (remaining := [order for order in orders if order in dates]):
            raise fault(
                cell,
                f"{quoted(cell)} has its day and month in another order than {quoted(deciding_cell)}. Write "
                "them all like 2026-08-06.",
            )
        if remaining != orders:
            orders, deciding_cell = remaining, cell
    return orders


def _not_a_date(cell: Cell) -> str:
    if str(cell).startswith("="):
        return uncalculated(cell)
    return f"{quoted(text_of(cell))} is not a date. Write one like 2026-08-06."


def _is_daily(dates: Sequence[dt.date]) -> bool:
    """Whether there are three dates or more, typically at most a week apart."""
    distinct = sorted(set(dates))
    return len(distinct) > 2 and median((b - a).days for a, b in pairwise(distinct)) <= 7


def _left_unconverted(readings: Mapping[Cell, Readings]) -> Cell | None:
    """The first date left as text, if the column looks half converted.

    Excel set to the other order swaps the dates that it can, and leaves those after the 12th as text.
    """
    converted = [cell for cell in readings if isinstance(cell, dt.date)]
    texts = [cell for cell, dates in readings.items() if len(dates) < len(_ORDERS)]
    swappable = all(date.day <= 12 for date in converted) and any(d.day != d.month for d in converted)
    return texts[0] if texts and swappable and all(len(readings[cell]) == 1 for cell in texts) else None


def _serial(cell: Cell) -> Readings:
    return dict.fromkeys(_ORDERS, date_of_serial(cell)) if is_serial(cell) else {}


def _readings(cell: Cell) -> Readings:
    """The date under each order in which the cell is one. A cell that shows its own order fits them all."""
    if isinstance(cell, dt.date):
        return dict.fromkeys(_ORDERS, cell)
    text = text_of(cell)
    if not 6 <= len(text) <= 60:
        return {}
    if _ISO.fullmatch(text):
        return _dated(*text.split("-"))
    text = _WEEKDAY.sub("", _TIME.sub("", plain(text).lower().removeprefix("'"))).strip()
    if era := _ERA_YEAR.match(text := "民國" + text if _TAIWANESE.fullmatch(text) else text):
        text = f"{_ERAS[era[1]] + int(era[2].replace('元', '1'))}{text[era.end() :]}"
    if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:\.0)?", text) or _EAST_ASIAN.fullmatch(text):
        return _dated(*match.groups())
    if match := _NUMERIC.fullmatch(text):
        return _numeric(*match.groups())
    match = _DAY_MONTH.fullmatch(text) or _MONTH_DAY.fullmatch(text) or _YEAR_MONTH.fullmatch(text)
    if match and match["m"] in _MONTHS:
        return _dated(match["y"], str(_MONTHS[match["m"]]), match["d"])
    return {}


def _numeric(first: str, separator: str, second: str, third: str) -> Readings:
    if len(first) == 4:
        return _dated(first, second, third)
    readings = _dated(third, second, first, ["dmy"]) | _dated(first, second, third, ["ymd"])
    if separator == "." and "dmy" in readings and len(third) == 4:
        return readings  # no country writes month.day.year
    return readings | _dated(third, first, second, ["mdy"])


def _dated(year: str, month: str, day: str, orders: Sequence[str] = _ORDERS) -> Readings:
    """One date as the reading under these orders, if it is valid. A two-digit year is from 1950 to 2049."""
    number = int(year)
    if len(year) == 2:
        number += 2000 if number < 50 else 1900
    try:
        return dict.fromkeys(orders, dt.date(number, int(month), int(day))) if 1800 <= number <= 2200 else {}
    except ValueError:
        return {}
