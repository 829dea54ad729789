"""Number formats, day numbers and merged cells, which XLSX and XLS sheets have in common."""

import re
from collections.abc import Iterable
from typing import Any

from storage.readers.tabular.cells import Cell, Number1904, Row, Table, cell_of, check_size
from storage.readers.tabular.dates import date_of_serial, is_serial


def shown(value: Any, number_format: str, is_date: bool, from_1904: bool) -> Cell:
    """A cell as the sheet shows it. `is_date` says that its format is a date's."""
    cell = cell_of(value)
    if not isinstance(cell, float):
        return cell
    if number_format != "General":
        if "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format):
            return f"{100 * cell:.13g}%"
        if re.fullmatch(r"00+", number_format) and cell.is_integer():  # a share's code, such as 005930
            return f"{cell:0{len(number_format)}.0f}"
    if from_1904:
        cell = Number1904(cell)
    return date_of_serial(cell) if is_date and is_serial(cell) else cell


def sheet_table(
    source: str, title: str, several: bool, rows: Iterable[Row], merged: Iterable[tuple[int, int, int]]
) -> Table:
    """A sheet's table. Errors name the sheet if the workbook has `several`.

    `merged` has (column, first row, last row) for each cell merged down rows, which belongs to them all.
    """
    by_number = {row.number: row for row in rows if any(cell != "" for cell in row.cells)}
    count, end = 0, max(by_number, default=0)
    for column, first, last in merged:
        if not (top := by_number.get(first)):
            continue
        below = range(first + 1, min(last, end) + 1)
        count += len(below) * (column + 1)
        check_size(count, source)
        for row in filter(None, map(by_number.get, below)):
            row.cells.extend([""] * (column + 1 - len(row.cells)))
            row.cells[column] = top.cell(column)
    return Table(f"{source}, sheet '{title}'" if several else source, list(by_number.values()), sheet=title)
