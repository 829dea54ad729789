"""How each smile fits its quotes, as `els surface` shows it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from pipeline.smiles import Reach, SmileReview
from pipeline.views.columns import fixed, labelled
from pipeline.views.destination import Destination, records
from pipeline.views.table import Column, Records, Table, View
from scenarios.market.curves import tenor_text
from scenarios.smiles.comparison import Comparison
from storage.exports.spreadsheets import PERCENT

Fits = Mapping[str, dict[str, Any]]  # each underlying's JSON object
_ERRORS = ("rms_error", "max_error")
_ERROR_COLUMNS = dict.fromkeys(_ERRORS, Column(unit="vol points", form=fixed(3)))


def _fit(compared: Comparison | None, reaches: Sequence[Reach]) -> dict[str, Any]:
    """One underlying's JSON object. `compared` is None if it has no smile."""
    if not compared:
        return {"smile": "none", "quotes": 0, **dict.fromkeys(_ERRORS, 0.0)}
    errors = dict(zip(_ERRORS, compared.misses(), strict=True))
    if not (surface := compared.market.underlying(compared.name).surface):
        return {"smile": "ssvi", "quotes": 0, **errors}
    return {"smile": "surface", "quotes": len(compared.vols), **errors} | {
        "worthless": np.isnan(compared.errors).sum(),
        "wing": surface.wing,
        "expiries": [_expiry(compared, years) for years in np.unique(compared.years)],
        "arbitrage": arbitrage_rows(compared),
        "beyond_quotes": [
            asdict(reach) for reach in reaches if reach.is_below_quotes or reach.is_after_quotes
        ],
    }


def _expiry(compared: Comparison, years: Any) -> dict[str, Any]:
    among = compared.years == years
    strikes = compared.strikes[among]
    return (
        {"tenor": tenor_text(years), "years": years, "quotes": among.sum()}
        | {"forward": compared.forwards(years), "lowest_strike": strikes[0], "highest_strike": strikes[-1]}
        | dict(zip(_ERRORS, compared.misses(among), strict=True))
    )


def arbitrage_rows(compared: Comparison) -> Records:
    """A row for each quote that holds arbitrage. The error is None for an option that is worth nothing."""
    return [
        {"quote": compared.label(quote), "kind": kind, "years": compared.years[quote]}
        | {"strike": compared.strikes[quote], "vol": compared.vols[quote]}
        | {"error": None if np.isnan(error := compared.errors[quote]) else error}
        for quote, kind in compared.arbitrage.items()
    ]


def _by_underlying(fits: Fits) -> Records:
    """A row for each fit, in which a list is replaced by its length."""
    return [
        {"underlying": name} | {key: len(x) if isinstance(x, list) else x for key, x in fit.items()}
        for name, fit in fits.items()
    ]


def _listed(key: str, title: str, columns: Mapping[str, Column], *printed: str, **attributes: Any) -> Table:
    """The table of the rows that the fits list under `key`."""

    def rows(fits: Fits) -> Records:
        return [{"underlying": name} | row for name, fit in fits.items() for row in fit.get(key, ())]

    return Table(key, title, rows, columns, printed=printed, **attributes)


def _with_direction(view: View) -> list[View]:
    """Say in one column whether each note goes beyond the quotes in strike, in time or in both."""
    flags = {"strike": "is_below_quotes", "time": "is_after_quotes"}
    rows = [row | {"beyond_in": " and ".join(k for k in flags if row[flags[k]])} for row in records(view)]
    return [view.changed(rows)]


_SMILES = Table(
    "smiles",
    "Each fit. Errors leave out options that are worth nothing",
    _by_underlying,
    {"arbitrage": Column(heading="with arbitrage"), **_ERROR_COLUMNS},
    printed=("underlying", "smile", "quotes", "worthless", "arbitrage", *_ERRORS),
)
_EXPIRIES = _listed(
    "expiries",
    "The fits by expiry",
    {"tenor": Column(heading="expiry"), **_ERROR_COLUMNS},
    *("tenor", "quotes", "forward", "lowest_strike", "highest_strike", *_ERRORS),
)
ARBITRAGE = _listed(
    "arbitrage",
    "Quotes that hold arbitrage",
    {
        **labelled("quote", "kind"),
        "vol": Column("Vol, %", PERCENT, fixed(2, scale=100), "vol, %"),
        "error": Column("Error, vol points", "vol points", fixed(3)),
    },
    *("quote", "kind", "vol", "error"),
)
_BEYOND_QUOTES = _listed(
    "beyond_quotes",
    "Notes that reach beyond the quotes",
    {"years": Column(heading="years left"), "barrier": Column(unit="price")},
    *("note", "beyond_in", "years", "barrier", "lowest_strike"),
    on_terminal=_with_direction,
)
# A file has each of these once. The terminal has one for each underlying, under these words.
_DETAILS = {
    _EXPIRIES: "by expiry",
    ARBITRAGE: "quotes that hold arbitrage",
    _BEYOND_QUOTES: "notes that reach beyond the quotes",
}


def show_smiles(review: SmileReview, destination: Destination) -> None:
    """Show every underlying's fit, and the details of those that have quotes."""
    market = review.market
    fits = {name: _fit(review.smiles.get(name), review.reaches.get(name, [])) for name in market.underlyings}

    def printed() -> Iterator[View]:
        errors = "Errors are in vol points, and leave out options that are worth nothing"
        rows = [{"worthless": 0, "arbitrage": 0} | row for row in _by_underlying(fits)]
        yield _SMILES.view(rows).changed(title=f"Smiles on {market.date}. {errors}")
        for name, fit in fits.items():
            for table, words in _DETAILS.items():
                yield table.read({name: fit}).changed(title=f"{name}, {words}")

    details = [view for table in _DETAILS if len((view := table.read(fits)).rows)]
    destination.show([_SMILES.read(fits), *details], lambda: {"underlyings": fits}, printed())
