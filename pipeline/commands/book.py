"""The command `els book`."""

from pathlib import Path
from typing import Annotated

from pipeline.commands import options
from pipeline.commands.options import flag


def book(
    book: options.Book,
    market: Annotated[Path | None, flag("--market", "FILE", "A market, for its calendars.")] = None,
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
    from pipeline.views.book_views import show_book
    from pipeline.views.destination import Destination
    from storage.readers.inputs import BookOptions, read_inputs

    destination = Destination(as_json, out, overwrite, [book, market, *(prices or ())])
    defaults = BookOptions(strike_date, notional, day_first, roll, lead_days, coupon_dates)
    show_book(*read_inputs(book, market, prices, defaults), destination)
