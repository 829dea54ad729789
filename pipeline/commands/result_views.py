"""What `els query` shows of a backtest."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pipeline.commands.results import SIDE, print_frame, print_result, records
from pipeline.commands.run_views import Output
from scenarios.errors import InputError, suggestion
from storage.results import open_result, result_table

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
    if output.send(table, {"units": SIDE, show: records(table)}):
        print_frame(f"{show.capitalize()} ({SIDE}; price, payment and delta per 100 of face)", table)
