"""What `els price` and `els query` show of the hedges: positions, orders, currencies and margin."""

from typing import Any

import numpy as np
import pandas as pd

from engines.instruments.margin import RULE
from engines.risk.book.cash import named
from engines.risk.book.position_figures import HOLDING_MEASURES
from engines.risk.measures import BUCKETS
from pipeline.pricing.hedges import Hedged
from pipeline.pricing.quotes import BOOK_UNITS
from pipeline.views.frames import Output, print_frame, records
from pipeline.views.valuations import keyed, print_totals
from storage.exports.spreadsheets import Sheet
from storage.runs.tables import Tables

TABLES = ("positions", "orders", "fx", "margin")
_SIDE = "in currency, from the desk's side"
_POSITIONS = f"{_SIDE}; a price is of one unit, in the position's own currency"
_ORDERS = f"{_SIDE}; buy the contracts, or sell if negative, and the residual is left"
_FX = "in each currency's own units; buy the trade, or sell if negative; cash fx is in {} per 1% rise"
_FORMATS = {"quantity": "{:z,.10g}", "multiplier": "{:,.10g}", "strike": "{:,.10g}", "rate": "{:,.6g}"}
_IN_ITS_OWN = "the row's currency"


def show_table(tables: Tables, name: str, output: Output) -> None:
    """One of `TABLES`. Orders come with the currency to trade."""
    home, sticky = tables.currency or "the market's", f"; sticky {tables.sticky}" if tables.sticky else ""
    sheets = []
    if name == "positions":
        sheets.append(_positions(tables.positions().reset_index(), tables.currency))
    elif name == "margin":
        title = f"Margin, in each row's currency, and its call value in {home}; {RULE}"
        units = dict.fromkeys(("variation", "initial", "call"), _IN_ITS_OWN)
        sheets.append(Sheet(name, title, tables.margin().reset_index(), units))
    elif name == "orders":
        title = f"Orders to be flat in delta, {named(_ORDERS, tables.currency)}{sticky}"
        sheets.append(Sheet(name, title, tables.orders().reset_index()))
    if name == "fx" or (name == "orders" and tables.currency):
        units = dict.fromkeys(("notes", "positions", "net", "trade"), _IN_ITS_OWN)
        sheets.append(Sheet("fx", f"Foreign currency, {_FX.format(home)}", tables.fx().reset_index(), units))
    first, *others = sheets
    document = {"table": name, "units": first.title.partition(", ")[2], "rows": records(first.table)}
    if output.send(sheets, document | {sheet.name: records(sheet.table) for sheet in others}):
        for sheet in (first, *(sheet for sheet in others if len(sheet.table))):
            print_frame(sheet.title.removesuffix(f"; {RULE}"), sheet.table, 2, _FORMATS)
        if name == "margin":
            print(f"The rule: {RULE}.")


def print_apart(title: str, table: pd.DataFrame, formats: dict[str, str]) -> None:
    """A table of the notes, the positions and the net, as three: side by side they would not fit."""
    figures = [name for name in table.select_dtypes("number") if name not in formats]
    labels = [name for name in table if name not in figures]
    notes = [name for name in figures if not name.startswith(("positions_", "net_"))]
    print_frame(title, table[labels + notes], 2, formats)
    for prefix, whose in (("positions_", "The positions"), ("net_", "Net")):
        own = {name: name.removeprefix(prefix) for name in figures if name.startswith(prefix)}
        print_frame(whose, table[[*labels, *own]].rename(columns=own), 2, formats)


def _positions(table: pd.DataFrame, currency: str | None) -> Sheet:
    return Sheet("positions", f"Positions, {named(_POSITIONS, currency)}", table, {"price": _IN_ITS_OWN})


def positions_sheet(hedged: Hedged) -> Sheet:
    """A row for each of today's positions."""
    terms = (
        "kind",
        "underlying",
        *["currency"] * ("currency" in hedged.net),
        "expiry",
        "strike",
        "quantity",
        "multiplier",
    )
    rows = [{"id": own.id} | {name: getattr(own, name) for name in terms} for own in hedged.holdings]
    table = pd.DataFrame(rows, columns=["id", *terms]).astype({"strike": float, "expiry": "datetime64[s]"})
    figures = {name: values for name, values in hedged.figures.items() if values.ndim == 1}
    return _positions(table.assign(**figures), hedged.net.get("currency"))


def hedged_json(hedged: Hedged) -> dict[str, Any]:
    """The `positions`, their totals as `hedges`, and the `net` of those and the `book`."""
    rows = records(positions_sheet(hedged).table)
    for name, values in hedged.figures.items():
        for row, own in zip(rows, values, strict=True) if values.ndim > 1 else ():
            row[name] = _by_bucket(own, HOLDING_MEASURES[name][0][2:])
    units = {"units": named(BOOK_UNITS, hedged.net.get("currency"))}
    totals = {"hedges": hedged.totals, "net": hedged.net}
    return {"positions": rows} | {name: units | keyed(own, hedged.names) for name, own in totals.items()}


def _by_bucket(values: np.ndarray, dims: tuple[str, ...]) -> Any:
    return (
        dict(zip(BUCKETS[dims[0]], (_by_bucket(own, dims[1:]) for own in values), strict=True))
        if dims
        else values
    )


def print_hedged(hedged: Hedged) -> None:
    """The positions, their totals, and the net."""
    sheet = positions_sheet(hedged)
    shown = [
        name for name in sheet.table if not name.startswith("cash_") or name in ("cash_delta", "cash_vega")
    ]
    print_frame(sheet.title, sheet.table[shown], 2, _FORMATS)
    print_totals("Hedges", hedged.names, hedged.totals)
    print_totals("Net", hedged.names, hedged.net)
