"""A DataFrame on the terminal, as JSON, or in a file."""

import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.commands.output import number, print_json, print_table, warn
from storage.exports import write_table

_HEADINGS = {
    "pnl": "P&L",
    "var95": "VaR 95",
    "es95": "ES 95",
    "daily_var95": "daily VaR 95",
    "daily_es95": "daily ES 95",
    "knock_in_date": "knock-in",
    "knock_in": "knock-in",
    "hedged_pnl": "hedged P&L",
    "var": "VaR",
    "es": "ES",
    "hedged_var": "hedged VaR",
    "hedged_es": "hedged ES",
}


@dataclass
class Output:
    """Where a view goes. `skipped` are the failed notes that it leaves out, which every form of it names."""

    as_json: bool
    file: Path | None
    overwrite: bool
    skipped: list[str] = field(default_factory=list)

    def send(self, table: pd.DataFrame, document: dict[str, Any]) -> bool:
        """Write the file and print the JSON, as asked. True if tables should be printed instead."""
        if self.skipped:
            warn(f"left out because they failed: {', '.join(map(repr, self.skipped))}.")
            table, document = (
                table.assign(failed_notes=len(self.skipped)),
                document | {"skipped": self.skipped},
            )
        if self.file:
            write_table(table, self.file, overwrite=self.overwrite)
            print(f"Wrote {len(table):,} rows to {self.file}.", file=sys.stderr)
        if self.as_json:
            print_json(document)
        return not self.file and not self.as_json

    def send_table(self, name: str, units: str, table: pd.DataFrame) -> bool:
        """`send` one of the tables that --show names, which have one JSON shape for runs and backtests."""
        return self.send(table, {"table": name, "units": units, "rows": records(table)})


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
