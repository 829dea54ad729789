"""A dated table of a model's parameters, such as implied vols and rates."""

import os
import re
from typing import TypeAlias

import numpy as np
import pandas as pd

from engines.hedging.marks.model_table import parameter_of, parameters_of
from scenarios.market.market import Market
from scenarios.support.arrays import Bools
from scenarios.support.errors import InputError, some, suggestion
from storage.readers.prices.headings import Kind, kind_of
from storage.readers.prices.prices import split_source
from storage.readers.tabular import series
from storage.readers.tabular.cells import Row, text_of
from storage.readers.tabular.dated import DatedTable, read_dated
from storage.readers.tabular.numbers import is_percent
from storage.readers.tabular.stacked import (
    CODE_LABEL,
    check_unmixed,
    label_columns,
    name_column,
    rows_by_name,
)
from storage.readers.tabular.text import FilePath, folded, quoted

ModelTableInput: TypeAlias = FilePath | pd.DataFrame

_REMARKS = re.compile(r"(?:remark|comment|note|memo|source)s?|비고|메모")
_IN_PERCENT = re.compile(r" *(?:[(\[][^()]*%[^()]*[)\]]|%|(?:^|[ _(])(?:pct|percent)\)?)$", re.IGNORECASE)


def read_model_table(source: ModelTableInput, *, day_first: bool | None = None) -> pd.DataFrame:
    """Decimals with a row a date, oldest first, under their headings. `25%` is 0.25; NaN is no change.

    In `FILE#COLUMN`, that column is in percent, as rates are published, and `attrs["rate"]` is its heading.
    `attrs["in_percent"]` lists the headings of the columns that were given in percent.
    """
    picked = ""
    if isinstance(source, str | os.PathLike) and not (parts := split_source(os.fspath(source)))[0]:
        source, picked = parts[1], _IN_PERCENT.sub("", parts[2])
    dated = read_dated(source, day_first, "the model table")
    place, names = dated.table.source, name_column(dated)
    remarks = [i for i in dated.columns if _REMARKS.fullmatch(folded(dated.heading(i)))]
    labels = label_columns(dated) if picked or names is not None else remarks
    codes = [i for i in dated.columns if CODE_LABEL.fullmatch(folded(dated.heading(i)))]
    figures = [i for i in dated.columns if i not in (names, *labels, *remarks, *codes)]
    columns, in_percent = {}, []
    for index in figures:
        cells = dated.column(index)
        values, signed = dated.numbers(index, percent=1.0), np.array(list(map(is_percent, cells.cells)))
        says_so = any(_IN_PERCENT.search(text_of(row.cell(index))) for row in _headings_and_units(dated))
        for heading, rows in _parts(dated, index, names, ~np.isnan(values), len(figures) == 1).items():
            if not heading:
                raise InputError(
                    f"{place}: column {index + 1} has no heading. Write rate, or a name like 'HSCEI vol'."
                )
            if heading in columns:
                raise InputError(f"{place} has two columns headed {quoted(heading)}. Keep one.")
            percent = signed | says_so | (heading == picked and folded(heading) != "rate")
            decimals = np.where(percent, values * 0.01, values)
            check_unmixed(dated, [i for i in labels if i not in remarks], rows, decimals)
            part = series.DatedSeries(heading, place, np.array(cells.rows), dated.days, decimals).kept(rows)
            days, decimals = series.merged([part], "value") if rows.any() else (part.days, part.values)
            columns[heading] = pd.Series(decimals, pd.DatetimeIndex(days))
            in_percent += [heading] if percent[rows].all() else []
    if picked and picked not in columns:
        raise InputError(f"{place} has no column {quoted(picked)}. {suggestion(picked, columns)}")
    table = pd.DataFrame(columns).sort_index().rename_axis("date")
    table.attrs = {"source": place, "rate": picked, "in_percent": in_percent}
    return table


def _headings_and_units(dated: DatedTable) -> list[Row]:
    """The row of headings and the rows under it, which may give units."""
    return [row for row in dated.header if row.number >= dated.heading_rows[-1].number]


def _parts(
    dated: DatedTable, index: int, names: int | None, filled: Bools, is_alone: bool
) -> dict[str, Bools]:
    """A column's rows by the heading that they get: in a long table, `HSCEI vol` for HSCEI's under `vol`."""
    heading = _IN_PERCENT.sub("", dated.heading(index))
    if not filled.any():
        return {heading: filled} if heading and names is None else {}
    if names is None:
        return {heading: filled}
    by_name, is_rate = rows_by_name(dated, names, filled), folded(heading) == "rate"
    if is_rate and (len(by_name) == 1 or not is_alone):
        return {heading: filled}
    field = "" if is_rate or kind_of(heading) == Kind.PRICE else f" {heading}"
    return {name + field: rows for name, rows in by_name.items() if rows.any()}


def as_model_table(
    source: ModelTableInput | None, market: Market, day_first: bool | None
) -> pd.DataFrame | None:
    """A table whose every column is a parameter of the market.

    Beside the column that `FILE#COLUMN` names as the rate, those that are no parameters are left out.
    """
    if source is None:
        return None
    table = read_model_table(source, day_first=day_first)
    place, picked = table.attrs["source"], table.attrs["rate"]
    keys = {str(heading): parameter_of(str(heading), market) for heading in table}
    if picked:
        others = [heading for heading, key in keys.items() if heading != picked and len(key) > 1]
        table = table[[picked, *others]].rename(columns={picked: "rate"}).dropna(how="all")
    elif unknown := [heading for heading, key in keys.items() if not key[0]]:
        remedy = suggestion(unknown[0], parameters_of(market))
        if ("rate",) not in keys.values() and isinstance(source, str | os.PathLike):
            listed = some(list(map(quoted, unknown)), 20)
            remedy += f" If one of {listed} is the rate, in percent, name it like '{place}#{unknown[0]}'."
        raise InputError(
            f"{place}: the column {quoted(unknown[0])} is not a parameter of the market. {remedy}"
        )
    if table.empty:
        raise InputError(f"{place} has no values. Give a column for each parameter, like rate.")
    if len({parameter_of(str(heading), market) for heading in table}) < len(table.columns):
        raise InputError(f"{place}: two columns give the same parameter. Keep one.")
    return table
