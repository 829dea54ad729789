"""The tables of a backtest's result, computed from its Dataset. docs/results.md has the columns."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from scenarios.support.errors import InputError, suggestion

_STANDARD_ERRORS_IN_95 = 1.959964  # the normal distribution's 97.5% quantile
_NOTE_COLUMNS = (
    *("strike_date", "start_date", "notional", "premium", "outcome", "end_date", "knock_in_date"),
    *("knock_in_share", "payout", "coupons", "value", "turnover", "drawdown", "costs", "pnl", "pnl_stderr"),
)


def table_of(result: xr.Dataset, name: str) -> pd.DataFrame:
    """One of a result's tables. Over a history there is one path, so the column `sample` is left out."""
    if name not in tables_of(result):
        raise InputError(f"this result has no table '{name}'. {suggestion(name, tables_of(result))}")
    frame = TABLES[name](result)
    return frame if is_simulated(result) else frame.drop(columns="sample", errors="ignore")


def tables_of(result: xr.Dataset) -> list[str]:
    """The names of the tables that a result has. Three need a variable that not every result holds."""
    needs = {"differences": "difference", "puts": "put_value", "margin": "margin"}
    return [name for name in TABLES if needs.get(name, "pnl") in result]


def is_simulated(result: xr.Dataset) -> bool:
    """Whether a result's paths were simulated, and are not a price history."""
    return result.attrs["world"] != "history"


def _flat(figures: xr.Dataset, *dims: str) -> pd.DataFrame:
    """A row for each combination of `dims`, with their labels as the first columns."""
    return figures.to_dataframe(dims).reset_index()


def _summary(result: xr.Dataset) -> pd.DataFrame:
    figures = result["summary"].to_dataset("statistic")
    if is_simulated(result):
        errors = result["summary_stderr"].to_dataset("statistic")
        figures.update({"stderr" if name == "mean" else f"{name}_stderr": errors[name] for name in errors})
    return _flat(figures, "strategy")


def _differences(result: xr.Dataset) -> pd.DataFrame:
    """Each strategy less each other one, on the same paths, with a 95% confidence interval."""
    difference, stderr = result["difference"], result["difference_stderr"]
    half_width = _STANDARD_ERRORS_IN_95 * stderr
    figures = {
        "difference": difference,
        "stderr": stderr,
        "low": difference - half_width,
        "high": difference + half_width,
    }
    frame = _flat(xr.Dataset(figures), "strategy", "versus", "statistic")
    return frame[frame["strategy"] != frame["versus"]].reset_index(drop=True)


def _notes(result: xr.Dataset) -> pd.DataFrame:
    frame = _flat(result[[name for name in _NOTE_COLUMNS if name in result]], "note", "strategy")
    return frame.rename(columns={"note": "id"})


def _explain(result: xr.Dataset) -> pd.DataFrame:
    totals = result["book_explain"].sum("date")
    return _flat(totals.to_dataset("term").assign(pnl=totals.sum("term")), "strategy")


def _daily(result: xr.Dataset) -> pd.DataFrame:
    return _flat(result["book_explain"].to_dataset("term").assign(pnl=result["book_pnl"]), "strategy", "date")


def _row_labels(result: xr.Dataset) -> dict[str, Any]:
    """The note, sample path and date of each row of the ledger."""
    ids = result["note"].to_numpy()[result["ledger_note"].to_numpy()]
    return {"id": ("row", ids), "sample": result["ledger_sample"], "date": result["ledger_date"]}


def _ledger(result: xr.Dataset) -> pd.DataFrame:
    figures = _row_labels(result)
    figures |= {name: result[f"ledger_{name}"] for name in ("knocked_in", "price", "payment", "cash", "pnl")}
    figures |= {"puts": result["ledger_puts"]} if "ledger_puts" in result else {}
    for name in ("level", "delta", "holding"):
        figures |= {
            f"{name}:{u}": values for u, values in result[f"ledger_{name}"].to_dataset("underlying").items()
        }
    figures |= {
        f"explain:{term}": values for term, values in result["ledger_explain"].to_dataset("term").items()
    }
    return _flat(xr.Dataset(figures), "strategy", "row").drop(columns="row")


def _trades(result: xr.Dataset) -> pd.DataFrame:
    value, close = result["ledger_trade"], result["ledger_close"]
    figures = _row_labels(result) | {"close": close, "units": value / close, "value": value}
    frame = _with_costs(result, figures, "strategy", "row", "underlying").drop(columns="row")
    return frame[["strategy", "id", "sample", "date", "underlying", "close", "units", "value", "cost"]]


def _net_trades(result: xr.Dataset) -> pd.DataFrame:
    return _with_costs(result, {"value": result["sample_trade"]}, "strategy", "sample", "date", "underlying")


def _with_costs(result: xr.Dataset, figures: dict[str, Any], *dims: str) -> pd.DataFrame:
    """The trades that are not zero, with their costs. A sale's value is negative."""
    value = figures["value"]
    cost = (np.abs(value) * result["cost_bp"] - np.minimum(value, 0.0) * result["sales_tax_bp"]) / 1e4
    frame = _flat(xr.Dataset(figures | {"cost": cost}), *dims)
    return frame[frame["value"] != 0].reset_index(drop=True)


def _events(result: xr.Dataset) -> pd.DataFrame:
    ids = result["note"].to_numpy()[result["event_note"].to_numpy()]
    names = ("sample", "date", "kind", "level", "paid")
    return pd.DataFrame({"id": ids} | {name: result[f"event_{name}"].to_numpy() for name in names})


def _puts(result: xr.Dataset) -> pd.DataFrame:
    """The trades in puts. Strike and price are in percent of the initial fixing; a sale is negative."""
    labels = {
        column: result[name].to_numpy()[result[f"put_{name}"].to_numpy()]
        for column, name in (("strategy", "strategy"), ("id", "note"))
    }
    names = ("sample", "date", "underlying", "kind", "expiry", "strike", "price", "units", "value", "cost")
    return pd.DataFrame(labels | {name: result[f"put_{name}"].to_numpy() for name in names})


def _margin(result: xr.Dataset) -> pd.DataFrame:
    """The futures' largest initial margin, day's call and day's loss; over a history, each with its date."""
    figures = {}
    for name, daily in {
        "peak_margin": "margin",
        "worst_call": "margin_call",
        "worst_variation": "variation_call",
    }.items():
        figures[name] = result[name]
        if not is_simulated(result):
            figures[f"{name}_date"] = result[daily].fillna(0).idxmax("date").where(result[name] > 0)
    return _flat(xr.Dataset(figures), "strategy", "currency")


TABLES: dict[str, Callable[[xr.Dataset], pd.DataFrame]] = {
    "summary": _summary,
    "differences": _differences,
    "notes": _notes,
    "explain": _explain,
    "daily": _daily,
    "ledger": _ledger,
    "trades": _trades,
    "net-trades": _net_trades,
    "events": _events,
    "puts": _puts,
    "margin": _margin,
}
