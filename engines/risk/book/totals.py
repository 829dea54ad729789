"""A book's risk, added up over its notes and hedges: in currency, from the desk's side."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from engines.risk.book.grouping import Grouping
from engines.risk.book.hedges import Hedges
from engines.risk.book.vega import vega_by_note
from engines.risk.measures import MEASURES
from engines.risk.note.ladders import ALL
from engines.risk.value_at_risk import losses_on, worst_days
from scenarios.support.arrays import Ints


@dataclass(frozen=True, eq=False)
class Totals:
    """The sums behind `storage.Tables`, whose methods describe the columns.

    `notes` holds each note's figures, as `Run.book` does. Tables by underlying show only `underlyings`.
    """

    notes: xr.Dataset
    underlyings: list[str]
    hedges: Hedges | None

    def greeks(self, scenarios: list[str], grouping: Grouping) -> pd.DataFrame:
        """The cash Greeks by scenario: of each underlying alone, or else of all moving together."""
        notes, table = self.notes.sel(scenario=scenarios), xr.Dataset()
        by_underlying = "underlying" in grouping.built_in
        # The value comes first, then the Greeks of underlyings, and last those of the whole note, as rho.
        for measure in sorted(MEASURES.values(), key=lambda m: m.name != "price" and not m.rank):
            name = measure.cash_name
            if name not in notes or measure.buckets or (by_underlying and not measure.rank):
                continue
            table[name] = notes[name].sum("other", skipna=False) if measure.rank == 2 else notes[name]
            if measure.rank == 2 and measure.bump and not by_underlying:
                table[name] = table[name] / 2  # each pair is there in both orders
            elif measure.rank == 2 and not measure.bump and by_underlying:
                diagonal = notes[name].load().sel(other=notes.underlying).drop_vars("other")
                table[name], table[f"cash_cross_{measure.name}"] = diagonal, table[name] - diagonal
        levels = ["scenario", *grouping.note_level]
        if by_underlying:
            table, levels = table.sel(underlying=self.underlyings), [*levels, "underlying"]
        elif "cash_fx" in notes:
            table["cash_fx"] = notes["cash_fx"]
        return self._finished(self._summed(table, levels).dropna(axis=1, how="all"), grouping)

    def pnl(self, scenarios: list[str], grouping: Grouping) -> pd.DataFrame:
        """The value and the P&L by scenario."""
        price = ["price"] if "note" in grouping.built_in else []
        table = self.notes[[*price, "value", "pnl", "hedged_pnl"]].sel(scenario=scenarios)
        return self._finished(self._summed(table, ["scenario", *_whole_notes(grouping)]), grouping)

    def ladders(self, grouping: Grouping) -> pd.DataFrame:
        """The P&L and the cash delta by underlying and move."""
        table = _family(self.notes, "ladder_", ("pnl", "hedged_pnl", "cash_delta"))
        table = table.sel(ladder=[*self.underlyings, ALL]).rename(ladder="underlying")
        hedges = _family(self.hedges.figures, "ladder_", ("pnl", "cash_delta")) if self.hedges else None
        frame = self._summed(table, [*grouping.note_level, "underlying", "move"])
        return self._finished(frame, grouping, hedges)

    def value_at_risk(self, confidence: float, grouping: Grouping) -> pd.DataFrame:
        """Contributions to the VaR and ES of the notes, of the delta-hedged notes, and net of the hedges."""

        def tail_of(*parts: xr.DataArray) -> Ints:
            totals = [part.to_numpy().sum(axis=1) for part in parts]
            return worst_days(np.sum(totals, axis=0), 1 - confidence)

        def losses(prefix: str, pnl: xr.DataArray, days: Ints) -> xr.Dataset:
            var, es = losses_on(days, pnl.to_numpy().T)
            dim = pnl.dims[1]
            table = xr.Dataset({f"{prefix}var": (dim, var), f"{prefix}es": (dim, es)}, {dim: pnl[dim]})
            return table.expand_dims(confidence=[confidence])

        pnl, hedged = self.notes["day_pnl"].load(), self.notes["day_hedged_pnl"].load()  # (day, note)
        table, hedges = losses("", pnl, tail_of(pnl)).merge(losses("hedged_", hedged, tail_of(hedged))), None
        if self.hedges:
            held = self.hedges.figures["day_pnl"].load()  # (day, position)
            table = table.merge(losses("net_", pnl, net_days := tail_of(pnl, held)))
            hedges = losses("", held, tail_of(held)).merge(losses("net_", held, net_days))
        return self._finished(self._summed(table, ["confidence", *_whole_notes(grouping)]), grouping, hedges)

    def knock_in_map(self, grouping: Grouping) -> pd.DataFrame:
        """The face that knocks in at each spot, from the highest down, and the sale that it calls for."""
        notes = self.notes.sel(underlying=self.underlyings)
        figures = _family(notes, "knock_in_", ("spot", "notional", "sale"))
        table = figures.assign(move=notes.knock_in_spot / notes.spot - 1).to_dataframe()
        table = table.reset_index().query("notional != 0")
        table["underlying"] = pd.Categorical(table.underlying, self.underlyings)
        table = table.sort_values(["underlying", "spot"], ascending=[True, False], kind="stable")
        table = table.astype({"underlying": str}).set_index(["underlying", "spot", "move", "note"])
        table = grouping.labelled(table[["notional", "sale"]], 3)
        tags = table.index.names[3:-1]
        keys = [name for name in table.index.names if name != "note" or name in grouping.built_in]
        table = table.groupby(level=keys, sort=False).sum()
        table = table.join(table.groupby(level=["underlying", *tags]).cumsum().add_prefix("cumulative_"))
        return table.reset_index("move")

    def vega(self, scenarios: list[str], grouping: Grouping) -> pd.DataFrame:
        """The cash vega by scenario, underlying, tenor and strike."""
        table = vega_by_note(self.notes.sel(scenario=scenarios, underlying=self.underlyings))
        return grouping.totals(self.hedges.beside_vega(table) if self.hedges else table)

    def _summed(self, table: xr.Dataset, levels: list[str]) -> pd.DataFrame:
        """The notes' figures indexed by `levels`, and summed over their other dimensions.

        The level `underlyings` is each note's set of them. A figure that one note lacks is NaN in the total.
        """
        if "underlyings" in levels:
            is_on = self._is_on()
            sets = xr.DataArray(["/".join(is_on.columns[row]) for row in is_on.to_numpy()], dims="note")
            table = table.assign_coords(underlyings=sets).groupby("underlyings").sum(skipna=False)
        sums = table.map(lambda values: values.sum([d for d in values.dims if d not in levels], skipna=False))
        frame = sums.to_dataframe(dim_order=levels)[list(table.data_vars)]
        if "note" in levels and "underlying" in levels:  # a note has no row for an underlying that it lacks
            is_on = self._is_on().assign(**{ALL: True})
            rows = is_on.index.get_indexer(frame.index.get_level_values("note"))
            columns = is_on.columns.get_indexer(frame.index.get_level_values("underlying"))
            return frame[is_on.to_numpy()[rows, columns]]
        return frame

    def _finished(
        self, notes: pd.DataFrame, grouping: Grouping, hedges: xr.Dataset | None = None
    ) -> pd.DataFrame:
        """The notes' table joined by the hedges' figures, by default the stored ones, and added up by tag."""
        if self.hedges:
            notes = self.hedges.beside(notes, self.hedges.figures if hedges is None else hedges)
        return grouping.totals(notes) if grouping.tags else notes

    def _is_on(self) -> pd.DataFrame:
        """Whether each note, by row, is on each underlying, by column."""
        return self.notes.level.isel(scenario=0, drop=True).notnull().to_pandas()


def _whole_notes(grouping: Grouping) -> list[str]:
    """The index level for a P&L, which cannot be split among a note's underlyings but can go by their set."""
    return grouping.note_level or (["underlyings"] if "underlying" in grouping.built_in else [])


def _family(figures: xr.Dataset, prefix: str, names: Sequence[str]) -> xr.Dataset:
    """The variables `prefix + name`, renamed without the prefix."""
    renamed = {prefix + name: name for name in names}
    return figures[list(renamed)].rename(renamed)
