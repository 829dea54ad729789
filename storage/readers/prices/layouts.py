"""The columns of a price table that are closes, and the underlying of each."""

import re
from dataclasses import dataclass, replace

import numpy as np

from scenarios.support.arrays import Bools, Floats
from scenarios.support.errors import InputError, warn
from storage.readers.prices.headings import (
    OPEN,
    VOLUME,
    Heading,
    Kind,
    field_beside,
    headings_of,
    kind_of,
)
from storage.readers.tabular.cells import Cell, text_of
from storage.readers.tabular.dated import DatedTable
from storage.readers.tabular.numbers import decimal_mark, is_missing, is_number, is_percent, parse_number
from storage.readers.tabular.series import DatedSeries
from storage.readers.tabular.stacked import (
    CODE_LABEL,
    check_unmixed,
    label_columns,
    name_column,
    rows_by_name,
    warn_of_rolls,
)
from storage.readers.tabular.text import folded


@dataclass(frozen=True, eq=False)
class Series(DatedSeries):
    """One underlying's closes in a file, with its opens and volumes, which are NaN where there are none."""

    opens: Floats
    volumes: Floats


def series_in(dated: DatedTable, only: str = "", heading: str = "") -> list[Series]:
    """The closes in a table: a column for each underlying, or a column of names and one of closes.

    If one of several columns is named `only`, the others are not read. If one column alone is under
    `heading`, it is read whatever its field, and takes that name.
    """
    names = name_column(dated)
    figures = headings_of(dated, [i for i in dated.columns if i != names and _holds_figures(dated, i)])
    under_heading = dated.columns_headed(heading) if heading else []
    headed = [column for column in figures if column.index in under_heading]
    if len(headed) == 1 and not any(c.name == heading and c.kind != Kind.UNSAID for c in figures):
        columns, renamed = headed, heading
    else:
        columns, renamed = _close_columns(dated, figures), ""
    if names is None or not columns:
        columns = [column for column in columns if only and column.name == only] or columns
    elif len(columns) > 1:
        raise InputError(f"{dated.table.source}: {_listed(dated, columns)} may be the close. Call one Close.")
    used = {names, *(column.index for column in columns)}
    unused = [i for i in label_columns(dated) if i not in used and kind_of(dated.heading(i)) == Kind.UNSAID]
    every = []
    for column in columns:
        series = _series(dated, column, figures)
        filled = ~np.isnan(series.values)
        by_name = {column.name: filled}
        if names is not None:
            by_name = rows_by_name(dated, names, filled & _rows_of_closes(dated, unused))
        for label, rows in by_name.items():
            check_unmixed(dated, unused, rows, series.values)
            if len(columns) == 1 and rows.any():
                warn_of_rolls(dated, (i for i in dated.columns if i not in used), rows)
            every.append(replace(series.kept(rows), name=(len(by_name) == 1 and renamed) or label))
    return every


def _rows_of_closes(dated: DatedTable, unused: list[int]) -> Bools:
    """Which rows of a long table are closes: all, unless a column says which field each row is."""
    for index in unused:
        cells = dated.column(index).cells
        if kind_of(text_of(cells[0])) != Kind.UNSAID:
            kinds = {cell: kind_of(text_of(cell)) for cell in set(cells)}
            if (best := min(kinds.values())) <= Kind.PRICE:
                return np.array([kinds[cell] == best for cell in cells])
    return np.full(len(dated.rows), True)


def _series(dated: DatedTable, column: Heading, figures: list[Heading]) -> Series:
    if column.kind == Kind.ADJUSTED:
        warn(f"{dated.table.source} has only adjusted closes, which are used. Notes fix on plain ones.")
    rows = np.array([row.number for row in dated.rows])
    closes = dated.numbers(column.index)
    opens, volumes = (
        _opens_or_volumes(dated, field_beside(dated, column, figures, field)) for field in (OPEN, VOLUME)
    )
    return Series(column.name, dated.table.source, rows, dated.days, closes, opens, volumes)


def _opens_or_volumes(dated: DatedTable, index: int | None) -> Floats:
    """A column's numbers, or NaN. They only show trading, so `54.6K` counts as infinite, not as an error."""
    if index is None:
        return np.full(len(dated.rows), np.nan)
    column = dated.column(index)
    mark = decimal_mark(column.cells[:1000], dated.table.delimiter) or "."

    def figure(cell: Cell) -> float:
        try:
            return parse_number(cell, mark)
        except InputError:
            return np.nan if is_missing(cell) else np.inf

    return column.read(figure)


def _holds_figures(dated: DatedTable, index: int) -> bool:
    """Whether a column may hold prices: remarks, weekdays, percentages and row numbers do not."""
    heading = folded(dated.heading(index))
    if kind_of(heading) == Kind.CLOSE:
        return True
    if re.fullmatch(r"unnamed\d+|no|번호|순번|番号|序[号號]", heading) or CODE_LABEL.fullmatch(heading):
        return False
    if index < dated.date_column and heading in ("", "index", "id"):
        return False
    cells = (row.cell(index) for row in dated.rows)
    return any(str(cell).startswith("=") or (is_number(cell) and not is_percent(cell)) for cell in cells)


def _close_columns(dated: DatedTable, every: list[Heading]) -> list[Heading]:
    """For each name, the best kind of column that the table has."""
    columns = [column for column in every if column.name or column.kind != Kind.UNSAID] or every
    fields = [column.kind for column in columns if not column.name and column.kind != Kind.UNSAID]
    if set(fields) - {Kind.OTHER} or {Kind.OTHER} == {kind_of(dated.heading(c.index)) for c in every[:2]}:
        # Among a vendor's fields, an unknown heading is another field, not a name.
        columns = [column for column in columns if column.kind != Kind.UNSAID]
    best: dict[str, Kind] = {}
    for column in columns:
        best[column.name] = min(column.kind, best.get(column.name, Kind.ADJUSTED))
    chosen = [column for column in columns if column.kind == best[column.name]]
    if every and not chosen:
        raise InputError(f"{dated.table.source}: {_listed(dated, every)} is not a close. Call one Close.")
    if len(unnamed := [column for column in chosen if not column.name]) > 1:
        raise InputError(
            f"{dated.table.source}: {_listed(dated, unnamed)} may be the close. Head each column with its "
            "underlying's name, or call just one Close."
        )
    return chosen


def _listed(dated: DatedTable, columns: list[Heading]) -> str:
    return " or ".join(dated.label(column.index) for column in columns[:10])
