"""A DataFrame on the terminal, as JSON, or in a file."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipeline.views.output import print_json, print_table, warn
from pipeline.views.units import units_of
from scenarios.support.errors import InputError, some
from storage.exports.files import check_export, write_sheets
from storage.exports.spreadsheets import Sheet

if TYPE_CHECKING:
    import pandas as pd

_HEADINGS = {
    "pnl": "P&L",
    "var95": "VaR 95",
    "es95": "ES 95",
    "daily_var95": "daily VaR 95",
    "daily_es95": "daily ES 95",
    "knock_in_date": "knock-in",
    "knock_in": "knock-in",
    "hedged_pnl": "hedged P&L",
    "positions_pnl": "positions' P&L",
    "net_pnl": "net P&L",
    "positions_var": "positions' VaR",
    "positions_es": "positions' ES",
    "net_var": "net VaR",
    "net_es": "net ES",
    "var": "VaR",
    "redemption_probability": "redeems then",
    "probability_stderr": "stderr",
    "es": "ES",
    "hedged_var": "hedged VaR",
    "hedged_es": "hedged ES",
}


@dataclass
class Output:
    """Where a view goes. A `file` that cannot be written is refused at once, before any work.

    `inputs` are the files or stores that the command reads. `skipped` are the failed notes that it leaves
    out, which every form of it names. `facts` go on a workbook's last sheet.
    """

    as_json: bool
    file: Path | None
    overwrite: bool
    inputs: Sequence[str | Path | None] = ()
    skipped: list[str] = field(default_factory=list)
    currency: str | None = None
    facts: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.file:
            return
        self.file = self.file.expanduser()
        for given in filter(None, self.inputs):
            for path in (given, str(given).partition("=")[2]):  # prices may be given as NAME=FILE
                if self.file.exists() and Path(path).exists() and self.file.samefile(path):
                    raise InputError(f"--out {self.file} would replace an input. Give another name.")
        check_export(self.file, overwrite=self.overwrite)

    def send(self, sheets: Sequence[Sheet], document: dict[str, Any]) -> bool:
        """Write the file and print the JSON, as asked. True if tables should be printed instead."""
        if self.skipped:
            warn(f"left out because they failed: {', '.join(map(repr, self.skipped))}.")
            sheets = [replace(own, table=own.table.assign(failed_notes=len(self.skipped))) for own in sheets]
            document = document | {"skipped": self.skipped}
        if self.file:
            self._write(self.file, sheets)
        if self.as_json:
            print_json(document)
        return not self.file and not self.as_json

    def send_table(self, name: str, units: str, table: "pd.DataFrame", more: Sequence[Sheet] = ()) -> bool:
        """`send` one of the tables that --show names, which have one JSON shape for runs and backtests."""
        rows = {"rows": table} | {sheet.name: sheet.table for sheet in more} if self.as_json else {}
        document = {"table": name, "units": units} | {key: records(own) for key, own in rows.items()}
        return self.send([Sheet(name, units[:1].upper() + units[1:], table), *more], document)

    def _write(self, file: Path, sheets: Sequence[Sheet]) -> None:
        sheets = [
            replace(own, units=units_of(own.table.select_dtypes("number"), self.currency) | {**own.units})
            for own in sheets
        ]
        facts = self.facts | {"read from": ", ".join(Path(given).name for given in self.inputs if given)}
        facts |= {"left out": f"{some(self.skipped, 100)}, which failed"} if self.skipped else {}
        write_sheets(sheets, file, facts, overwrite=self.overwrite)
        count, others = len(sheets[0].table), ", ".join(sheet.name for sheet in sheets[1:])
        holds = "It also holds" if file.suffix.lower() == ".xlsx" else "An .xlsx would also hold"
        more = f" {holds}: {others}." if others else ""
        print(f"Wrote {count:,} row{'s' * (count != 1)} to {file}.{more}", file=sys.stderr)


def records(frame: "pd.DataFrame") -> list[dict[str, Any]]:
    """A table's rows for JSON. What does not apply is null."""
    rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
    return [
        {str(key): value + 0.0 if isinstance(value, float) else value for key, value in row.items()}
        for row in rows
    ]


def print_frame(
    title: str, frame: "pd.DataFrame", decimals: int = 4, formats: Mapping[str, str] | None = None
) -> None:
    """A table with its text and dates first, and its figures after them. `formats` are by column."""
    import pandas as pd

    figures = list(frame.select_dtypes("number"))
    text = [name for name in frame if name not in figures]
    columns = [frame[name].map(_as_text) for name in text]
    for name in figures:
        form = (formats or {}).get(name, f"{{:z,.{decimals * (frame[name].dtype.kind == 'f')}f}}")
        columns.append(["" if pd.isna(figure) else form.format(figure) for figure in frame[name]])
    headings = [
        _HEADINGS.get(name, name if ":" in name else name.replace("_", " ")) for name in text + figures
    ]
    print_table(title, headings, zip(*columns, strict=True), text_columns=len(text))


def _as_text(cell: Any) -> str:
    import pandas as pd

    if pd.isna(cell):
        return ""
    return f"{cell:%Y-%m-%d}" if isinstance(cell, pd.Timestamp) else str(cell) or "(none)"  # lacks the tag
