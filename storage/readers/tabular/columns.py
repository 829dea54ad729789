"""A column of cells read as numbers or dates, with errors that name the row at fault."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError
from storage.readers.tabular.cells import Cell, Row, Table
from storage.readers.tabular.dates import ORDER_FLAGS, parse_dates
from storage.readers.tabular.numbers import is_missing, parse_number


@dataclass(frozen=True)
class Column:
    """The cells under one heading, each with the number of its row in the file."""

    source: str
    heading: str
    cells: list[Cell]
    rows: list[int]

    @classmethod
    def of(cls, table: Table, rows: Sequence[Row], index: int, heading: str = "") -> "Column":
        """Column `index` of some of a table's rows."""
        return cls(table.source, heading, [row.cell(index) for row in rows], [row.number for row in rows])

    def place(self, at: int) -> str:
        """The file and row of cell `at`, as errors name them."""
        return f"{self.source}, row {self.rows[at]}"

    def kept(self, indices: list[int]) -> "Column":
        """The column with only these cells."""
        return replace(self, cells=[self.cells[i] for i in indices], rows=[self.rows[i] for i in indices])

    def read(self, value_of: Callable[[Cell], float], label: str = "") -> Floats:
        """Each cell's value, found once for equal cells. An error gets the cell's place and then `label`."""
        values = {}
        for cell in dict.fromkeys(self.cells):
            try:
                values[cell] = value_of(cell)
            except InputError as error:
                raise InputError(f"{self.place(self.cells.index(cell))}{label}: {error}") from None
        return np.array([values[cell] for cell in self.cells], float)

    def numbers(self, mark: str | None) -> Floats:
        """Each cell's number under this decimal mark, or NaN if it has none. `25%` is 25."""
        return self.read(lambda cell: np.nan if is_missing(cell) else parse_number(cell, mark))

    def dates(self, day_first: bool | None, option: str = ORDER_FLAGS, daily: bool = False) -> list[dt.date]:
        """Each cell's date. The arguments are those of `parse_dates`."""
        return parse_dates(self.cells, self.place, day_first, daily, option)
