"""The hedges beside the notes: the columns `positions_X` and `net_X` of a table that has a column X."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from engines.instruments.positions import Position
from engines.risk.book.grouping import sums_by
from engines.risk.book.vega import UNSPLIT
from engines.risk.note.ladders import ALL

LABEL = "position:"  # before an id, in a table's rows by note


def as_row(position: Position) -> Any:
    """A position as a `Grouping` takes a note: under its row's label, and with its currency as a tag."""
    currency = {"currency": position.currency} if position.currency else {}
    return replace(position, id=LABEL + position.id, tags={**position.tags, **currency})


@dataclass(frozen=True, eq=False)
class Hedges:
    """Some positions, and their `figures` over `position`, in currency from the desk's side."""

    positions: Sequence[Position]
    figures: xr.Dataset

    def beside(self, notes: pd.DataFrame, figures: xr.Dataset) -> pd.DataFrame:
        """A table of the notes, joined by those of the positions' `figures` that are named as its columns."""
        names = [str(name) for name in notes if name in figures and name != "price"]
        rows = self._rows(self._selected_as(notes, figures[names]))
        if "move" in notes.index.names:  # a position is on its underlying's ladder, and on that of all
            rows = pd.concat([rows, rows.assign(underlying=ALL)], ignore_index=True)
        return _joined(notes, rows, names)

    def beside_vega(self, notes: pd.DataFrame) -> pd.DataFrame:
        """The notes' `cash_vega` by bucket, joined by the options'. Vega that was not split has one row."""
        ids = [position.id for position in self.positions if position.is_option]
        options = self._selected_as(notes, self.figures).sel(position=ids)
        rows = self._rows(options[["cash_vega"]]).assign(tenor=UNSPLIT, strike=UNSPLIT)
        if "cash_vega_buckets" in options:
            split = self._rows(options["cash_vega_buckets"].to_dataset(name="cash_vega")).dropna()
            rows = pd.concat([split, rows[~rows["scenario"].isin(split["scenario"])]], ignore_index=True)
        return _joined(notes, rows, ["cash_vega"])

    def _selected_as(self, notes: pd.DataFrame, figures: xr.Dataset) -> xr.Dataset:
        """The figures in the table's scenarios. A table by underlying leaves out positions in currencies."""
        if "underlying" in notes.index.names:
            cash = [position.id for position in self.positions if position.kind == "fx"]
            figures = figures.isel(position=~figures.indexes["position"].isin(cash))
        if "scenario" in notes.index.names:
            return figures.sel(scenario=notes.index.unique("scenario").tolist())
        return figures

    def _rows(self, figures: xr.Dataset) -> pd.DataFrame:
        """A row for each point of some figures, with a column for every level that a table may have."""
        frame = figures.to_dataframe().reset_index()
        names = frame["position"].map({position.id: position.underlying for position in self.positions})
        return frame.assign(note=LABEL + frame["position"].astype(str), underlying=names, underlyings=names)


def _joined(notes: pd.DataFrame, positions: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The notes' table with `positions_X` and `net_X` for each X in `names`, and rows for positions alone.

    `positions` has a column for each level of the table's index. Most net figures are the sum of the two
    sides' X. VaR is not, so for it each side brings its contribution as a column `net_X`.
    """
    levels = notes.index.names
    summed = sums_by(positions[names], [positions[level] for level in levels], sort=False)
    index = notes.index.append(summed.index.difference(notes.index, sort=False))
    if len(levels) > 1 and len(index) > len(notes):  # the added rows go under their first label
        index = index[np.argsort(pd.factorize(index.get_level_values(0))[0], kind="stable")]
    table, summed = notes.reindex(index, fill_value=0.0), summed.reindex(index, fill_value=0.0)
    if "price" in table:
        table["price"] = notes["price"].reindex(index)
    plain = [name for name in names if not name.startswith("net_")]
    columns = {f"positions_{name}": summed[name] for name in plain}
    for name in plain:
        share = f"net_{name}" if f"net_{name}" in names else name
        columns[f"net_{name}"] = table[share] + summed[share]
    return table.drop(columns=list(columns), errors="ignore").assign(**columns)
