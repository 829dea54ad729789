"""A table as it was saved: rows of cells, before anything is known of their meaning."""

import datetime as dt
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from scenarios.support.errors import InputError
from storage.readers.tabular.text import quoted, tidy

# Every cell of a CSV file is text, and an empty cell is "". One shown as a percentage is text: "6.5%".
Cell = str | float | dt.date

MAX_CELLS = 5_000_000
MAX_COLUMNS = 1000
MAX_UNPACKED_MEGABYTES = 100


class Number1904(float):
    """A number from a workbook that counts its days from 1904, which matters if it turns out to be a date."""


class Formula(str):
    """The text of a workbook's formula that was never calculated."""


class Row(NamedTuple):
    """`number` counts from 1, as a spreadsheet or an editor shows it."""

    number: int
    cells: list[Cell]

    def cell(self, column: int) -> Cell:
        """The cell in that column, which is empty past the row's end."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """The rows of a CSV file or of one sheet that are not empty. `source` names it in errors."""

    source: str
    rows: list[Row]
    delimiter: str = ""  # none in a workbook
    sheet: str = ""

    def place(self, row: Row) -> str:
        """How errors name a row."""
        return f"{self.source}, row {row.number}"


def cell_of(value: Any) -> Cell:
    """A value from a workbook or a DataFrame as a cell."""
    if isinstance(value, str):
        return tidy(value)
    if value is None or value != value:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | float | np.number):
        return float(value)
    if isinstance(value, dt.date):
        return value.date() if isinstance(value, dt.datetime) else value
    if isinstance(value, list | tuple):
        return "/".join(text_of(cell_of(part)) for part in value)
    return str(value)


def text_of(cell: Cell) -> str:
    """A cell as text, with no `.0` on a whole number and no digit lost."""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return str(cell)


def uncalculated(cell: Cell) -> str:
    """What to say of a cell that holds a formula's text."""
    return (
        f"{quoted(cell)} is a formula with no value. Open the file in Excel and save it, or type the value."
    )


def check_size(cells: int, source: str) -> None:
    """Refuse a table that has grown past the limit."""
    if cells > MAX_CELLS:
        raise InputError(f"{source} has over {MAX_CELLS:,} cells, the limit. Keep only what is needed in it.")


def check_unpacked(size: int, source: str) -> None:
    """Refuse a compressed file that holds more bytes than the limit."""
    if size > MAX_UNPACKED_MEGABYTES * 2**20:
        raise InputError(
            f"{source} unpacks to over {MAX_UNPACKED_MEGABYTES} MB, the limit. Save what is needed as CSV."
        )
