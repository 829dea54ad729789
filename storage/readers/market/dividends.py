"""A file of dividends: an ex-date and an amount a row."""

import datetime as dt
import re
from collections import defaultdict

from scenarios.support.errors import InputError, located, some, warn
from storage.readers.surfaces.columns import is_footer
from storage.readers.surfaces.tickers import check_titles, rows_of, ticker_of
from storage.readers.tabular.cells import Row, Table, keyword_of, text_of
from storage.readers.tabular.columns import Column
from storage.readers.tabular.dates import is_date, is_date_or_serial, is_serial
from storage.readers.tabular.numbers import decimal_mark, is_missing, is_number, is_percent, parse_number
from storage.readers.tabular.tables import read_tables
from storage.readers.tabular.text import FilePath, plain, quoted
from storage.readers.tabular.unused import contents_of, distinct

_EX_DATE = re.compile(r"ex(?:div(?:idend)?|eff)?(?:date|day)?|배당락(?:일자?)?")
_OTHER_DATE = re.compile(r"pay|record|declar|announce|지급|기준")
_AMOUNT = re.compile(
    r"(?:gross|cash|net)?(?:amount|div(?:idends?)?|dps|points)\w{0,8}|(?:주당)?배당(?:금액?)?"
)
_RELATIVE = re.compile(
    r"%|percent|pct|yield|yld|proportional|(?<![a-z])(?:bps?|ratio)(?![a-z])|배당[률율]|수익률"
)
_MINOR_UNIT = re.compile(r"GB[pX]|ZA[cC]|USc|(?<![A-Za-z])(?:[Pp]ence|[Cc]ents)")
_NOT_CASH = re.compile(r"split|stockdiv|bonus|spinoff|^rights|cancel|omitted|분할|주식배당|무상|취소")
# Labels in capitals that are no tickers.
_KINDS = re.compile(
    r"CASH|FINAL|INT|FIN|REG|SPEC|SPL|EST|ACT|CONF|FCST|PROJ|QTR|GROSS|NET|PAID|YES|NO|TRUE|FALSE"
)
_SAME_DIVIDEND = 7  # days
_LEAST_YIELD, _MOST_YIELD = 1e-4, 0.25  # a year. Even a token dividend is above the first.


def read_dividends(
    path: FilePath, day_first: bool | None, name: str, spot: float | None, currency: str | None
) -> list[tuple[dt.date, float]]:
    """An underlying's amounts by ex-date. Headings may be left out where there are just the two columns."""
    table = _table(path, name)
    start = next(at for at, row in enumerate(table.rows) if _is_entry(row))
    first = table.rows[start]
    while start and _is_flawed_entry(table.rows[start - 1], first):
        start -= 1
    header, body = table.rows[start - 1] if start else Row(0, []), table.rows[start:]
    dates, amounts = _columns(table, header, first, name)
    if unit := _MINOR_UNIT.search(text_of(header.cell(amounts))):
        warn(
            f"{table.place(header)}: amounts in {unit[0]} are not converted. Give the spot in that unit "
            "too, and head them amount."
        )
    body = _without_footers(body, dates, amounts)
    if ticker_of(header.cell(amounts)) == ticker_of(name):  # other underlyings have other dates
        body = [row for row in body if row.cell(amounts) != ""]

    def unused() -> list[Column]:
        others = [at for at in range(table.width) if at not in (dates, amounts)]
        return [Column.of(table, body, at, text_of(header.cell(at))) for at in others]

    if (rows := rows_of(name, unused())) is not None:
        body = [body[at] for at in rows]
    else:
        check_titles(name, table, first.number)
    days = Column.of(table, body, dates).dates(day_first, 'dividends = { file = "...", day_first = true }')
    for column in unused():
        if ticker_of(name) not in map(ticker_of, column.cells[:1]):
            _check_unused(column, currency)
            _check_one_schedule(column, days)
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
    if spot:
        _check_size(table.source, totals, spot)
    return list(totals.items())


def _table(path: FilePath, name: str) -> Table:
    """The table of dividends: the sheet that has the underlying's name, or else the first."""
    tables = [table for table in read_tables(path) if any(map(_is_entry, table.rows))]
    if not tables:
        raise InputError(f"{path} has no dividends. Give an ex-date and an amount a row: 2026-12-29,4.66.")
    tables = [table for table in tables if ticker_of(table.sheet) == ticker_of(name)] or tables
    if len(tables) > 1:
        sheets = some([quoted(table.sheet) for table in tables])
        warn(f"{path} has dated amounts on {sheets}. The first is used; name the right sheet {name}.")
    return tables[0]


def _without_footers(body: list[Row], dates: int, amounts: int) -> list[Row]:
    """The rows that have a date or an amount, less totals and closing remarks."""
    kept: list[Row] = []
    for row in reversed(body):
        has_amount = is_number(row.cell(amounts)) and not is_footer(row.cells, is_last=not kept)
        if has_amount or is_date_or_serial(row.cell(dates)):
            kept.append(row)
    return kept[::-1]


def _check_one_schedule(column: Column, days: list[dt.date]) -> None:
    """Warn of labels that part the rows into several schedules, as tickers and forecasts do."""
    labels = distinct(column.cells)
    if not 1 < len(labels) < 10 or contents_of(labels) != "names":
        return
    by_label = (
        [day for day, cell in zip(days, column.cells, strict=True) if cell == label] for label in labels
    )
    longest, second, *_ = sorted(by_label, key=len, reverse=True)
    are_tickers = all(
        re.fullmatch("[A-Z]{2,5}", str(label)) and not _KINDS.fullmatch(str(label)) for label in labels
    )
    are_twins = len(second) > 1 and all(
        0 < min(abs(day - other).days for other in longest) <= _SAME_DIVIDEND for day in second
    )
    if are_tickers or are_twins:
        warn(
            f"{column.source} has dividends of {some(list(map(quoted, labels)))} under "
            f"{quoted(column.heading)}, and all are used. Keep one's rows, or if all are paid, remove "
            "that column."
        )


def _check_unused(column: Column, currency: str | None) -> None:
    """Warn of a column whose cells say that an amount is not cash in the spot's units."""
    cells = distinct(column.cells)
    codes = {keyword_of(cell).upper() for cell in cells if keyword_of(cell).isascii()}
    if contents_of(cells) == "currencies" and len(codes | ({currency.upper()} if currency else set())) > 1:
        warn(
            f"{column.source} has amounts in {some(sorted(codes))}, which are not converted. Give them all "
            "in the spot's currency."
        )
    for cell in cells:
        is_label = isinstance(cell, str) and not re.search(r"\d", cell) and len(cell) < 25
        if is_label and (
            _NOT_CASH.search(keyword_of(cell))
            or _RELATIVE.search(plain(str(cell)).lower())
            or _MINOR_UNIT.search(str(cell))
        ):
            warn(
                f"{column.place(column.cells.index(cell))} says {quoted(cell)}, but is taken for cash in the "
                "spot's units. Keep only such rows."
            )


def _check_size(source: str, amounts: dict[dt.date, float], spot: float) -> None:
    """Warn of amounts that are small enough beside the spot to be yields, or large enough to be cents."""
    by_year: dict[int, float] = defaultdict(float)
    for day, amount in amounts.items():
        by_year[day.year] += amount
    if 0 < (most := max(by_year.values(), default=0.0)) < _LEAST_YIELD * spot:
        warn(
            f"{source}: its dividends are at most {most:g} a year on a spot of {spot:g}. If they are yields, "
            "give amounts in the spot's units."
        )
    elif by_year and (total := by_year[year := max(by_year)]) > _MOST_YIELD * spot:
        warn(
            f"{source}: its dividends of {year} are {total:g} on a spot of {spot:g}. Check that they are "
            "this underlying's, in the spot's units."
        )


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


def _columns(table: Table, header: Row, first: Row, name: str) -> tuple[int, int]:
    """The indices of the column of ex-dates and of the column of amounts."""
    headings = [keyword_of(header.cell(column)) for column in range(len(first.cells))]
    dated = [at for at, cell in enumerate(first.cells) if is_date(cell)]
    dated = dated or [at for at, cell in enumerate(first.cells) if is_serial(cell)][:1]
    dates = [at for at, heading in enumerate(headings) if _EX_DATE.fullmatch(heading)]
    dates = dates or [at for at in dated if not _OTHER_DATE.search(headings[at])]
    numbers = [at for at, cell in enumerate(first.cells) if is_number(cell) and at not in (*dates, *dated)]
    named = [at for at, cell in enumerate(header.cells) if ticker_of(cell) == ticker_of(name)]
    named = [at for at in named if at not in dates and (at in numbers or first.cell(at) == "")]
    relative = [at for at in numbers if _RELATIVE.search(plain(text_of(header.cell(at))).lower())]
    if relative and relative == numbers:
        raise InputError(
            f"{table.place(header)}: {quoted(header.cell(relative[0]))} is not an amount. Give amounts in "
            "the spot's units, or a yield under the market file's key dividend."
        )
    numbers = [at for at in numbers if at not in relative]
    amounts = (
        named
        or [at for at in numbers if headings[at] == "amount"]
        or [at for at in numbers if _AMOUNT.fullmatch(headings[at])]
        or [at for at in numbers if not relative or not headings[at]]
    )
    if len(dates) != 1 or len(amounts) != 1:
        raise InputError(
            f"{table.place(first)} does not show which is the ex-date and which the amount. Head one column "
            "ex_date and one amount."
        )
    return dates[0], amounts[0]
