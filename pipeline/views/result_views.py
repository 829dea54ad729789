"""The tables of a backtest's result, and the overview of them that `els backtest` prints."""

import json
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from engines.hedging.result_tables import is_simulated
from pipeline.views.columns import DESK, PER_HUNDRED, PERCENT_OF_FIXING, PNL, amount, face, labelled
from pipeline.views.destination import Destination, records
from pipeline.views.table import Column, Table, View
from storage.backtests.results import result_table
from storage.exports.spreadsheets import PERCENT

_MARGIN_UNITS = "in each row's currency; positive is cash that the desk must find"
_MOST_NOTE_ROWS = 60  # printed after a simulation
_LEVEL = Column(unit=PERCENT_OF_FIXING)
_TRADE = {"value": amount(), "cost": amount()}
_TERMS = {"pnl": PNL, "knock_in": amount(heading="knock-in")}


def _table(
    name: str,
    columns: Mapping[str, Column],
    units: str = DESK + "{sticky}",
    remark: str = "; price, payment and delta per 100 of face",
    **attributes: Any,
) -> Table:
    """A table whose rows are those of `result_table`. Its title adds `remark` to its units."""
    title = f"{name.capitalize()} ({{units}}{remark})"
    return Table(name, title, partial(result_table, table=name), columns, units, decimals=4, **attributes)


SUMMARY = _table(
    "summary",
    {
        "strategy": Column("Strategy"),
        "pnl": PNL,
        "mean": amount("Mean P&L"),
        "stderr": amount("± standard error"),
        "std": amount("Standard deviation"),
        "var95": amount("95% VaR", "VaR 95"),
        "es95": amount("95% ES", "ES 95"),
        "daily_std": amount("Daily standard deviation"),
        "daily_var95": amount("Daily 95% VaR", "daily VaR 95"),
        "daily_es95": amount("Daily 95% ES", "daily ES 95"),
        "drawdown": amount("Drawdown"),
        "costs": amount("Costs"),
        "netting_saved": amount("Saved by netting"),
        "turnover": amount("Turnover"),
    },
    other_columns=amount(),
)
DIFFERENCES = _table("differences", {}, other_columns=amount())
NOTES = _table(
    "notes",
    {
        "id": Column("Note"),
        **labelled("underlyings", "structure"),
        "strike_date": Column("Struck"),
        "outcome": Column("Outcome"),
        "end_date": Column("Ended"),
        "knock_in_date": Column("Knocked in", heading="knock-in"),
        "knock_in_share": Column("Knocked in, %", PERCENT),
        "notional": face("Face"),
        **dict.fromkeys(("premium", "coupons", "value", "turnover", "drawdown", "costs"), amount()),
        "pnl": PNL,
    },
)
EXPLAIN = _table("explain", _TERMS, other_columns=amount())
LEDGER = _table(
    "ledger",
    {"price": PER_HUNDRED["price"], "payment": Column(unit="per 100 of face"), "pnl": PNL}
    | {"level": _LEVEL, "delta": PER_HUNDRED["delta"]}
    | dict.fromkeys(("cash", "holding", "explain"), amount()),
)
PUTS = _table(
    "puts",
    {"strike": _LEVEL, "price": _LEVEL, **_TRADE},
    remark="; strike and price in percent of the initial fixing",
)
MARGIN = _table(
    "margin",
    {
        **labelled("strategy", "currency"),
        "peak_margin": Column("Peak initial margin"),
        "peak_margin_date": Column("Peak initial margin, on"),
        "worst_call": Column("Worst call"),
        "worst_call_date": Column("Worst call, on"),
        "worst_variation": Column("Worst day's loss"),
        "worst_variation_date": Column("Worst day's loss, on"),
    },
    _MARGIN_UNITS,
    remark="",
)
RESULT_TABLES = {
    table.name: table
    for table in (
        *(SUMMARY, DIFFERENCES, NOTES, EXPLAIN, _table("daily", _TERMS, other_columns=amount()), LEDGER),
        *(_table("trades", _TRADE), _table("net-trades", _TRADE), _table("events", {"level": _LEVEL})),
        *(PUTS, MARGIN),
    )
}


def result_view(result: xr.Dataset, name: str) -> View:
    """The table that `--show` names."""
    if name not in RESULT_TABLES:
        result_table(result, name)  # raises an error that names the tables which this result has
    return RESULT_TABLES[name].read(result, **_fields(result))


def notes_across(result: xr.Dataset) -> pd.DataFrame:
    """A row for each note, with its terms, its outcome and a column `pnl:NAME` for each strategy."""
    terms = {name: result[name].to_numpy() for name in ("underlyings", "structure")}
    pnl = {f"pnl:{name}": row.to_numpy() for name, row in result["pnl"].to_dataset("strategy").items()}
    return result_table(result, "notes").drop_duplicates("id").drop(columns="pnl").assign(**terms, **pnl)


def print_result(result: xr.Dataset, as_json: bool) -> None:
    """Print the overview: the notes, the book by strategy, and the explain of its P&L."""
    Destination(as_json).show([], lambda: _document(result), _overview(result))


def _fields(result: xr.Dataset) -> dict[str, str]:
    rule = result.attrs.get("sticky")  # the rule of the hedge's delta, if there is a smile
    return {
        "currency": result.attrs.get("currency") or "currency",
        "sticky": f"; delta is sticky {rule}, where a strategy names no other" if rule else "",
    }


def _document(result: xr.Dataset) -> dict[str, Any]:
    def rows(name: str) -> list[dict[str, Any]]:
        return records(result_view(result, name))

    def by_strategy(name: str) -> dict[str, Any]:
        return {row.pop("strategy"): row for row in rows(name)}

    attributes = result.attrs
    document: dict[str, Any] = {"units": DESK.format(currency="currency"), "notes": rows("notes")}
    document |= {key: attributes[key] for key in ("currency", "sticky", "instrument") if key in attributes}
    if "margin" in result:
        document["margin"] = rows("margin")
    if is_simulated(result):
        document |= {key: attributes[key] for key in ("world", "paths", "seed", "explained_paths")}
        document |= {"summary": by_strategy("summary"), "differences": rows("differences")}
    else:
        document["book"] = by_strategy("summary")
    return document | {"explain": by_strategy("explain"), "left_out": json.loads(attributes["left_out"])}


def _overview(result: xr.Dataset) -> Iterator[View]:
    """The printed tables, with decimals for about a hundredth of a basis point of the largest note."""
    largest = float(abs(result["notional"]).max())
    decimals = 4 if largest < 1e4 else 2 if largest < 1e6 else 0
    for view in _of_simulation(result) if is_simulated(result) else _of_history(result):
        yield view.changed(decimals=decimals)
    if "margin" in result:
        means = f"; means over the first {result.attrs['explained_paths']:,} paths" * is_simulated(result)
        title = f"The futures' margin ({_MARGIN_UNITS}{means})"
        yield result_view(result, "margin").changed(title=title, decimals=decimals)


def _of_history(result: xr.Dataset) -> Iterator[View]:
    notes, summary = result_view(result, "notes"), result_view(result, "summary")
    side = DESK.format(**_fields(result))
    printed = ["id", "strike_date", "outcome", "end_date", "knock_in_date", "premium", "payout"]
    printed += [name for name in ("coupons", "value") if notes.frame[name].any()]
    strategies = result["strategy"].to_numpy().tolist()
    if len(strategies) == 1:
        title = f"Each note hedged alone by {strategies[0]} ({side})"
        yield notes.changed(title=title, printed=[*printed, "costs", "pnl"])
    else:
        printed += [f"pnl:{name}" for name in strategies]
        yield notes.changed(notes_across(result), title=f"Each note hedged alone ({side})", printed=printed)
    first, last = (str(day)[:10] for day in result["date"].to_numpy()[[0, -1]])
    yield summary.changed(title=f"The book, netted, from {first} to {last} ({summary.table.units})")
    yield result_view(result, "explain").changed(title="What explains the book's P&L")


def _of_simulation(result: xr.Dataset) -> Iterator[View]:
    attributes, summary = result.attrs, result_view(result, "summary")
    has_many_notes, strategies = result.sizes["note"] > 1, result["strategy"].to_numpy().tolist()
    printed = ["strategy", "mean", "stderr", "std", "var95", "es95", "drawdown", "costs", "turnover"]
    printed += ["netting_saved"] * has_many_notes
    title = f"The book's final P&L on {attributes['paths']:,} simulated paths of {attributes['world']}"
    yield summary.changed(title=f"{title} ({summary.table.units})", printed=printed)
    if len(strategies) > 1:
        base, pairs = "delta" if "delta" in strategies else strategies[0], result_table(result, "differences")
        yield View(DIFFERENCES, pairs).changed(
            pairs[(pairs["versus"] == base) & pairs["statistic"].isin(["mean", "std", "es95"])],
            title=f"Each strategy less {base} on the same paths, with 95% confidence intervals",
            printed=["strategy", "statistic", "difference", "low", "high"],
        )
    title = f"What explains the mean P&L of the first {attributes['explained_paths']:,} paths"
    yield result_view(result, "explain").changed(title=title)
    if has_many_notes and len((notes := result_view(result, "notes")).rows) <= _MOST_NOTE_ROWS:
        printed = ["id", "strategy", "premium", "costs", "pnl", "pnl_stderr"]
        yield notes.changed(title="Each note hedged alone: means over the paths", printed=printed)
