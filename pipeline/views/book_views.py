"""A book's terms and dates, as `els book` shows them."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from engines.notes.schedule import resolve
from engines.notes.terms import Note
from pipeline.views.columns import PERCENT_OF_FIXING, face
from pipeline.views.destination import Destination
from pipeline.views.table import Column, Records, Table
from scenarios.market.history import History
from scenarios.market.market import Market
from storage.readers.book.book import book_frame
from storage.readers.tabular.cells import cell_of, text_of

# Terms that the terminal shows only where a note has them.
_RARER = (
    "initial", "knocked_in", "lowest", "dummy", "lizard_coupon", "monthly_barrier", "loss_share", "floor",
    "watch", "settlement_days", "average",
)  # fmt: skip
_ASSUMED = (
    "The dates of {assumed} of {count} notes are assumed, with business days by {calendars}.\nIssuers set "
    "dates in their own ways, which can move a price by tens of basis points. Check them against the term\n"
    "sheets, and give dates, or roll and lead_days (--roll, --lead-days)."
)


def _record(note: Note, market: Market | None, history: History | None) -> dict[str, Any]:
    """A note's terms and resolved dates, for JSON."""
    schedule = resolve(note, market, history)
    paid = dict(zip(schedule.dates, schedule.pay_dates, strict=True))
    terms = {key: value for key, value in vars(note).items() if key != "source"}
    averaged = (days.tolist() for days in schedule.averaged)
    return terms | {
        "structure": note.structure,
        "period": str(note.period),
        "lizards": note.lizards or [None] * len(note.strikes),
        "dates": schedule.observation_dates,
        "pay_dates": [paid[date] for date in schedule.observation_dates],
        "monthly_dates": schedule.coupon_dates,
        "dates_assumed": not note.dates,
        "averaged_dates": dict(zip(note.underlyings, averaged, strict=False)),
    }


def _set_by(note: Note) -> str:
    """Where a note's observation dates come from."""
    if not note.dates:
        return f"assumed: {note.roll}" + f", less {note.lead_days} business days" * bool(note.lead_days)
    lacks_monthly_dates = note.monthly_barrier is not None and not note.coupon_dates
    return "the book; monthly dates assumed" if lacks_monthly_dates else "the book"


def _as_a_book(notes: Sequence[Note], records: Records) -> pd.DataFrame:
    return book_frame(notes).assign(strike_date=[note.strike_date for note in notes])


def _by_observation(notes: Sequence[Note], records: Records) -> Records:
    return [
        {"note": note.id, "observation": k, "date": date, "pay_date": paid, "strike": float(strike)}
        | {"lizard": lizard, "set_by": _set_by(note)}
        for note, record in zip(notes, records, strict=True)
        for k, (date, paid, strike, lizard) in enumerate(
            zip(record["dates"], record["pay_dates"], note.strikes, record["lizards"], strict=True), 1
        )
    ]


def _terms_in_brief(notes: Sequence[Note], records: Records) -> pd.DataFrame:
    rows = []
    for note in notes:
        rarer = {key: value for key in _RARER if (value := getattr(note, key)) != getattr(Note, key)}
        others = [f"{key} {text_of(cell_of(value))}" for key, value in {**rarer, **note.tags}.items()]
        rows.append(
            {"id": note.id, "underlyings": "/".join(note.underlyings), "strike_date": note.strike_date}
            | {"structure": note.structure}
            | {"period": f"months {cell_of(note.months)}" if note.months else str(note.period)}
            | {"other_terms": ", ".join(others) or None, "coupon": note.coupon, "notional": note.notional}
        )
    return pd.DataFrame(rows)


def _dates_in_brief(notes: Sequence[Note], records: Records) -> Records:
    rows = []
    for note, record in zip(notes, records, strict=True):
        pairs = zip(record["dates"], record["pay_dates"], strict=True)
        dates = "  ".join(f"{date}" if paid == date else f"{date} (paid {paid})" for date, paid in pairs)
        rows.append({"id": note.id, "set_by": _set_by(note), "dates": dates})
    return rows


_TERMS = {
    "coupon": Column(unit="% a year", form="{:g}%".format),
    "notional": Column(unit=face().unit, form=lambda value: f"{value:z,.2f}".removesuffix(".00")),
}
_LEVELS = dict.fromkeys(("strike", "lizard"), Column(unit=PERCENT_OF_FIXING))
_SHEETS = (
    Table("terms", "The notes as they were read, in a book's own columns", _as_a_book, _TERMS),
    Table("observations", "Each note's observations", _by_observation, _LEVELS),
)
_PRINTED = (
    Table("terms", "Terms", _terms_in_brief, _TERMS),
    Table("observations", "Observations", _dates_in_brief, {}),
)


def show_book(
    notes: Sequence[Note], market: Market | None, history: History | None, destination: Destination
) -> None:
    """Show the notes' terms, and the dates that the calendars of `market` and `history` give them."""
    records = [_record(note, market, history) for note in notes]
    terms, dates = (table.read(notes, records) for table in _PRINTED)
    if assumed := sum(not note.dates for note in notes):
        calendars = "the price history, then " if history else ""
        calendars += "the market's calendars" if market else "weekdays (--market adds holidays)"
        dates = dates.changed(
            footnote=_ASSUMED.format(assumed=assumed, count=len(notes), calendars=calendars)
        )
    sheets = (table.read(notes, records) for table in _SHEETS)
    destination.show(sheets, lambda: {"notes": records}, [terms, dates])
