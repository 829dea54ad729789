"""One row of a book as a note."""

import datetime as dt
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from engines.notes.terms import Note, Period
from scenarios.support.errors import InputError, located, warn
from storage.readers.book.cells import (
    PERCENTS,
    BookStyle,
    listed_dates,
    listed_numbers,
    percent_of,
    value_of,
    word_of,
)
from storage.readers.book.columns import REQUIRED
from storage.readers.book.records import Record, dates_by_cell
from storage.readers.book.structures import (
    Terms,
    has_strikes,
    parse_span,
    promises_in,
    read_labels,
    read_period,
    read_structure,
    split_product_name,
)
from storage.readers.tabular.cells import Cell, cell_of, text_of
from storage.readers.tabular.dates import is_date_or_serial, optional_date, parse_dates
from storage.readers.tabular.numbers import currency_in, decimal_mark, is_missing

# The remedy that a flag offers for a required term.
OR_FLAG = {"strike_date": ", or give --strike-date", "notional": ", or give --notional"}
# The strike date of a note whose terms alone are wanted, as in a replay.
UNDATED = dt.date(1950, 1, 1)
# A maturity date is often the day of payment, a few days after the last observation.
_MATURITY_SLACK_DAYS = 20


def style_of(records: Sequence[Record], delimiter: str, day_first: bool | None) -> BookStyle:
    """The book's decimal mark and its dates, which no one row can settle."""
    numbers: list[Cell] = []
    dates: list[tuple[str, Cell]] = []
    for record in records:
        for column, cell in record.cells.items():
            if column in PERCENTS or column in ("notional", "initial"):
                numbers += listed_numbers(cell)
            elif column in ("dates", "coupon_dates"):
                dates += [(f"{record.place}, {column}", part) for part in listed_dates(cell)]
            elif column == "strike_date" or (column == "maturity" and is_date_or_serial(cell)):
                dates.append((f"{record.place}, {column}", cell))
    return BookStyle(decimal_mark(numbers, delimiter), dates_by_cell(dates, day_first))


def default_terms(day_first: bool | None, **flags: Any) -> dict[str, Any]:
    """The terms that flags give to a whole list, read as their columns would be. None is left out."""
    defaults = {key: value for key, value in flags.items() if value is not None}
    if struck := optional_date("--strike-date", defaults.pop("strike_date", None), day_first):
        defaults["strike_date"] = struck
    if "roll" in defaults:
        with located("--roll"):
            defaults["roll"] = word_of("roll", str(defaults["roll"]))
    if "coupon_dates" in defaults:
        listed = defaults["coupon_dates"]
        cells = listed_dates(listed) if isinstance(listed, str) else [cell_of(date) for date in listed]
        defaults["coupon_dates"] = tuple(parse_dates(cells, lambda _: "--coupon-dates", day_first))
    return defaults


def note_of(record: Record, columns: Collection[str], style: BookStyle, defaults: Mapping[str, Any]) -> Note:
    """The note in a row of a book that has these columns. `defaults` are terms for a row that lacks them."""
    place, cells, terms = record.place, record.cells, Terms()
    if "structure" not in cells and has_strikes(text_of(cells.get("kind", ""))):  # as in KOFIA's list
        cells = {"structure" if column == "kind" else column: cell for column, cell in cells.items()}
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
    values = {**defaults, **terms.values}
    currency = currency_in(cells.get("notional", ""))
    if currency and values.setdefault("currency", currency) != currency:
        warn(
            f"{place}: its notional is written in {currency}, but the note is in {values['currency']}, which "
            "stands. Mend one."
        )
    if "monthly_barrier" not in values and "coupon_dates" not in terms.values:
        values.pop("coupon_dates", None)
    with located(place):
        for column in REQUIRED:
            if ("strikes" if column == "structure" else column) not in values:
                if column in ("underlyings", "coupon") and column not in columns:
                    raise InputError(f"has no {column}, nor does its structure say. Add the column {column}.")
                raise InputError(f"{column} is empty. Fill it in{OR_FLAG.get(column, '')}.")
        if values["strike_date"] == UNDATED:
            values.pop("last_day", None)
            values.pop("coupon_dates", None)
            if "dates" in values:
                raise InputError("dates count from strike_date, which is empty. Fill it in.")
        _settle_period(values)
    return Note(**values, tags=record.tags, source=place)


def _without_product(cells: dict[str, Cell]) -> dict[str, Cell]:
    """The cells with a product's name replaced by whichever of id and structure the row lacks."""
    cells = dict(cells)
    name = text_of(cells.pop("product"))
    if "structure" in cells:
        return {"id": name} | cells
    short, structure = split_product_name(name)
    return {"id": short, "structure": structure} | cells


def _read_cell(column: str, cell: Cell, terms: Terms, style: BookStyle) -> None:
    text = text_of(cell)
    if column in ("structure", "months") and isinstance(cell, dt.date):
        raise InputError(f"Excel has turned it into the date {cell}. Type it again, as text.")
    if column == "structure":
        read_structure(text, terms)
    elif column == "period":
        read_period(text, terms)
    elif column == "kind":
        read_labels(text, terms)
    elif column == "barrier" and (is_missing(cell) or re.search(r"[^\d.,% ]", text)):
        read_labels("NoKI" if is_missing(cell) else text, terms)
    elif column == "max_loss":
        terms.say("floor", 100 - abs(percent_of(column, cell, style.mark)))
    elif column == "maturity" and is_date_or_serial(cell):
        terms.say("last_day", style.dates[cell])
    elif column == "maturity":
        terms.say("tenor", parse_span(text))
    else:
        terms.say(column, value_of(column, cell, style))


def _settle_period(values: dict[str, Any]) -> None:
    """Check a tenor or a maturity date against the number of strikes. A tenor alone gives the period."""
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
