"""A backtest's result on the terminal, for `els backtest` and `els query`."""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from pipeline.commands.output import number, print_json, print_table
from storage.results import is_simulated, result_table

SIDE = "currency, from the desk's side"
_MOST_ROWS = 60
_HEADINGS = {
    "pnl": "P&L",
    "var95": "VaR 95",
    "es95": "ES 95",
    "daily_var95": "daily VaR 95",
    "daily_es95": "daily ES 95",
    "knock_in_date": "knock-in",
    "knock_in": "knock-in",
}


def print_result(result: xr.Dataset, as_json: bool) -> None:
    """The notes, the book by strategy, and what explains its P&L."""
    if as_json:
        print_json(_as_object(result))
    elif is_simulated(result):
        _print_simulation(result)
    else:
        _print_history(result)


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """A table's rows for JSON. What does not apply is null."""
    rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
    return [
        {str(key): value + 0.0 if isinstance(value, float) else value for key, value in row.items()}
        for row in rows
    ]


def print_frame(title: str, frame: pd.DataFrame, decimals: int = 4) -> None:
    """A table with its text and dates first, and its figures after them."""
    figures = list(frame.select_dtypes("number"))
    text = [name for name in frame if name not in figures]
    columns = [frame[name].map(_as_text) for name in text]
    columns += [
        frame[name].map(lambda x, d=decimals * (frame[name].dtype.kind == "f"): number(x, d))
        for name in figures
    ]
    headings = [
        _HEADINGS.get(name, name if ":" in name else name.replace("_", " ")) for name in text + figures
    ]
    print_table(title, headings, zip(*columns, strict=True), text_columns=len(text))


def _as_text(cell: Any) -> str:
    return "" if pd.isna(cell) else f"{cell:%Y-%m-%d}" if isinstance(cell, pd.Timestamp) else str(cell)


def _as_object(result: xr.Dataset) -> dict[str, Any]:
    def by_strategy(table: str) -> Mapping[str, Any]:
        return {row.pop("strategy"): row for row in records(result_table(result, table))}

    found: dict[str, Any] = {"units": SIDE, "notes": records(result_table(result, "notes"))}
    if is_simulated(result):
        found |= {key: result.attrs[key] for key in ("world", "paths", "seed", "explained_paths")}
        found |= {
            "summary": by_strategy("summary"),
            "differences": records(result_table(result, "differences")),
        }
    else:
        found["book"] = by_strategy("summary")
    return found | {"explain": by_strategy("explain"), "left_out": json.loads(result.attrs["left_out"])}


def _decimals(result: xr.Dataset) -> int:
    """Enough to show a hundredth of a basis point of the largest note."""
    largest = float(abs(result["notional"]).max())
    return 4 if largest < 1e4 else 2 if largest < 1e6 else 0


def _print_history(result: xr.Dataset) -> None:
    notes, decimals = result_table(result, "notes"), _decimals(result)
    first, last = (str(day)[:10] for day in result["date"].to_numpy()[[0, -1]])
    columns = ["id", "strike_date", "outcome", "end_date", "knock_in_date", "premium", "payout"]
    columns += [name for name in ("coupons", "value") if notes[name].any()]
    if result.sizes["strategy"] == 1:
        print_frame(
            f"Each note hedged alone by {notes['strategy'][0]} ({SIDE})",
            notes[[*columns, "costs", "pnl"]],
            decimals,
        )
    else:
        pnl = {f"P&L: {name}": row.to_numpy() for name, row in result["pnl"].to_dataset("strategy").items()}
        print_frame(
            f"Each note hedged alone ({SIDE})", notes.drop_duplicates("id")[columns].assign(**pnl), decimals
        )
    print_frame(
        f"The book, netted, from {first} to {last} ({SIDE})", result_table(result, "summary"), decimals
    )
    print_frame("What explains the book's P&L", result_table(result, "explain"), decimals)


def _print_simulation(result: xr.Dataset) -> None:
    decimals, attributes = _decimals(result), result.attrs
    columns = ["strategy", "mean", "stderr", "std", "var95", "es95", "drawdown", "costs", "turnover"]
    columns += ["netting_saved"] * (result.sizes["note"] > 1)
    title = (
        f"The book's final P&L on {attributes['paths']:,} simulated paths of {attributes['world']} ({SIDE})"
    )
    print_frame(title, result_table(result, "summary")[columns], decimals)
    if result.sizes["strategy"] > 1:
        names, pairs = result["strategy"].to_numpy().tolist(), result_table(result, "differences")
        base = "delta" if "delta" in names else names[0]
        chosen = pairs[(pairs["versus"] == base) & pairs["statistic"].isin(["mean", "std", "es95"])]
        title = f"Each strategy less {base} on the same paths, with 95% confidence intervals"
        print_frame(title, chosen[["strategy", "statistic", "difference", "low", "high"]], decimals)
    title = f"What explains the mean P&L of the first {attributes['explained_paths']:,} paths"
    print_frame(title, result_table(result, "explain"), decimals)
    notes = result_table(result, "notes")
    if result.sizes["note"] > 1 and len(notes) <= _MOST_ROWS:
        columns = ["id", "strategy", "premium", "costs", "pnl", "pnl_stderr"]
        print_frame("Each note hedged alone: means over the paths", notes[columns], decimals)
