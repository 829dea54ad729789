"""What `els backtest` and `els query` show of a backtest."""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from engines.risk.book.cash import named
from pipeline.views.frames import Output, print_frame, records
from pipeline.views.output import print_json
from scenarios.support.errors import InputError, suggestion
from storage.backtests.results import is_simulated, open_result, result_table

_SIDE = "currency, from the desk's side"
_OWN = "in each row's currency; positive is cash that the desk must find"
_OTHER_UNITS = {"margin": "", "puts": "; strike and price in percent of the initial fixing"}
_MOST_ROWS = 60
_FLAGS = {"id": "--note", "underlying": "--underlying", "date": "--date"}


def show_result(
    store: str, show: str | None, filters: Mapping[str, Any], of_runs: Mapping[str, Any], output: Output
) -> None:
    """A table's rows that `filters` keep, by column. With nothing chosen, what the backtest printed."""
    for flag, value in of_runs.items():
        if value is not None:
            raise InputError(f"{flag} applies to a run, but {store} holds a backtest. Leave it out.")
    result, chosen = open_result(store), {column: values for column, values in filters.items() if values}
    if not (show or chosen or output.file):
        print_result(result, output.as_json)
        return
    output.currency = result.attrs.get("currency")
    show = show or ("trades" if "underlying" in chosen else "ledger" if "date" in chosen else "notes")
    table = result_table(result, show)
    known = {"id": result["note"], "underlying": result["underlying"], "date": result["date"]}
    for column, values in chosen.items():
        if column not in table:
            raise InputError(f"{_FLAGS[column]} does not apply to --show {show}. Show another table.")
        labels, wanted = known[column].to_index(), pd.to_datetime(values) if column == "date" else values
        if missing := [value for value, label in zip(values, wanted, strict=True) if label not in labels]:
            span = f"Its trading days run from {labels[0]!s:.10} to {labels[-1]!s:.10}."
            hint = span if column == "date" else suggestion(missing[0], labels)
            raise InputError(f"{_FLAGS[column]}: {store} has no '{missing[0]}'. {hint}")
        table = table[table[column].isin(wanted)]
    units = _OWN if show == "margin" else named(_SIDE, output.currency) + _sticky(result)
    if output.send_table(show, units, table):
        of_notes = _OTHER_UNITS.get(show, "; price, payment and delta per 100 of face")
        print_frame(f"{show.capitalize()} ({units}{of_notes})", table)


def print_result(result: xr.Dataset, as_json: bool) -> None:
    """The notes, the book by strategy, and what explains its P&L."""
    if as_json:
        print_json(_as_object(result))
    elif is_simulated(result):
        _print_simulation(result)
    else:
        _print_history(result)
    if "margin" in result and not as_json:
        means = f"; means over the first {result.attrs['explained_paths']:,} paths" * is_simulated(result)
        print_frame(f"The futures' margin ({_OWN}{means})", result_table(result, "margin"), _decimals(result))


def _as_object(result: xr.Dataset) -> dict[str, Any]:
    def by_strategy(table: str) -> Mapping[str, Any]:
        return {row.pop("strategy"): row for row in records(result_table(result, table))}

    found: dict[str, Any] = {"units": _SIDE, "notes": records(result_table(result, "notes"))}
    found |= {key: result.attrs[key] for key in ("currency", "sticky", "instrument") if key in result.attrs}
    if "margin" in result:
        found["margin"] = records(result_table(result, "margin"))
    if is_simulated(result):
        found |= {key: result.attrs[key] for key in ("world", "paths", "seed", "explained_paths")}
        found |= {
            "summary": by_strategy("summary"),
            "differences": records(result_table(result, "differences")),
        }
    else:
        found["book"] = by_strategy("summary")
    return found | {"explain": by_strategy("explain"), "left_out": json.loads(result.attrs["left_out"])}


def _side(result: xr.Dataset) -> str:
    return named(_SIDE, result.attrs.get("currency"))


def _sticky(result: xr.Dataset) -> str:
    """Names the rule of the hedge's delta, if there is a smile."""
    return (
        f"; delta is sticky {result.attrs['sticky']}, where a strategy names no other"
        if "sticky" in result.attrs
        else ""
    )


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
            f"Each note hedged alone by {notes['strategy'][0]} ({_side(result)})",
            notes[[*columns, "costs", "pnl"]],
            decimals,
        )
    else:
        pnl = {f"P&L: {name}": row.to_numpy() for name, row in result["pnl"].to_dataset("strategy").items()}
        print_frame(
            f"Each note hedged alone ({_side(result)})",
            notes.drop_duplicates("id")[columns].assign(**pnl),
            decimals,
        )
    print_frame(
        f"The book, netted, from {first} to {last} ({_side(result)}{_sticky(result)})",
        result_table(result, "summary"),
        decimals,
    )
    print_frame("What explains the book's P&L", result_table(result, "explain"), decimals)


def _print_simulation(result: xr.Dataset) -> None:
    decimals, attributes = _decimals(result), result.attrs
    columns = ["strategy", "mean", "stderr", "std", "var95", "es95", "drawdown", "costs", "turnover"]
    columns += ["netting_saved"] * (result.sizes["note"] > 1)
    title = f"The book's final P&L on {attributes['paths']:,} simulated paths of {attributes['world']}"
    print_frame(
        f"{title} ({_side(result)}{_sticky(result)})", result_table(result, "summary")[columns], decimals
    )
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
