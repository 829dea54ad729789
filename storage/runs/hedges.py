"""A run's positions beside its notes: the columns `positions_X` and `net_X` of each table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from engines.instruments.positions import Position
from engines.risk.note.ladders import ALL
from scenarios.support.arrays import Floats, Ints
from storage.runs.vega import UNSPLIT

LABEL = "position:"  # before an id, in a table's rows by note


def as_row(holding: Position) -> Any:
    """A holding as a `Grouping` takes a note: with its id in a table by note, and its currency as a tag."""
    currency = {"currency": holding.currency} if holding.currency else {}
    return replace(holding, id=LABEL + holding.id, tags={**holding.tags, **currency})


@dataclass(frozen=True, eq=False)
class Hedges:
    """Some holdings, and their part of the group `positions`."""

    holdings: Sequence[Position]
    figures: xr.Dataset

    @property
    def day_pnl(self) -> Floats:
        """Their total under each past day's moves."""
        return self.figures["day_pnl"].to_numpy().sum(axis=1)

    def _long(self, figures: xr.Dataset) -> pd.DataFrame:
        """A row for each point of some figures, with every label that a table may be grouped by."""
        frame = figures.to_dataframe().reset_index()
        names = frame["position"].map({own.id: own.underlying for own in self.holdings})
        return frame.assign(note=LABEL + frame["position"].astype(str), underlying=names, underlyings=names)

    def with_figures(self, notes: pd.DataFrame) -> pd.DataFrame:
        """A table of the notes' cash Greeks, or of their P&L, by scenario."""
        names = [str(name) for name in notes if name in self.figures and name != "price"]
        own = self._in(notes, self.figures[names])
        return joined(notes, self._long(own), names)

    def with_vega(self, notes: pd.DataFrame) -> pd.DataFrame:
        """A table of `cash_vega` by note and bucket. Vega that was not split has one row."""
        options = self._in(notes, self.figures).sel(
            position=[own.id for own in self.holdings if own.is_option]
        )
        own = self._long(options[["cash_vega"]]).assign(tenor=UNSPLIT, strike=UNSPLIT)
        if "cash_vega_buckets" in options:
            split = self._long(options["cash_vega_buckets"].to_dataset(name="cash_vega")).dropna()
            own = pd.concat([split, own[~own["scenario"].isin(split["scenario"])]])
        return joined(notes, own, ["cash_vega"])

    def with_ladders(self, notes: pd.DataFrame) -> pd.DataFrame:
        """The notes' ladders."""
        names = {"ladder_pnl": "pnl", "ladder_cash_delta": "cash_delta"}
        own = self._long(self._in(notes, self.figures[list(names)].rename(names)))
        return joined(notes, pd.concat([own, own.assign(underlying=ALL)]), list(names.values()))

    def with_var(self, notes: pd.DataFrame, worst: Ints) -> pd.DataFrame:
        """The notes' VaR, with their share of the net one, whose `worst` days are given from the worst."""
        pnl = self.figures["day_pnl"].load()
        alone = np.argsort(self.day_pnl, kind="stable")[: len(worst)]
        own = xr.Dataset()
        for prefix, days in (("", alone), ("net_", worst)):
            own[f"{prefix}var"] = 0.0 - pnl.isel(day=days[-1], drop=True)
            own[f"{prefix}es"] = 0.0 - pnl.isel(day=days).mean("day")
        frame = self._long(own).assign(confidence=notes.index.get_level_values("confidence")[0])
        return joined(notes, frame, ["var", "es"])

    def _in(self, notes: pd.DataFrame, figures: xr.Dataset) -> xr.Dataset:
        """In the table's scenarios; and without currency, if it is by underlying."""
        if "underlying" in notes.index.names:
            cash = [own.id for own in self.holdings if own.kind == "fx"]
            figures = figures.isel(position=~figures.indexes["position"].isin(cash))
        if "scenario" in notes.index.names:
            return figures.sel(scenario=notes.index.unique("scenario").tolist())
        return figures.isel(scenario=0, drop=True, missing_dims="ignore")


def joined(notes: pd.DataFrame, own: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The notes' table with the positions' and the net figures of `names`, and rows for positions alone.

    `own` has a column for each level of the table's index. Either may bring its own share of a net figure.
    """
    levels = [str(level) for level in notes.index.names]
    summed = own.groupby(levels, sort=False)[[n for n in own if n.removeprefix("net_") in names]].sum(
        skipna=False
    )
    index = notes.index.append(summed.index.difference(notes.index, sort=False))
    if len(levels) > 1 and len(index) > len(notes):  # the added rows go under their first label
        index = index[np.argsort(pd.factorize(index.get_level_values(0))[0], kind="stable")]
    table, summed = notes.reindex(index, fill_value=0.0), summed.reindex(index, fill_value=0.0)
    if "price" in table:
        table["price"] = notes["price"].reindex(index)
    columns: Mapping[str, pd.Series] = {f"positions_{name}": summed[name] for name in names} | {
        f"net_{name}": table.get(f"net_{name}", table[name]) + summed.get(f"net_{name}", summed[name])
        for name in names
    }
    return table.drop(columns=list(columns), errors="ignore").assign(**columns)
