"""`els book`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pipeline.commands import options
from pipeline.views.output import number, print_table

if TYPE_CHECKING:
    from engines.notes.terms import Note
    from scenarios.market.history import History
    from scenarios.market.market import Market
    from storage.exports.spreadsheets import Sheet

# Terms that the table shows only where a note has them.
_RARER = (
    "initial", "knocked_in", "lowest", "dummy", "lizard_coupon", "monthly_barrier", "loss_share", "floor",
    "watch", "settlement_days", "average",
)  # fmt: skip


def book(
    book: options.Book,
    market: Annotated[
        Path | None, typer.Option("--market", metavar="FILE", help="A market, for its calendars.")
    ] = None,
    prices: options.Prices = None,
    strike_date: options.StrikeDate = None,
    notional: options.Notional = None,
    day_first: options.DayFirst = None,
    roll: options.Roll = None,
    lead_days: options.LeadDays = None,
    coupon_dates: options.CouponDates = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Show a book's terms and dates as they were understood."""
    from pipeline.views.frames import Output
    from storage.readers.inputs import BookOptions, read_inputs

    output = Output(as_json, out, overwrite, [book, market, *(prices or ())])
    given = BookOptions(strike_date, notional, day_first, roll, lead_days, coupon_dates)
    notes, calendars, history = read_inputs(book, market, prices, given)
    records = [_record(note, calendars, history) for note in notes]
    if not output.send(_sheets(notes, records) if out else [], {"notes": records}):
        return
    headings = [
        "id",
        "underlyings",
        "strike date",
        "structure",
        "period",
        "other terms",
        "coupon",
        "notional",
    ]
    print_table("Terms", headings, map(_terms, notes), text_columns=6)
    rows = [(note.id, _rule(note), _dates(record)) for note, record in zip(notes, records, strict=True)]
    print_table("Observations", ["id", "set by", "dates"], rows, text_columns=3)
    if assumed := sum(record["dates_assumed"] for record in records):
        days = "the market's calendars" if market else "weekdays (--market adds holidays)"
        print(
            f"The dates of {assumed} of {len(notes)} notes are assumed, with business days by "
            f"{'the price history, then ' if history else ''}{days}.\nIssuers set dates in their own ways, "
            "which can move a price by tens of basis points. Check them against the term\nsheets, and give "
            "dates, or roll and lead_days (--roll, --lead-days)."
        )


def _record(note: "Note", market: "Market | None", history: "History | None") -> dict[str, Any]:
    from engines.notes.schedule import resolve

    schedule = resolve(note, market, history)
    paid = dict(zip(schedule.dates, schedule.pay_dates, strict=True))
    terms = {key: value for key, value in vars(note).items() if key != "source"}
    return terms | {
        "structure": note.structure,
        "period": str(note.period),
        "lizards": note.lizards or [None] * len(note.strikes),
        "dates": schedule.observation_dates,
        "pay_dates": [paid[date] for date in schedule.observation_dates],
        "monthly_dates": schedule.coupon_dates,
        "dates_assumed": not note.dates,
        "averaged_dates": dict(
            zip(note.underlyings, (days.tolist() for days in schedule.averaged), strict=False)
        ),
    }


def _sheets(notes: Sequence["Note"], records: Sequence[dict[str, Any]]) -> list["Sheet"]:
    import pandas as pd

    from storage.exports.spreadsheets import Sheet
    from storage.readers.book.book import book_frame

    observations = [
        {"note": note.id, "observation": k, "date": date, "pay_date": paid, "strike": float(strike)}
        | {"lizard": lizard, "set_by": _rule(note)}
        for note, record in zip(notes, records, strict=True)
        for k, (date, paid, strike, lizard) in enumerate(
            zip(record["dates"], record["pay_dates"], note.strikes, record["lizards"], strict=True), 1
        )
    ]
    terms = book_frame(notes).assign(strike_date=[note.strike_date for note in notes])
    units = dict.fromkeys(terms, "") | {"coupon": "% a year", "notional": "face issued"}
    levels = {"strike": "% of the initial fixing"}
    return [
        Sheet("terms", "The notes as they were read, in a book's own columns", terms, units),
        Sheet("observations", "Each note's observations", pd.DataFrame(observations), levels),
    ]


def _terms(note: "Note") -> list[str]:
    from storage.readers.tabular.cells import cell_of, text_of

    rarer = {key: value for key in _RARER if (value := getattr(note, key)) != getattr(type(note), key)}
    others = ", ".join(f"{key} {text_of(cell_of(value))}" for key, value in (rarer | {**note.tags}).items())
    period = f"months {cell_of(note.months)}" if note.months else str(note.period)
    described = [note.id, "/".join(note.underlyings), str(note.strike_date), note.structure, period]
    return [*described, others, f"{note.coupon:g}%", number(note.notional, 2).removesuffix(".00")]


def _rule(note: "Note") -> str:
    if note.dates:
        return "the book" + "; monthly dates assumed" * (
            note.monthly_barrier is not None and not note.coupon_dates
        )
    return f"assumed: {note.roll}" + f", less {note.lead_days} business days" * bool(note.lead_days)


def _dates(record: dict[str, Any]) -> str:
    pairs = zip(record["dates"], record["pay_dates"], strict=True)
    return "  ".join(f"{date}" if paid == date else f"{date} (paid {paid})" for date, paid in pairs)
