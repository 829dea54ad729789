"""The unit of each column that the commands' tables have, for a spreadsheet's headings."""

import re
from collections.abc import Iterable

from engines.risk.measures import MEASURES
from storage.exports.spreadsheets import PERCENT

_AMOUNTS = {
    *("value", "var", "es", "hedged_var", "hedged_es", "sale", "cumulative_sale", "premium", "costs", "cost"),
    *("cash", "holding", "explain", "turnover", "drawdown", "redemptions", "coupons", "present_value"),
    *("predicted", "unexplained", "smile"),
}
_OWN = {
    **dict.fromkeys(("move", "confidence", "to_strike", "to_barrier", "share", "knock_in_share"), PERCENT),
    **dict.fromkeys(("notional", "cumulative_notional"), "face issued"),
    **dict.fromkeys(("level", "worst_level", "barrier", "lizard"), "% of the initial fixing"),
    **dict.fromkeys(("rms_error", "max_error", "error"), "vol points"),
    "payment": "per 100 of face",
    "expected_life": "years",
}


def units_of(columns: Iterable[str], currency: str | None) -> dict[str, str]:
    """Those of the columns that have one. `delta:HSCEI` has the unit of `delta`."""
    found = {column: _unit(column.partition(":")[0], currency) for column in columns}
    if "worst_level" in found:  # elsewhere a strike is a price, or a bucket
        found["strike"] = found["worst_level"]
    return {column: unit for column, unit in found.items() if unit}


def _unit(name: str, currency: str | None) -> str:
    amount = f"{currency}, desk's side" if currency else "desk's side"
    if "probability" in name:
        return PERCENT
    if name.endswith("cash_fx"):
        return f"{amount}, per 1% rise"
    if re.sub("^(net|positions)_", "", name) in _AMOUNTS or name.endswith(("pnl", "_value")):
        return amount
    if (measure := MEASURES.get(name.rpartition("cash_")[2])) is None or not measure.cash_unit:
        return _OWN.get(name, "")
    if "cash_" not in name:
        return f"{measure.unit}, holder's side"
    per = "per 1% move" if measure.name == "gamma" else "" if "delta" in name else measure.unit
    return f"{amount}, {per}" if per else amount
