"""A run's hedges: today's orders, the positions, and the margin that the scenarios call for."""

import numpy as np
import pandas as pd

from engines.instruments.margin import RULE
from pipeline.reports import charts
from pipeline.reports.page import Chart, Headline, Section, Table
from pipeline.reports.run_greeks import greek_cells
from pipeline.reports.wording import Money, days, numbers, remarks
from scenarios.support.errors import InputError
from storage.runs.tables import Tables

_MOST_SHOWN = 10


def orders_section(tables: Tables, money: Money) -> Section:
    """What to trade today, and what is held."""
    blocks = []
    try:
        with remarks() as said:
            blocks.append(_orders(tables, money))
    except InputError as error:  # the rest of the page does not depend on them
        said = [f"The orders are not known: {error}"]
    if len(fx := tables.fx()):
        headings = {"notes": "Notes", "positions": "Hedges", "net": "Net", "trade": "To buy"}
        cells = {"Currency": list(fx.index), f"{tables.currency} for one": _plain(fx["rate"])}
        cells |= {heading: numbers(fx[name], 0) for name, heading in headings.items()}
        blocks.append(Table("Currency to trade", "In units of each row's currency.", cells))
    if tables.has_positions:
        blocks.append(_positions(tables.positions().droplevel("scenario"), money))
    return Section("Orders", " ".join(["What to trade today to be flat in delta.", *said]), blocks)


def _orders(tables: Tables, money: Money) -> Table:
    orders = tables.orders()
    cells = {"Underlying": list(orders.index), "Delta of the notes": money.cells(orders["cash_delta"])}
    if tables.has_positions:
        cells["Of the hedges"] = money.cells(orders["positions_cash_delta"])
        cells["Net"] = money.cells(orders["net_cash_delta"])
    for name in ("contracts", "shares"):
        if name in orders and orders[name].notna().any():
            cells[f"{name.capitalize()} to buy"] = numbers(orders[name].astype(float), 0)
    cells["Delta left"] = money.cells(orders["residual_cash_delta"])
    return Table("Orders", f"Deltas are in {money.name}. A negative order is a sale.", cells)


def _positions(table: pd.DataFrame, money: Money) -> Table:
    cells = {"Position": list(table.index)}
    cells |= {
        name.capitalize(): list(table[name]) for name in ("kind", "underlying", "currency") if name in table
    }
    cells["Expiry"], text_columns = days(table["expiry"]), len(cells) + 1
    cells |= {name.capitalize(): _plain(table[name]) for name in ("strike", "quantity", "multiplier")}
    cells |= {"Price": numbers(table["price"]), "Value": money.cells(table["value"])}
    cells |= greek_cells(table.filter(["cash_delta", "cash_gamma", "cash_vega"]), money)
    caption = f"A price is of one unit, in the position's own currency. Amounts are in {money.name}."
    return Table("Positions", caption, cells, text_columns)


def _plain(values: pd.Series) -> list[str]:
    return ["–" if np.isnan(x) else f"{x:z,.12g}".replace("-", "−") for x in values.to_numpy(float)]


def margin_parts(tables: Tables, money: Money) -> tuple[list[Headline], list[Section]]:
    """The largest call, and the section; neither if the run has no positions."""
    if not tables.has_positions:
        return [], []
    try:
        margin = tables.margin()
    except InputError as error:  # the rest of the page needs no margin rates
        return [], [Section("Margin", f"It is not known: {error}")]
    if margin.empty:
        return [], [Section("Margin", "No position is a future or an option.")]
    calls = margin["call_value"].unstack("currency").drop("base")
    # Margin released in one currency meets no call in another.
    order = calls.clip(lower=0).sum(axis=1).sort_values(ascending=False, kind="stable")
    rows = margin.loc[["base", *order.index]].reset_index()
    cells = {"Scenario": list(rows["scenario"]), "Currency": [code or "–" for code in rows["currency"]]}
    cells |= {name.capitalize(): numbers(rows[name], 0) for name in ("variation", "initial", "call")}
    cells[f"Call, in {money.name}"] = money.cells(rows["call_value"])
    caption = "In units of each row's currency. Today comes first, and then the largest calls."
    table, remark = Table("Margin by scenario", caption, cells, 2), f"{RULE[0].upper()}{RULE[1:]}."
    if order.empty:
        return [], [Section("Margin", remark, [table])]
    worst = list(order.index[:_MOST_SHOWN])
    series = {code or "call": money.scaled(calls.loc[worst, code]) for code in calls}
    caption = f"By currency, at each scenario's exchange rates. The largest {len(worst)} of {len(order):,}."
    figure = charts.bars(worst, series, money.name, barmode="relative", showlegend=True)
    headline = money.headline("Largest margin call", order.iloc[0], str(order.index[0]))
    return [headline], [Section("Margin", remark, [Chart("Cash to find", caption, figure, 6), table])]
