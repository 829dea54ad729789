"""The P&L between two runs by cause, as `els explain` shows it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from engines.risk.book.grouping import Grouping
from pipeline.explains.api import Days
from pipeline.views.columns import DESK, PNL, amount, with_positions
from pipeline.views.destination import Destination, records
from pipeline.views.table import Table, View

_EXPLAIN = Table(
    "explain",
    "P&L from {before} to {after}, {units}",
    lambda explained, grouping: grouping.totals(explained).reset_index(),
    with_positions({"pnl": PNL}),
    f"in {DESK}",
    other_columns=amount(),
)
_TOTALS = replace(_EXPLAIN, name="totals")


def show_explain(
    days: Days, explained: pd.DataFrame, grouping: Grouping, by: Sequence[str], destination: Destination
) -> None:
    """Show `explained`, the P&L by note and term, added up by `grouping`. `by` holds the flags as typed."""
    currency = days.after.market.currency or days.before.market.currency
    destination.skipped, destination.currency = days.skipped, currency
    dates = {"before": days.before.market.date, "after": days.after.market.date}
    groups = _EXPLAIN.read(explained, grouping, currency=currency or "currency", **dates)
    totals = _TOTALS.read(explained, days.grouping(()), currency=currency or "currency", **dates)
    by_term, title = totals.frame.set_index("term"), totals.table.title

    def document() -> dict[str, Any]:
        summary = {"units": totals.table.units, **_summary(by_term, days.values())}
        return {**dates, **summary, "rows": records(groups)} | ({"currency": currency} if currency else {})

    def printed() -> Iterator[View]:
        if by:
            yield groups.changed(_terms_across(groups.frame), title=f"{title}, by {' and '.join(by)}")
        by_term.loc["all"] = by_term.sum(skipna=False)
        view = totals.changed(by_term.reset_index(), title=f"{title}; predicted is by the earlier Greeks")
        yield view.without("positions_smile", "positions_unexplained")

    destination.show([groups, totals] if by else [groups], document, printed())


def _summary(by_term: pd.DataFrame, values: dict[str, float]) -> dict[str, Any]:
    """The totals for JSON, with the hedges as one term. `cash` is the notes' receipts less payments."""
    terms, predicted = by_term["pnl"].to_dict(), by_term["predicted"].to_dict()
    has_hedges = "net_pnl" in by_term
    terms["hedges"] = by_term["positions_pnl"].sum() if has_hedges else 0.0
    predicted["hedges"] = by_term["positions_predicted"].sum(skipna=False) if has_hedges else 0.0
    return {
        "pnl": sum(terms.values()),
        "terms": terms,
        "predicted": {term: None if pd.isna(pnl) else pnl for term, pnl in predicted.items()},
        **values,
        "cash": by_term["pnl"].sum() - values["value_after"] + values["value_before"],
    }


def _terms_across(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each group, with a column for each term that is not zero throughout."""
    keys = list(rows.columns[: rows.columns.get_loc("term")])
    table = rows.pivot_table("net_pnl" if "net_pnl" in rows else "pnl", keys, "term", "sum", sort=False)
    return table.loc[:, table.any()].assign(pnl=table.sum(axis=1)).reset_index()
