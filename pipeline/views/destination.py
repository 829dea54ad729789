"""Where a command's tables go: to the terminal, as JSON, or into the file that `--out` names."""

import datetime as dt
import json
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pipeline.views.table import Records, View
from pipeline.views.terminal import print_view, print_warning
from scenarios.support.errors import InputError, some
from storage.exports.files import check_export, write_sheets
from storage.exports.spreadsheets import Sheet


@dataclass
class Destination:
    """The outputs that the user asked for. A `file` that cannot be written is refused before any work.

    `inputs` are the files or stores that the command reads. `skipped` are the failed notes that it leaves
    out, which every output names. `currency` goes in a workbook's headings, and `facts` on its last sheet.
    """

    as_json: bool
    file: Path | None = None
    overwrite: bool = False
    inputs: Sequence[str | Path | None] = ()
    skipped: list[str] = field(default_factory=list)
    currency: str | None = None
    facts: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.file:
            return
        self.file = self.file.expanduser()
        for source in filter(None, self.inputs):
            for path in (source, str(source).partition("=")[2]):  # prices may be given as NAME=FILE
                if self.file.exists() and Path(path).exists() and self.file.samefile(path):
                    raise InputError(f"--out {self.file} would replace an input. Give another name.")
        check_export(self.file, overwrite=self.overwrite)

    def show(
        self, sheets: Iterable[View], document: Callable[[], dict[str, Any]], printed: Iterable[View]
    ) -> None:
        """Write `sheets` to the file and print `document()` as JSON, as asked; failing both, print tables.

        The iterables are not started unless they are needed, so a generator's work can be saved.
        """
        if self.skipped:
            print_warning(f"left out because they failed: {', '.join(map(repr, self.skipped))}.")
        if self.file:
            self._write(self.file, [self._sheet(view) for view in sheets])
        if self.as_json:
            print_json(document() | ({"skipped": self.skipped} if self.skipped else {}))
        elif not self.file:
            for view in printed:
                print_view(view)

    def show_table(self, view: View, *companions: View) -> None:
        """Show a table that `--show` names. Its JSON has one shape, for runs and backtests alike."""

        def document() -> dict[str, Any]:
            first = {"table": view.table.name, "units": view.table.units, "rows": records(view)}
            return first | {companion.table.name: records(companion) for companion in companions}

        self.show([view, *companions], document, [view, *companions])

    def _sheet(self, view: View) -> Sheet:
        table, frame = view.table, view.frame
        desk = f"{self.currency}, desk's side" if self.currency else "desk's side"
        units = {name: table.column(name).unit.format(desk=desk) for name in frame.select_dtypes("number")}
        return Sheet(
            table.name,
            f"{table.title}. {table.footnote}" if table.footnote else table.title,
            frame.assign(failed_notes=len(self.skipped)) if self.skipped else frame,
            {name: unit for name, unit in units.items() if unit},
        )

    def _write(self, file: Path, sheets: Sequence[Sheet]) -> None:
        facts = self.facts | {"read from": ", ".join(Path(source).name for source in self.inputs if source)}
        facts |= {"left out": f"{some(self.skipped, 100)}, which failed"} if self.skipped else {}
        write_sheets(sheets, file, facts, overwrite=self.overwrite)
        count, others = len(sheets[0].table), ", ".join(sheet.name for sheet in sheets[1:])
        holds = "It also holds" if file.suffix.lower() == ".xlsx" else "An .xlsx would also hold"
        more = f" {holds}: {others}." if others else ""
        print(f"Wrote {count:,} row{'s' * (count != 1)} to {file}.{more}", file=sys.stderr)


def records(view: View) -> Records:
    """A view's rows for JSON. A missing value is None, and adding 0.0 turns -0.0 into 0.0."""
    names = view.names
    columns = [[x + 0.0 if isinstance(x, float) else x for x in view.values(name)] for name in names]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def print_json(document: dict[str, Any]) -> None:
    """Print one object on standard output. NaN is refused, since it is neither JSON nor an answer."""
    print(json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False, default=_plain))


def _plain(value: Any) -> Any:
    if isinstance(value, dt.date):
        return value.isoformat()[:10]
    return value.tolist()  # NumPy's scalars and arrays
