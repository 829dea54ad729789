"""`els book`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pipeline.commands import options
from pipeline.commands.output import number, print_json, print_table

if TYPE_CHECKING:
    from engines.notes.terms import Note
    from scenarios.history import History
    from scenarios.market import Market

# Terms that the table shows only where a note has them.
_RARER = (
    "initial", "knocked_in", "lowest", "dummy", "lizard_coupon", "monthly_barrier", "loss_share", "floor",
    "watch", "settlement_days",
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
    as_json: options.Json = False,
) -> None:
    """Show a book's terms and dates as they were understood."""
    from storage.readers.inputs import as_book, as_history, as_market

    notes = as_book(book, strike_date=strike_date, notional=notional, day_first=day_first)
    calendars, history = as_market(market) if market else None, as_history(prices, day_first=day_first)
    records = [_record(note, calendars, history) for note in notes]
    if as_json:
        print_json({"notes": records})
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
    rule = "the market's calendars" if market else "weekdays (--market adds holidays)"
    rows = [(record["id"], _dates(record)) for record in records]
    title = f"Observations, rolled by {'the price history, then ' if history else ''}{rule}"
    print_table(title, ["id", "dates"], rows, text_columns=2)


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
        "monthly_dates": [] if note.monthly_barrier is None else schedule.dates,
    }


def _terms(note: "Note") -> list[str]:
    from storage.readers.cells import cell_of, text_of

    rarer = {key: value for key in _RARER if (value := getattr(note, key)) != getattr(type(note), key)}
    others = ", ".join(f"{key} {text_of(cell_of(value))}" for key, value in rarer.items())
    described = [note.id, "/".join(note.underlyings), str(note.strike_date), note.structure, str(note.period)]
    return [*described, others, f"{note.coupon:g}%", number(note.notional, 2).removesuffix(".00")]


def _dates(record: dict[str, Any]) -> str:
    pairs = zip(record["dates"], record["pay_dates"], strict=True)
    return "  ".join(f"{date}" if paid == date else f"{date} (paid {paid})" for date, paid in pairs)
