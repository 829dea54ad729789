"""The prices and Greeks that `Run.query` answers with, in the form that `els price` gives them."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from engines.risk.measures import BUCKETED, BUMPED, GREEKS, MEASURES
from engines.settings import ENGINES
from pipeline.pricing.quotes import Quote
from pipeline.views.destination import Destination
from pipeline.views.price_sheets import price_sheets
from pipeline.views.price_views import CHECK, quote_views, quotes_json
from pipeline.views.table import View
from pipeline.views.terminal import print_warning

MISSING_GREEKS = (
    "some Greeks were not computed here, and are left out. To have them, run with --bumps all; under Monte "
    "Carlo, with --cubes SCENARIO."
)
_CHECKED = ("check", "fine_grid_price", "fine_grid_difference", "fine_grid_limit")


def show_stored_prices(answers: xr.Dataset, destination: Destination) -> None:
    """Show a query's answers. A note that is not yet struck has a row in files and JSON, but no figures."""
    columns = {str(name): variable.to_numpy() for name, variable in answers.variables.items()}
    is_struck, attributes = columns["status"] != "not struck", answers.attrs
    quotes = [_quote(columns, row, attributes) for row in np.flatnonzero(is_struck).tolist()]
    if unstruck := ", ".join(map(repr, columns["note"][~is_struck].tolist())):
        print_warning(
            f"not struck by {attributes['market_date']}, so with no price and no weight: {unstruck}."
        )
    if any(not quote.end_date and BUMPED[0] not in quote.figures for quote in quotes):
        print_warning(MISSING_GREEKS)
    date, scenario = _date(columns["date"].max()), attributes["scenario"]

    def sheets() -> Iterator[View]:
        prices, *others = price_sheets(quotes)
        yield from (prices.changed(_by_note(answers).reset_index()), *others)

    def document() -> dict[str, Any]:
        priced = quotes_json(quotes)
        by_id = {note["id"]: note for note in priced["notes"]}
        notes = [by_id.get(note, {"id": note, "status": "not struck"}) for note in columns["note"].tolist()]
        return {"date": date, "scenario": scenario, **priced, "notes": notes}

    def printed() -> Iterator[View]:
        yield from quote_views(quotes, f"Prices on {date} in scenario {scenario}")
        yield CHECK.read(quotes)

    destination.show(sheets(), document, printed() if quotes else ())


def _quote(columns: dict[str, np.ndarray], row: int, attributes: dict[str, Any]) -> Quote:
    """One note's row of the answers, over the underlyings that it has."""
    held = np.flatnonzero(np.isfinite(columns["level"][row]))
    end_date = None if np.isnat(columns["end_date"][row]) else _date(columns["end_date"][row])
    figures: dict[str, Any] = {"price": float(columns["price"][row])}
    if not end_date:
        figures["engine"] = str(columns["engine"][row])
        for name in (*GREEKS, *["stderr"] * ENGINES[figures["engine"]].is_sampled):
            values = columns[name][row][np.ix_(*[held] * MEASURES[name].rank)] if name in columns else np.nan
            figures |= {name: values} if np.isfinite(values).all() else {}
    if "check" in columns and columns["check"][row]:
        figures |= {name: columns[name][row] for name in _CHECKED}
    if attributes.get("sticky") and "delta" in figures:
        figures["sticky"] = attributes["sticky"]
    if columns["unknown_past"][row]:
        figures["no_knock_in_probability"] = 1 - float(columns["knocked_in"][row])
    elif columns["has_barrier"][row]:
        figures["knocked_in"] = bool(columns["knocked_in"][row])
    # A note that ends as a scenario's days pass still counts in the book, so the quote is dated no later
    # than the market.
    date = _date(min(np.datetime64(attributes["market_date"]), columns["date"][row]))
    quote = Quote(
        str(columns["note"][row]),
        tuple(columns["underlying"][held].tolist()),
        float(columns["notional"][row]),
        date,
        columns["level"][row, held],
        figures,
        end_date,
        _date(columns["pay_date"][row]) if end_date else None,
        columns["status"][row] == "forward start",
    )
    if home := attributes.get("currency"):
        return replace(
            quote, currency=str(columns["currency"][row]), book_currency=home, fx=columns["fx"][row]
        )
    return quote


def _by_note(answers: xr.Dataset) -> pd.DataFrame:
    """A row for each note, with a column such as `delta:HSCEI` for each underlying or pair."""
    greeks = sorted(
        (name for name in GREEKS if name in answers and name not in BUCKETED),
        key=lambda name: MEASURES[name].rank,
    )
    scalars = ["date", "status", "end_date", "notional", "price", "stderr", "knocked_in"]
    scalars += ["currency"] * ("currency" in answers)
    scalars += [name for name in greeks if not MEASURES[name].rank]
    scalars += _CHECKED * ("check" in answers)
    columns, names = {}, answers.underlying.values.tolist()
    for greek in ("level", *(name for name in greeks if name not in scalars)):
        values = answers[greek].to_numpy()
        for index in np.ndindex(values.shape[1:]):
            if list(index) == sorted(index) and not (greek in BUMPED and len(set(index)) < len(index)):
                label = "/".join(dict.fromkeys(names[i] for i in index))
                columns[f"{greek}:{label}"] = values[(slice(None), *index)]
    table = answers[scalars].to_dataframe()
    table.insert(0, "scenario", answers.attrs["scenario"])
    if "sticky" in answers.attrs:
        table["sticky"] = answers.attrs["sticky"]
    return table.join(pd.DataFrame(columns, table.index).dropna(axis=1, how="all"))


def _date(value: np.datetime64) -> dt.date:
    return value.astype("datetime64[D]").item()
