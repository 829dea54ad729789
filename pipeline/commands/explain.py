"""`els explain`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from pipeline.commands import options
from pipeline.commands.options import flag

if TYPE_CHECKING:
    import pandas as pd


def explain(
    before: Annotated[str, typer.Argument(metavar="BEFORE.zarr", help="The earlier run.")],
    after: Annotated[str, typer.Argument(metavar="AFTER.zarr", help="The later run.")],
    by: Annotated[
        list[str] | None, flag("--by", "WHAT", "Group by note, underlying or a tag. May repeat.")
    ] = None,
    skip_failed: Annotated[
        bool, typer.Option("--skip-failed", help="Leave out the notes that failed in either run.")
    ] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Split the P&L between two stored runs by cause, beside what the earlier Greeks predicted."""
    from engines.risk.book.cash import named
    from pipeline.explains.api import Days
    from pipeline.views.frames import Output, print_frame, records
    from storage.exports.spreadsheets import Sheet
    from storage.runs.grouping import names_in

    output = Output(as_json, out, overwrite, [before, after])
    days = Days.of(before, after, skip_failed)
    grouping = days.grouping(names_in(by or (), days.tagged))
    table = days.explained({"workers": workers, "scheduler": scheduler, "progress": True})
    totals, rows = days.grouping(()).totals(table), grouping.totals(table).reset_index()
    dates = {"before": days.before.market.date, "after": days.after.market.date}
    output.skipped, output.currency = days.skipped, days.after.market.currency or days.before.market.currency
    units = named("in currency, from the desk's side", output.currency)
    title = f"P&L from {dates['before']} to {dates['after']}, {units}"
    document = dates | {"units": units} | _summary(totals, days.values()) | {"rows": records(rows)}
    document |= {"currency": output.currency} if output.currency else {}
    sheets = [Sheet("explain", title, rows), *[Sheet("totals", title, totals.reset_index())] * bool(by)]
    if not output.send(sheets, document):
        return
    if by:
        print_frame(f"{title}, by {' and '.join(by)}", _across(rows), 2)
    totals.loc["all"] = totals.sum(skipna=False)
    shown = totals.drop(columns=["positions_smile", "positions_unexplained"], errors="ignore")
    print_frame(f"{title}; predicted is by the earlier Greeks", shown.reset_index(), 2)


def _summary(totals: "pd.DataFrame", values: dict[str, float]) -> dict[str, Any]:
    """The hedges are one term here. `cash` is what the notes brought in, less what they paid out."""
    terms, expected = totals["pnl"].to_dict(), totals["predicted"].to_dict()
    terms["hedges"] = totals["positions_pnl"].sum() if "net_pnl" in totals else 0.0
    expected["hedges"] = totals["positions_predicted"].sum(skipna=False) if "net_pnl" in totals else 0.0
    return {
        "pnl": sum(terms.values()),
        "terms": terms,
        "predicted": {term: None if amount != amount else amount for term, amount in expected.items()},
        **values,
        "cash": totals["pnl"].sum() - values["value_after"] + values["value_before"],
    }


def _across(rows: "pd.DataFrame") -> "pd.DataFrame":
    """A row for each group, with a column for each term that is not zero throughout."""
    keys = list(rows.columns[: rows.columns.get_loc("term")])
    figure = "net_pnl" if "net_pnl" in rows else "pnl"
    table = rows.pivot_table(figure, keys, "term", "sum", sort=False)
    return table.loc[:, table.any()].assign(pnl=table.sum(axis=1)).reset_index()
