"""The columns of a price table that are closes, and the underlying of each."""

import re
from dataclasses import dataclass, replace

import numpy as np

from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError, warn
from storage.readers.prices.headings import (
    NAME_LABELS,
    OPEN,
    VOLUME,
    Heading,
    Kind,
    field_beside,
    headings_of,
    kind_of,
)
from storage.readers.tabular.cells import MAX_COLUMNS, Cell, text_of
from storage.readers.tabular.dated import DatedTable
from storage.readers.tabular.numbers import decimal_mark, is_missing, is_number, is_percent, parse_number
from storage.readers.tabular.series import DatedSeries
from storage.readers.tabular.text import folded

# Headings of a column of codes, which name the series only where a file has several.
_CODE_LABEL = re.compile(r"tscode|(?:銘柄)?コード|(?:股票|[证證]券|指[数數])?代[码碼號]")


@dataclass(frozen=True, eq=False)
class Series(DatedSeries):
    """One underlying's closes in a file, with its opens and volumes, which are NaN where there are none."""

    opens: Floats
    volumes: Floats


def series_in(dated: DatedTable, only: str = "") -> list[Series]:
    """The closes in a table: a column for each underlying, or a column of names and one of closes.

    If one of several columns is named `only`, the others are not read.
    """
    name_column = _name_column(dated)
    figures = headings_of(dated, [i for i in dated.columns if i != name_column and _holds_figures(dated, i)])
    columns = _close_columns(dated, figures)
    if name_column is None or not columns:
        columns = [column for column in columns if only and column.name == only] or columns
        every = [_series(dated, column, figures) for column in columns]
        return [series.kept(~np.isnan(series.values)) for series in every]
    if len(columns) > 1:
        raise InputError(f"{dated.table.source}: {_listed(dated, columns)} may be the close. Call one Close.")
    stacked = _series(dated, columns[0], figures)
    seen = ~np.isnan(stacked.values)
    numbers: dict[str, int] = {}
    owners = np.array(
        [numbers.setdefault(text_of(row.cell(name_column)), len(numbers)) for row in dated.rows]
    )
    if (unnamed := seen & (owners == numbers.get("", -1))).any():
        raise InputError(f"{stacked.source}, row {stacked.rows[unnamed][0]}: has no name. Fill it in.")
    if len(numbers) > MAX_COLUMNS:
        raise InputError(f"{stacked.source} has over {MAX_COLUMNS:,} underlyings, the limit. Keep fewer.")
    return [replace(stacked.kept(seen & (owners == number)), name=name) for name, number in numbers.items()]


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


def _name_column(dated: DatedTable) -> int | None:
    """The column that says whose close each row is, if the table is of that kind."""
    repeats = len(np.unique(dated.days)) * 1.5 <= len(dated.days)
    ranked = []
    for index in dated.columns:
        cells = [cell for row in dated.rows[:200] if not is_missing(cell := row.cell(index))]
        label, text = folded(dated.heading(index)), bool(cells) and not any(map(is_number, cells))
        if label in NAME_LABELS and (text or (cells and label != "index" and len(dated.columns) > 1)):
            ranked.append((NAME_LABELS.index(label), index))
        elif text and repeats and _tells_rows_apart(dated, index):
            ranked.append((len(NAME_LABELS), index))
        elif _CODE_LABEL.fullmatch(label) and len({row.cell(index) for row in dated.rows} - {""}) > 1:
            ranked.append((len(NAME_LABELS) + 1, index))
    return min(ranked)[1] if ranked else None


def _tells_rows_apart(dated: DatedTable, index: int) -> bool:
    """Whether a column of text differs between rows of one date, as tickers do."""
    pairs = {(row.cell(dated.date_column), row.cell(index)) for row in dated.rows}
    return len(pairs) > len({date for date, _ in pairs}) and not str(dated.rows[0].cell(index))[:1].isdigit()


def _holds_figures(dated: DatedTable, index: int) -> bool:
    """Whether a column may hold prices: remarks, weekdays, percentages and row numbers do not."""
    heading = folded(dated.heading(index))
    if kind_of(heading) == Kind.CLOSE:
        return True
    if re.fullmatch(r"unnamed\d+|no|번호|순번|番号|序[号號]", heading) or _CODE_LABEL.fullmatch(heading):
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
