"""One row of a book as a note."""

import datetime as dt
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from engines.notes.terms import Note, Period
from scenarios.support.errors import InputError, InputWarning, located
from storage.readers.book.cells import (
    PERCENTS,
    WORDS,
    BookStyle,
    listed_dates,
    listed_numbers,
    percent_of,
    value_of,
    word_of,
)
from storage.readers.book.structures import (
    Terms,
    parse_span,
    promises_in,
    read_labels,
    read_period,
    read_structure,
    split_product_name,
)
from storage.readers.tabular.cells import Cell, Row, Table, cell_of, text_of
from storage.readers.tabular.dates import is_date, is_serial, optional_date, parse_dates
from storage.readers.tabular.numbers import currency_in, decimal_mark, is_missing

_DATE_LISTS = ("dates", "coupon_dates")
# The strike date of a note whose terms alone are wanted, as in a replay.
UNDATED = dt.date(1950, 1, 1)
# A maturity date is often the day of payment, a few days after the last observation.
_MATURITY_SLACK_DAYS = 20


def style_of(
    table: Table, rows: Sequence[Row], columns: Mapping[str, int], day_first: bool | None
) -> BookStyle:
    """Read what no one row can settle."""
    numbers: list[Cell] = []
    dates: list[tuple[str, Cell]] = []
    for row in rows:
        for column, cell in _filled(row, columns).items():
            if column in PERCENTS or column in ("notional", "initial"):
                numbers += listed_numbers(cell)
            elif column in ("strike_date", *_DATE_LISTS) or (column == "maturity" and _is_day(cell)):
                parts = listed_dates(cell) if column in _DATE_LISTS else [cell]
                dates += [(f"{table.place(row)}, {column}", part) for part in parts]
    cells = [cell for _, cell in dates]
    parsed = parse_dates(cells, lambda i: dates[i][0], day_first)
    return BookStyle(decimal_mark(numbers, table.delimiter), dict(zip(cells, parsed, strict=True)))


def given_terms(day_first: bool | None, **flags: Any) -> dict[str, Any]:
    """The terms that flags give to a whole list, read as their columns would be. None is not given."""
    given = {key: value for key, value in flags.items() if value is not None}
    if struck := optional_date("--strike-date", given.pop("strike_date", None), day_first):
        given["strike_date"] = struck
    if "roll" in given:
        with located("--roll"):
            given["roll"] = word_of(str(given["roll"]), WORDS["roll"])
    if "coupon_dates" in given:
        listed = given["coupon_dates"]
        cells = listed_dates(listed) if isinstance(listed, str) else [cell_of(date) for date in listed]
        given["coupon_dates"] = tuple(parse_dates(cells, lambda _: "--coupon-dates", day_first))
    return given


def note_of(
    table: Table,
    row: Row,
    columns: Mapping[str, int],
    tags: Mapping[str, int],
    style: BookStyle,
    given: Mapping[str, Any],
) -> Note:
    """The note in a row. `given` has terms for a row that lacks them."""
    cells, terms, place = _filled(row, columns), Terms(), table.place(row)
    if "product" in cells:
        with located(f"{place}, product"):
            terms.promises |= promises_in(text_of(cells["product"]))
            cells = _without_product(cells)
    # The structure comes last, since it may mention the underlyings.
    for column in sorted(cells, key="structure".__eq__):
        with located(f"{place}, {column}"):
            _read_cell(column, cells[column], terms, style)
    with located(f"{place}, structure"):
        terms.complete()
    for doubt in terms.doubts:
        style.doubts.setdefault(doubt, []).append(place)
    values = {**given, **terms.values}
    written = currency_in(cells.get("notional", ""))
    if written and values.setdefault("currency", written) != written:
        doubt = (
            f"its notional is written in {written}, but the note is in {values['currency']}, which stands."
        )
        warnings.warn(f"{place}: {doubt} Mend one.", InputWarning, stacklevel=2)
    if "monthly_barrier" not in values and "coupon_dates" not in terms.values:
        values.pop("coupon_dates", None)
    with located(place):
        for column in ("id", "underlyings", "strike_date", "structure", "coupon", "notional"):
            if ("strikes" if column == "structure" else column) not in values:
                flag = f", or give --{column.replace('_', '-')}" * (column in ("strike_date", "notional"))
                if column in ("underlyings", "coupon") and column not in columns:
                    raise InputError(f"has no {column}, nor does its structure say. Add the column {column}.")
                raise InputError(f"{column} is empty. Fill it in{flag}.")
        if values["strike_date"] == UNDATED:
            values.pop("last_day", None)
            values.pop("coupon_dates", None)
            if "dates" in values:
                raise InputError("dates count from strike_date, which is empty. Fill it in.")
        _settle_period(values)
    tagged = {name: text_of(cell) for name, index in tags.items() if (cell := row.cell(index)) != ""}
    return Note(**values, tags=tagged, source=place)


def _filled(row: Row, columns: Mapping[str, int]) -> dict[str, Cell]:
    """A dash is a barrier's way to say none, and any text is an id. An error such as #N/A is never empty."""
    cells = {column: row.cell(index) for column, index in columns.items()}
    return {
        column: cell
        for column, cell in cells.items()
        if cell != "" and (column in ("id", "barrier") or not is_missing(cell) or str(cell).startswith("#"))
    }


def _without_product(cells: dict[str, Cell]) -> dict[str, Cell]:
    """A product's name gives whichever of id and structure the row lacks."""
    name = text_of(cells.pop("product"))
    if "structure" in cells:
        return {"id": name} | cells
    short, structure = split_product_name(name)
    return {"id": short, "structure": structure} | cells


def _read_cell(column: str, cell: Cell, terms: Terms, style: BookStyle) -> None:
    text = text_of(cell)
    if column == "structure":
        if isinstance(cell, dt.date):
            raise InputError(f"Excel has turned it into the date {cell}. Type it again, as text.")
        read_structure(text, terms)
    elif column == "period":
        read_period(text, terms)
    elif column == "kind":
        read_labels(text, terms)
    elif column == "barrier" and (is_missing(cell) or re.search(r"[^\d.,% ]", text)):
        read_labels("NoKI" if is_missing(cell) else text, terms)
    elif column == "max_loss":
        terms.say("floor", 100 - abs(percent_of(column, cell, style.mark)))
    elif column == "maturity":
        terms.say(*(("last_day", style.dates[cell]) if _is_day(cell) else ("tenor", parse_span(text))))
    else:
        terms.say(column, value_of(column, cell, style))


def _is_day(cell: Cell) -> bool:
    return is_date(cell) or is_serial(cell)


def _settle_period(values: dict[str, Any]) -> None:
    """Hold a tenor or a maturity date against the strikes. A tenor alone gives the period."""
    count, tenor, last_day = len(values["strikes"]), values.pop("tenor", None), values.pop("last_day", None)
    months = values.get("months")
    if tenor and tenor.count % count == 0 and not months:
        values.setdefault("period", Period(tenor.count // count, tenor.unit))
    period = values.get("period", Period())
    life = Period(max(*months, 1)) if months else Period(count * period.count, period.unit)
    terms = f"observations up to {life}" if months else f"{count} strikes, one every {period}"
    if tenor and abs(tenor.years - life.years) > 0.02 * tenor.years:
        raise InputError(f"the maturity is {tenor}, but there are {terms}. Mend the structure or the period.")
    if last_day:
        days = life.count * (1 if life.unit == "d" else 365.25 / 12)
        if dates := values.get("dates"):
            days = (dates[-1] - values["strike_date"]).days
        if abs((last_day - values["strike_date"]).days - days) > _MATURITY_SLACK_DAYS:
            raise InputError(
                f"the maturity is {last_day}, but there are {terms} from {values['strike_date']}. Mend "
                "one of them."
            )
