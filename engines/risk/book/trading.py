"""The tables for trading: the positions held, the orders that flatten delta, currencies, and margin."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from engines.instruments.contracts import margin_rate_of
from engines.instruments.margin import Margin, margin_of
from engines.risk.book.grouping import sums_by
from engines.risk.book.hedges import Hedges
from engines.risk.book.orders import order_for
from engines.risk.measures import MEASURES
from scenarios.market.currencies import currency_of
from scenarios.market.market import Market
from scenarios.support.errors import InputError, some, warn

_NO_POSITIONS = "needs the whole book and its hedges. Run with --positions, and leave out --note."


def positions_table(hedges: Hedges | None, scenarios: Sequence[str]) -> pd.DataFrame:
    """Each position's terms, price, P&L and cash Greeks."""
    if hedges is None:
        raise InputError(f"the table of positions {_NO_POSITIONS}")
    greeks = [m.cash_name for m in MEASURES.values() if m.cash_unit and not m.buckets]
    terms = ["kind", "underlying", "currency", "quantity", "multiplier"]
    names = [*terms, "price", "value", "pnl", *greeks, "cash_fx"]
    figures = hedges.figures[[name for name in dict.fromkeys(names) if name in hedges.figures]]
    table = figures.sel(scenario=list(scenarios)).to_dataframe(dim_order=["scenario", "position"])
    table.insert(2, "expiry", pd.to_datetime([p.expiry for p in hedges.positions] * len(scenarios)))
    table.insert(3, "strike", np.array([p.strike for p in hedges.positions] * len(scenarios), float))
    return table


def orders_table(risk: pd.DataFrame, market: Market) -> pd.DataFrame:
    """The order in each underlying, from `risk`, which has today's cash deltas by underlying."""
    if market.has_smile and market.sticky is None:
        warn(
            "the market has a smile but leaves sticky unsaid, so these orders follow sticky local, which "
            'hedges real markets badly. Give it sticky = "strike", "moneyness" or "local".'
        )
    held = risk.get("positions_cash_delta", 0.0)
    table = risk[["cash_delta"]].assign(positions_cash_delta=held, net_cash_delta=risk["cash_delta"] + held)
    rows = [order_for(market, str(name), delta) for name, delta in table["net_cash_delta"].items()]
    orders = pd.DataFrame(rows, table.index).astype({"contracts": "Int64", "shares": "Int64"})
    if unlisted := orders.index[orders["contracts"].isna()].tolist():
        warn(f"the market gives {some(unlisted)} no future, so the order is in shares.")
    if market.currency:
        table.insert(0, "currency", [currency_of(market, name) for name in table.index])
    return table.join(orders if unlisted else orders.drop(columns="shares"))


def fx_table(book: xr.Dataset, hedges: Hedges | None, market: Market) -> pd.DataFrame:
    """Today's value in each foreign currency, in its units, and the `trade` that flattens it."""
    columns = {}
    for side, figures in (("notes", book), ("positions", hedges.figures if hedges else xr.Dataset())):
        if "currency" in figures:
            today = figures[["currency", "value", "fx"]].isel(scenario=0, drop=True).to_dataframe()
            columns[side] = sums_by(today["value"] / today["fx"], today["currency"])
    table = pd.DataFrame(columns, columns=["notes", "positions"], dtype=float).fillna(0.0)
    table = table.drop(index=[market.currency], errors="ignore").rename_axis("currency")
    table.insert(0, "rate", [market.fx[code] for code in table.index])
    net = table["notes"] + table["positions"]
    return table.assign(net=net, cash_fx=net * table["rate"] / 100, trade=0.0 - net)


def margin_table(
    hedges: Hedges | None, book: xr.Dataset, market: Market, scenarios: Sequence[str]
) -> pd.DataFrame:
    """Margin by scenario and currency, in that currency. `call_value` is the call in the market's."""
    if hedges is None:
        raise InputError(f"margin {_NO_POSITIONS}")
    figures = hedges.figures[["price", "price_down", "price_up", "fx"]].load()
    dates, tables = book["date"].to_numpy().astype("datetime64[D]"), []
    margined = [(i, p) for i, p in enumerate(hedges.positions) if p.is_option or p.kind == "future"]
    for name in dict.fromkeys(p.underlying for _, p in margined):
        columns, held = zip(*((i, p) for i, p in margined if p.underlying == name), strict=True)
        if margin_rate_of(market, name) is None and any(not p.is_option or p.units < 0 for p in held):
            raise InputError(
                f"the run's market has no margin for {name}. Give it future = {{ multiplier = ..., margin = "
                "0.09 }, and run again."
            )
        part, units = figures.isel(position=list(columns)), np.array([p.units for p in held])
        expiries = np.array([p.expiry if p.is_option else None for p in held], "datetime64[D]")
        scanned = units * np.array([part["price_down"], part["price_up"]])
        margin = margin_of(units * part["price"].to_numpy(), scanned, expiries > dates[:, None])
        amounts = margin._asdict() | {"call_value": margin.call * part["fx"].to_numpy()[:, 0]}
        labels = {"scenario": book["scenario"], "currency": held[0].currency or ""}
        tables.append(pd.DataFrame(labels | amounts))
    if not tables:
        empty = pd.DataFrame(columns=["scenario", "currency", *Margin._fields, "call_value"], dtype=float)
        return empty.set_index(["scenario", "currency"])
    return pd.concat(tables).groupby(["scenario", "currency"]).sum().loc[list(scenarios)] + 0.0
