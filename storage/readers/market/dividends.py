"""A file of dividends: an ex-date and an amount a row."""

import datetime as dt
import re

from scenarios.support.errors import InputError, located, warn
from storage.readers.tabular.cells import Row, Table, keyword_of, text_of
from storage.readers.tabular.columns import Column
from storage.readers.tabular.dates import is_date, is_date_or_serial, is_serial
from storage.readers.tabular.numbers import decimal_mark, is_missing, is_number, is_percent, parse_number
from storage.readers.tabular.tables import read_tables
from storage.readers.tabular.text import FilePath, quoted

_EX_DATE = re.compile(r"ex(?:div(?:idend)?|eff)?(?:date|day)?|배당락(?:일자?)?")
_OTHER_DATE = re.compile(r"pay|record|declar|announce|지급|기준")
_AMOUNT = re.compile(
    r"(?:gross|cash|net)?(?:amount|div(?:idends?)?|dps|points)\w{0,8}|(?:주당)?배당(?:금액?)?"
)


def read_dividends(path: FilePath, day_first: bool | None = None) -> list[tuple[dt.date, float]]:
    """Amounts by ex-date. Headings may be left out where there are just the two columns."""
    table = next((table for table in read_tables(path) if any(map(_is_entry, table.rows))), None)
    if table is None:
        raise InputError(f"{path} has no dividends. Give an ex-date and an amount a row: 2026-12-29,4.66.")
    start = next(at for at, row in enumerate(table.rows) if _is_entry(row))
    first = table.rows[start]
    while start and _is_flawed_entry(table.rows[start - 1], first):
        start -= 1
    header, body = table.rows[start - 1] if start else Row(0, []), table.rows[start:]
    dates, amounts = _columns(table, header, first)
    body = [row for row in body if is_date_or_serial(row.cell(dates)) or is_number(row.cell(amounts))]
    body = [row for row in body if not re.fullmatch("total|sum|합계", keyword_of(row.cell(dates)))]
    days = Column.of(table, body, dates).dates(day_first, 'dividends = { file = "...", day_first = true }')
    mark = decimal_mark([row.cell(amounts) for row in body], table.delimiter)
    totals: dict[dt.date, float] = {}
    for day, row in zip(days, body, strict=True):
        with located(table.place(row)):
            cell = row.cell(amounts)
            if is_missing(cell) or is_percent(cell) or (amount := parse_number(cell, mark)) < 0:
                raise InputError(f"{quoted(text_of(cell))} is not an amount. Give it in the spot's units.")
            if any(map(is_number, row.cells[max(len(header.cells), len(body[0].cells)) :])):
                raise InputError("has more cells than the rows above. Put a number with a comma in quotes.")
        if day in totals:
            warn(f"{table.place(row)}: {day} has more than one dividend, and they are added.")
        totals[day] = totals.get(day, 0.0) + amount
    return list(totals.items())


def _is_entry(row: Row) -> bool:
    """Whether a row has a date and, in another cell, a number."""
    days = [at for at, cell in enumerate(row.cells) if is_date_or_serial(cell)]
    return bool(days) and any(is_number(cell) for at, cell in enumerate(row.cells) if at != days[0])


def _is_flawed_entry(row: Row, entry: Row) -> bool:
    """Whether a row above the first sound entry is one too, with a flaw in its date or its amount."""
    pairs = list(zip(row.cells, entry.cells, strict=False))
    return len(row.cells) >= len(entry.cells) and any(
        kind(a) and kind(b) for a, b in pairs for kind in (is_date_or_serial, is_number)
    )


def _columns(table: Table, header: Row, first: Row) -> tuple[int, int]:
    """The indices of the column of ex-dates and of the column of amounts."""
    headings = [keyword_of(header.cell(column)) for column in range(len(first.cells))]
    dated = [at for at, cell in enumerate(first.cells) if is_date(cell)]
    dated = dated or [at for at, cell in enumerate(first.cells) if is_serial(cell)][:1]
    dates = [at for at, heading in enumerate(headings) if _EX_DATE.fullmatch(heading)]
    dates = dates or [at for at in dated if not _OTHER_DATE.search(headings[at])]
    numbers = [at for at, cell in enumerate(first.cells) if is_number(cell) and at not in (*dates, *dated)]
    amounts = [at for at in numbers if _AMOUNT.fullmatch(headings[at])] or numbers
    if len(dates) != 1 or len(amounts) != 1 or re.search("yield|수익률", headings[amounts[0]]):
        raise InputError(
            f"{table.place(first)} does not show which is the ex-date and which the amount. Head one column "
            "ex_date and one amount."
        )
    return dates[0], amounts[0]
