"""A table as it was saved: rows of cells, before anything is known of their meaning."""

import datetime as dt
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from scenarios.support.errors import InputError, InputWarning
from storage.readers.tabular.text import folded, quoted, tidy

# Every cell of a CSV file is text, and an empty cell is "". One shown as a percentage is text: "6.5%".
Cell = str | float | dt.date

MAX_CELLS = 5_000_000
MAX_COLUMNS = 1000
MAX_UNPACKED_MEGABYTES = 100
_SUMMARY = re.compile(
    r"(?:grand)?total|sum|average|avg|mean|min|max|count|highest|lowest|[합총소]계|평균|최[고저대소]값?"
    r"|[合総总總小][計计]|平均[値值]?|最[高低安大小][値值]?"
)


class Number1904(float):
    """A number from a workbook that counts its days from 1904, which matters if it turns out to be a date."""


class Formula(str):
    """The text of a workbook's formula that was never calculated."""


class Row(NamedTuple):
    """A row's cells, and its number, which counts from 1 as a spreadsheet or an editor shows it."""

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

    @property
    def width(self) -> int:
        """The number of cells in the longest row."""
        return max(len(row.cells) for row in self.rows)

    def place(self, row: Row) -> str:
        """The file and row, as errors name them."""
        return f"{self.source}, row {row.number}"

    def too_many_columns(self) -> InputError:
        """The error for a table that is wider than MAX_COLUMNS."""
        return InputError(f"{self.source} has over {MAX_COLUMNS:,} columns, the limit. Keep those needed.")

    def too_many_cells(self, row: Row, culprit: str) -> InputError:
        """The error for a CSV row in which a delimiter has split a `culprit`, "number" or "cell", in two."""
        return InputError(
            f"{self.place(row)} has more cells than there are headings. Put a {culprit} with "
            f"{quoted(self.delimiter)} inside it in quotes, or add the heading."
        )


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


def keyword_of(cell: Cell, longest: int | None = None) -> str:
    """A cell's first `longest` characters, folded so as to be compared with known headings and words."""
    return folded(text_of(cell)[:longest])


def is_summary(cell: Cell) -> bool:
    """Whether a cell labels a row of totals or averages, such as people add under a table."""
    return bool(_SUMMARY.fullmatch(keyword_of(cell)))


def by_alias(aliases: Mapping[str, str]) -> dict[str, str]:
    """A lookup from folded spelling to name, given each name's other spellings with spaces between them."""
    return {folded(alias): name for name, others in aliases.items() for alias in (name, *others.split())}


def uncalculated(cell: Cell) -> str:
    """The message for a cell that holds a formula's text in place of its value."""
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


@contextmanager
def if_damaged(message: str) -> Iterator[None]:
    """Turn a library's failure into an InputError. Libraries raise all kinds of error on a damaged file."""
    try:
        yield
    except (InputError, InputWarning):  # a warning is raised under --strict
        raise
    except Exception:
        raise InputError(message) from None
