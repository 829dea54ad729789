"""`els surface`."""

import warnings
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pipeline.commands import options
from pipeline.views.output import number, print_table

if TYPE_CHECKING:
    from pipeline.smiles import Reach
    from scenarios.smiles.comparison import Comparison
    from storage.exports.spreadsheets import Sheet


def surface(
    market: options.MarketFile,
    book: Annotated[
        Path | None, typer.Argument(metavar="[BOOK]", help="Notes whose barriers to set beside the quotes.")
    ] = None,
    prices: options.Prices = None,
    out: Annotated[
        Path | None,
        options.flag(
            "--out", "FILE", "Draw the quotes, the fit and local vol in .html, or write the tables."
        ),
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
    from engines.notes.seasoning import note_state_of
    from pipeline.smiles import doubts_of, reaches_of
    from pipeline.views.frames import Output
    from scenarios.smiles.comparison import Comparison
    from scenarios.support.errors import InputError, InputWarning
    from storage.exports.files import SUFFIXES, check_name
    from storage.readers.inputs import BookOptions, as_market, read_inputs

    if out:
        check_name(out.expanduser(), (".html", ".htm", *SUFFIXES))
    page = out if out and out.suffix.lower() not in SUFFIXES else None
    output = Output(as_json, None if page else out, overwrite, [market, book, *(prices or ())])
    if not book and (prices or strike_date or notional):
        raise InputError(
            "--prices, --strike-date and --notional are for a book. Give one, or leave them out."
        )
    given = BookOptions(strike_date, notional, day_first)
    notes, read, history = read_inputs(book, market, prices, given) if book else ([], as_market(market), None)
    positions = [note_state_of(note, read, history) for note in notes if note.strike_date <= read.date]
    smiles = {name: found for name in read.underlyings if (found := Comparison.of(read, name))}
    reaches = {name: reaches_of(positions, compared) for name, compared in smiles.items()}
    doubts = [f"{name}: {doubt}." for name, own in smiles.items() for doubt in doubts_of(positions, own)]
    for doubt in doubts:
        warnings.warn(doubt, InputWarning, stacklevel=1)
    if page:
        from pipeline.reports.api import write_page
        from pipeline.reports.smile_page import smile_page

        write_page(smile_page(read, smiles, reaches, doubts), page.expanduser(), overwrite=overwrite)
    records = {name: _record(smiles.get(name), reaches.get(name, [])) for name in read.underlyings}
    if output.send(_sheets(records), {"underlyings": records}):
        _print(read.date.isoformat(), records)
        if page:
            print(f"Wrote {page}. Open it in a browser.")


def _sheets(records: dict[str, dict[str, Any]]) -> list["Sheet"]:
    import pandas as pd

    from storage.exports.spreadsheets import PERCENT, Sheet

    fits = [
        {"underlying": name} | {key: len(x) if isinstance(x, list) else x for key, x in own.items()}
        for name, own in records.items()
    ]
    sheets = [
        Sheet("smiles", "Each fit. Errors leave out options that are worth nothing", pd.DataFrame(fits))
    ]
    for key, title in (
        ("expiries", "The fits by expiry"),
        ("arbitrage", "Quotes that hold arbitrage"),
        ("beyond_quotes", "Notes that reach beyond the quotes"),
    ):
        if rows := [{"underlying": name} | row for name, own in records.items() for row in own.get(key, ())]:
            sheets.append(Sheet(key, title, pd.DataFrame(rows), {"vol": PERCENT, "barrier": "price"}))
    return sheets


def _record(compared: "Comparison | None", reaches: list["Reach"]) -> dict[str, Any]:
    import numpy as np

    from scenarios.market.curves import tenor_text

    if not compared:
        return {"smile": "none", "quotes": 0, "rms_error": 0.0, "max_error": 0.0}
    own = compared.market.underlying(compared.name)
    errors = dict(zip(("rms_error", "max_error"), compared.misses(), strict=True))
    if not own.surface:
        return {"smile": "ssvi", "quotes": 0, **errors}
    expiries = []
    for years in np.unique(compared.years):
        among = compared.years == years
        strikes, (rms, worst) = compared.strikes[among], compared.misses(among)
        expiries.append(
            {
                "tenor": tenor_text(years),
                "years": years,
                "quotes": among.sum(),
                "forward": compared.forwards(years),
            }
            | {
                "lowest_strike": strikes[0],
                "highest_strike": strikes[-1],
                "rms_error": rms,
                "max_error": worst,
            }
        )
    arbitrage = [
        {
            "quote": compared.label(quote),
            "kind": kind,
            "years": compared.years[quote],
            "strike": compared.strikes[quote],
        }
        | {"vol": compared.vols[quote], "error": None if np.isnan(error := compared.errors[quote]) else error}
        for quote, kind in compared.arbitrage.items()
    ]
    return {"smile": "surface", "quotes": len(compared.vols), **errors} | {
        "worthless": np.isnan(compared.errors).sum(),
        "wing": own.surface.wing,
        "expiries": expiries,
        "arbitrage": arbitrage,
        "beyond_quotes": [asdict(each) for each in reaches if each.is_below_quotes or each.is_after_quotes],
    }


def _print(date: str, records: dict[str, dict[str, Any]]) -> None:
    def errors(record: dict[str, Any]) -> list[str]:
        return [number(record["rms_error"], 3), number(record["max_error"], 3)]

    print_table(
        f"Smiles on {date}. Errors are in vol points, and leave out options that are worth nothing",
        ["underlying", "smile", "quotes", "worthless", "with arbitrage", "rms error", "max error"],
        [
            [
                name,
                own["smile"],
                f"{own['quotes']:,}",
                str(own.get("worthless", 0)),
                str(len(own.get("arbitrage", ()))),
                *errors(own),
            ]
            for name, own in records.items()
        ],
        text_columns=2,
    )
    for name, own in records.items():
        if "expiries" in own:
            prices = ("forward", "lowest_strike", "highest_strike")
            print_table(
                f"{name}, by expiry",
                ["expiry", "quotes", "forward", "lowest strike", "highest strike", "rms error", "max error"],
                [
                    [row["tenor"], str(row["quotes"]), *(number(row[key], 2) for key in prices), *errors(row)]
                    for row in own["expiries"]
                ],
            )
        if own.get("arbitrage"):
            print_table(
                f"{name}, quotes that hold arbitrage",
                ["quote", "kind", "vol, %", "error"],
                [
                    [row["quote"], row["kind"], number(100 * row["vol"], 2), number(row["error"], 3)]
                    for row in own["arbitrage"]
                ],
                text_columns=2,
            )
        if own.get("beyond_quotes"):
            print_table(
                f"{name}, notes that reach beyond the quotes",
                ["note", "beyond in", "years left", "barrier", "lowest strike"],
                [
                    [
                        row["note"],
                        " and ".join(["strike"] * row["is_below_quotes"] + ["time"] * row["is_after_quotes"]),
                        *(number(row[key], 2) for key in ("years", "barrier", "lowest_strike")),
                    ]
                    for row in own["beyond_quotes"]
                ],
                text_columns=2,
            )
