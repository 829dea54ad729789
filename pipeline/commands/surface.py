"""The command `els surface`."""

from pathlib import Path
from typing import Annotated

import typer

from pipeline.commands import options
from pipeline.commands.options import flag
from scenarios.support.errors import InputError


def surface(
    market: options.MarketFile,
    book: Annotated[
        Path | None, typer.Argument(metavar="[BOOK]", help="Notes whose barriers to set beside the quotes.")
    ] = None,
    prices: options.Prices = None,
    out: Annotated[
        Path | None,
        flag("--out", "FILE", "Draw the quotes, the fit and local vol in .html, or write the tables."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a table, or a file that is not a report.")
    ] = False,
    strike_date: options.StrikeDate = None,
    notional: options.Notional = None,
    day_first: options.DayFirst = None,
    as_json: options.Json = False,
) -> None:
    """Show how each smile fits its quotes, which quotes hold arbitrage, and which notes reach beyond them."""
    from pipeline.smiles import review_smiles
    from pipeline.views.destination import Destination
    from pipeline.views.smile_views import show_smiles
    from scenarios.market.restatement import restated
    from storage.exports.files import SUFFIXES, check_name
    from storage.readers.inputs import BookOptions, as_market, read_inputs

    if out:
        check_name(out.expanduser(), (".html", ".htm", *SUFFIXES))
    page = out if out and out.suffix.lower() not in SUFFIXES else None
    destination = Destination(as_json, None if page else out, overwrite, [market, book, *(prices or ())])
    if book:
        review = review_smiles(
            *read_inputs(book, market, prices, BookOptions(strike_date, notional, day_first))
        )
    elif prices or strike_date or notional:
        raise InputError(
            "--prices, --strike-date and --notional are for a book. Give one, or leave them out."
        )
    else:
        review = review_smiles([], *restated(as_market(market), None))
    if page:
        from pipeline.reports.api import write_page
        from pipeline.reports.smile_page import smile_page

        write_page(smile_page(review), page.expanduser(), overwrite=overwrite)
    show_smiles(review, destination)
    if page and not as_json:
        print(f"Wrote {page}. Open it in a browser.")
