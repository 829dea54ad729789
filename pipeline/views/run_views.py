"""The tables of a stored run. To add one to `els query --show`, define it here and put it in `RUN_TABLES`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from engines.instruments.margin import RULE
from pipeline.views.columns import (
    DESK,
    PER_HUNDRED,
    PERCENT_OF_FIXING,
    PNL,
    ROWS_CURRENCY,
    amount,
    cash_greeks,
    face,
    fixed,
    fraction,
    labelled,
    with_positions,
)
from pipeline.views.table import Column, Table, View
from storage.runs.tables import Tables

_MOVE, _TEN_DIGITS = "{:+z.1%}", "{:z,.10g}".format


@dataclass(frozen=True, eq=False)
class RunTable(Table):
    """A table whose `rows` take a run's `Tables`, and the keyword arguments that `options` names.

    `companions` gives the tables that are shown after it.
    """

    options: Sequence[str] = ("by",)
    companions: Callable[[Tables], Sequence["RunTable"]] = lambda tables: ()

    def views(self, tables: Tables, **options: Any) -> list[View]:
        """This table and its companions. An option that is None keeps its default."""
        options = {name: value for name, value in options.items() if value is not None}
        fields = options | {
            "currency": tables.currency or "currency",
            "home": tables.currency or "the market's",
            "sticky": f"; sticky {tables.sticky}" if tables.sticky else "",
            "var_moves": tables.var_moves,
        }
        frames = ((table, table.rows(tables, **options)) for table in (self, *self.companions(tables)))
        return [table.view(pd.DataFrame(frame).reset_index(), **fields) for table, frame in frames]


def by_holder(frame: pd.DataFrame) -> list[pd.DataFrame]:
    """Split a table into the notes' figures, and any of the positions and the net, under the same names."""
    labels, figures = list(frame.select_dtypes(exclude="number")), list(frame.select_dtypes("number"))
    parts = [frame[labels + [name for name in figures if not name.startswith(("positions_", "net_"))]]]
    for prefix in ("positions_", "net_"):
        if renamed := {name: name.removeprefix(prefix) for name in figures if name.startswith(prefix)}:
            parts.append(frame[[*labels, *renamed]].rename(columns=renamed))
    return parts


def _three_tables(view: View) -> Iterator[View]:
    """Side by side, the Greeks of the notes, the positions and the net would not fit a terminal."""
    for title, rows in zip((view.table.title, "The positions", "Net"), by_holder(view.frame), strict=False):
        yield view.changed(rows, title=title)


def _narrow_calendar(view: View) -> Iterator[View]:
    """The terminal leaves out four columns, and those that no note has, such as the lizard's."""
    view = view.without("underlyings", "pay_date", "days", "notional")
    yield view.changed(view.frame.dropna(axis=1, how="all"))


def _level(label: str) -> Column:
    return Column(label, PERCENT_OF_FIXING, fixed(1))


_HEDGED_PNL = {"hedged_pnl": amount("P&L, hedged", "hedged P&L")}
_HEDGED_IS = f"in {DESK}; hedged holds today's delta hedge"

RISK = RunTable(
    "risk",
    "Risk of the notes, {units}",
    Tables.risk,
    labelled("underlying") | with_positions({"value": amount()} | cash_greeks()),
    f"in {DESK}; gamma is the change in cash delta per 1%, theta is per day, and the rest per 0.01{{sticky}}",
    on_terminal=_three_tables,
)
VEGA = RunTable(
    "vega",
    "Vega, {units}",
    Tables.vega,
    with_positions(cash_greeks()),
    f"in {DESK}; per 0.01 of vol; a strike is in percent of the spot{{sticky}}",
)
SCENARIO_PNL = RunTable(
    "pnl",
    "P&L by scenario, {units}",
    Tables.pnl,
    labelled("scenario")
    | with_positions({"value": amount(), "pnl": PNL})
    | {"value": amount("Value of the notes"), "price": PER_HUNDRED["price"], **_HEDGED_PNL},
    _HEDGED_IS + "; a price is per 100 of face{sticky}",
    on_terminal=lambda view: [view.without("positions_value", "net_value")],
)
LADDERS = RunTable(
    "ladders",
    "Spot ladders, {units}",
    Tables.ladders,
    {"move": fraction(form=_MOVE), **_HEDGED_PNL} | with_positions({"pnl": PNL, "cash_delta": amount()}),
    _HEDGED_IS + "{sticky}",
)
VAR = RunTable(
    "var",
    "One-day historical VaR and expected shortfall, {units}",
    Tables.value_at_risk,
    {"confidence": fraction("Confidence")}
    | with_positions({"var": amount("VaR", "VaR"), "es": amount("ES", "ES")})
    | {"hedged_var": amount("VaR, hedged", "hedged VaR"), "hedged_es": amount("ES, hedged", "hedged ES")},
    f"in {DESK}; a loss is positive; it replays the moves {{var_moves}}{{sticky}}",
    options=("by", "confidence"),
)
KNOCK_IN_MAP = RunTable(
    "knock-in-map",
    "Knock-in map, {units}",
    Tables.knock_in_map,
    {"move": fraction(form=_MOVE), "notional": face(), "cumulative_notional": face()}
    | {"sale": amount(), "cumulative_sale": amount()},
    f"in {DESK}; sale is the hedge to sell under that spot{{sticky}}",
)
CASH_FLOWS = RunTable(
    "cash-flows",
    "Expected cash flows, {units}",
    Tables.cash_flows,
    {
        "month": Column("Month"),
        "probability": fraction(),
        "notional": face("Face that ends"),
        "redemptions": amount("Redemptions"),
        "coupons": amount("Coupons"),
        "present_value": amount("Value today"),
    },
    f"in {DESK}, so a payment is negative; risk-neutral expectations by month of payment, and not forecasts",
    options=("by", "paths"),
)
CALENDAR = RunTable(
    "calendar",
    "Calendar: {units}",
    Tables.calendar,
    {
        **labelled("note", "state", "next_observation"),
        "worst": Column("Worst underlying"),
        "worst_level": _level("Its level"),
        "strike": _level("Strike"),
        "to_strike": fraction("Move to strike", _MOVE),
        "lizard": _level("Lizard"),
        "barrier": _level("Barrier"),
        "to_barrier": fraction("Move to barrier", _MOVE),
        "redemption_probability": fraction("Chance to redeem then", heading="redeems then"),
        "probability_stderr": fraction(form="{:.2%}", heading="stderr"),
        "expected_life": Column("Expected life, years", "years"),
        "notional": face(),
    },
    "levels are in percent of the initial fixing, and a move is the worst underlying's; chances are "
    "risk-neutral, by Monte Carlo on {paths:,} paths a note",
    on_terminal=_narrow_calendar,
    options=("by", "paths"),
    companions=lambda tables: [replace(CASH_FLOWS, name="months")],
)
POSITIONS = RunTable(
    "positions",
    "Positions, {units}",
    Tables.positions,
    {
        **labelled("position", "kind", "underlying", "currency", "expiry"),
        **{
            name: Column(name.capitalize(), form=_TEN_DIGITS) for name in ("strike", "quantity", "multiplier")
        },
        "price": Column("Price", ROWS_CURRENCY),
        "value": amount("Value"),
        "pnl": amount(heading="P&L"),
        **cash_greeks("cash_delta", "cash_gamma", "cash_vega"),
    },
    f"in {DESK}; a price is of one unit, in the position's own currency",
    options=(),
)
FX = RunTable(
    "fx",
    "Foreign currency, {units}",
    Tables.fx,
    {
        "currency": Column("Currency"),
        "rate": Column("Rate", form="{:,.6g}".format),
        "notes": Column("Notes", ROWS_CURRENCY),
        "positions": Column("Hedges", ROWS_CURRENCY),
        "net": Column("Net", ROWS_CURRENCY),
        "cash_fx": amount(per="1% rise"),
        "trade": Column("To buy", ROWS_CURRENCY),
    },
    "in each currency's own units; buy the trade, or sell if negative; cash fx is in {home} per 1% rise",
    options=(),
)
_FX_IF_ANY = replace(FX, on_terminal=lambda view: [view] if len(view.rows) else [])
ORDERS = RunTable(
    "orders",
    "Orders to be flat in delta, {units}",
    Tables.orders,
    {
        "underlying": Column("Underlying"),
        "cash_delta": amount("Delta of the notes"),
        "positions_cash_delta": amount("Of the hedges"),
        "net_cash_delta": amount("Net"),
        "contracts": Column("Contracts to buy"),
        "shares": Column("Shares to buy"),
        "residual_cash_delta": amount("Delta left"),
    },
    f"in {DESK}; buy the contracts, or sell if negative, and the residual is left{{sticky}}",
    options=(),
    companions=lambda tables: [_FX_IF_ANY] if tables.currency else [],
)
_MARGIN_UNITS = "in each row's currency, and its call value in {home}"
MARGIN = RunTable(
    "margin",
    f"Margin, {_MARGIN_UNITS}",
    Tables.margin,
    {
        **labelled("scenario", "currency"),
        **{name: Column(name.capitalize(), ROWS_CURRENCY) for name in ("variation", "initial", "call")},
        "call_value": amount("Call value"),
    },
    f"{_MARGIN_UNITS}; {RULE}",
    footnote=f"The rule: {RULE}.",
    options=(),
)
RUN_TABLES = {
    table.name: table
    for table in (
        *(RISK, VEGA, SCENARIO_PNL, LADDERS, VAR, KNOCK_IN_MAP, CALENDAR, CASH_FLOWS),
        *(POSITIONS, ORDERS, FX, MARGIN),
    )
}
