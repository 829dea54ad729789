"""A run's hedges: today's orders, the positions, and the margin that the scenarios call for."""

from dataclasses import replace

from engines.instruments.margin import RULE
from pipeline.reports import charts
from pipeline.reports.page import Chart, Headline, PageTable, Section
from pipeline.reports.page_tables import page_table
from pipeline.reports.wording import Money, remarks, sentence
from pipeline.views.run_views import FX, MARGIN, ORDERS, POSITIONS
from scenarios.support.errors import InputError
from storage.runs.tables import Tables

_MOST_SHOWN = 10


def orders_section(tables: Tables, money: Money) -> Section:
    """Today's orders in the underlyings and in currency, and the positions that are held."""
    blocks = []
    try:
        with remarks() as warned:
            blocks.append(_orders(tables, money))
    except InputError as error:  # the rest of the page does not depend on them
        warned = [f"The orders are not known: {error}"]
    if len(fx := tables.fx().reset_index()):
        caption, rate = "In units of each row's currency.", f"{tables.currency} for one"
        blocks.append(page_table(replace(FX, decimals=0), fx, "Currency to trade", caption, rate=rate))
    if tables.has_positions:
        caption = f"A price is of one unit, in the position's own currency. Amounts are in {money.name}."
        blocks.append(page_table(POSITIONS, tables.positions().reset_index(), "Positions", caption, money))
    return Section("Orders", " ".join(["What to trade today to be flat in delta.", *warned]), blocks)


def _orders(tables: Tables, money: Money) -> PageTable:
    orders = tables.orders().reset_index().dropna(axis=1, how="all")
    if not tables.has_positions:
        orders = orders.drop(columns=["positions_cash_delta", "net_cash_delta"])
    caption = f"Deltas are in {money.name}. A negative order is a sale."
    return page_table(ORDERS, orders, "Orders", caption, money)


def margin_parts(tables: Tables, money: Money) -> tuple[list[Headline], list[Section]]:
    """The headline of the largest margin call, and the section on margin. Without positions, neither."""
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
    caption = "In units of each row's currency. Today comes first, and then the largest calls."
    in_money, remark = f"Call, in {money.name}", f"{sentence(RULE)}."
    table = page_table(
        replace(MARGIN, decimals=0), rows, "Margin by scenario", caption, money, call_value=in_money
    )
    if order.empty:
        return [], [Section("Margin", remark, [table])]
    worst = list(order.index[:_MOST_SHOWN])
    series = {code or "call": money.scaled(calls.loc[worst, code]) for code in calls}
    caption = f"By currency, at each scenario's exchange rates. The largest {len(worst)} of {len(order):,}."
    figure = charts.bars(worst, series, money.name, barmode="relative", showlegend=True)
    headline = money.headline("Largest margin call", order.iloc[0], str(order.index[0]))
    return [headline], [Section("Margin", remark, [Chart("Cash to find", caption, figure, 6), table])]
