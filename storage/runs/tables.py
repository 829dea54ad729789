"""Book risk as tables: in currency, from the desk's side."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from engines.notes.terms import Note
from engines.risk.measures import MEASURES
from engines.risk.note.ladders import ALL
from scenarios.market.market import Market
from scenarios.support.errors import InputError
from storage.runs import trading
from storage.runs.grouping import Grouping
from storage.runs.hedges import Hedges
from storage.runs.outlook import Outlook
from storage.runs.undone import LADDERS, VAR
from storage.runs.vega import vega_by_note

GROUPINGS = ("scenario", "note", "underlying")


class Tables:
    """Totals over some notes of a run. `by` lists what to keep apart: `note`, `underlying`, `scenario`.

    It may also name tags, the book's own columns. Notes without the tag have "" there, and `tag:NAME` is a
    tag whose name the table uses itself.
    Figures that were not computed, such as vega under a vol shock, are NaN or have no column.
    With the run's positions, a column X has `positions_X` and `net_X` beside it, and by note a position has a
    row such as `position:ID`.
    Get one from `Run.tables`: the constructor is internal.
    """

    def __init__(
        self,
        book: xr.Dataset,
        underlyings: Sequence[str],
        scenarios: Sequence[str] | None,
        warn_of_undone: Callable[[Sequence[str] | str], None],
        notes: Callable[[], Sequence[Note]],
        outlook: Callable[[], Outlook],
        market: Market,
        hedges: Hedges | None,
        var_moves: str,
    ) -> None:
        self.var_moves = var_moves
        self._market, self._hedges = market, hedges
        self._notes, self._outlook = notes, outlook
        self._book, self._underlyings, self._scenarios = book, list(underlyings), scenarios
        self._warn_of_undone = warn_of_undone

    @property
    def sticky(self) -> str | None:
        """The rule that its deltas, hedges and spot moves follow; None without a smile."""
        return self._book.attrs.get("sticky")

    @property
    def currency(self) -> str | None:
        """That of every amount; None if the market names none."""
        return self._book.attrs.get("currency")

    @property
    def has_positions(self) -> bool:
        """Whether hedges count. They do if the run has some, unless notes were chosen by id."""
        return self._hedges is not None

    def risk(self, by: Sequence[str] = ("underlying",)) -> pd.DataFrame:
        """Cash Greeks: in the selected scenarios, or else in the base.

        For an underlying, `cash_gamma` is its own, and `cash_cross_gamma` and `cash_correlation` add up its
        pairs. Without `underlying` in `by`, all move together, and there are `value`, rho and theta too.
        """
        grouping = Grouping(by, GROUPINGS, self._notes, "risk")
        by = grouping.own
        if grouping.tags:
            return grouping.totals(self.risk([*by, "note"]))
        book, apart, table = self._with_greeks(by), "underlying" in by, xr.Dataset()
        for measure in sorted(
            MEASURES.values(), key=lambda measure: measure.name != "price" and not measure.rank
        ):
            if (name := measure.cash_name) not in book or (apart and not measure.rank) or measure.buckets:
                continue
            table[name] = _total(book[name], "other") if measure.rank == 2 else book[name]
            if measure.rank == 2 and measure.bump:
                table[name] = table[name] / (1 if apart else 2)  # each pair is there in both orders
            elif measure.rank == 2 and apart:
                own = book[name].load().sel(other=book.underlying).drop_vars("other")
                table[name], table[f"cash_cross_{measure.name}"] = own, table[name] - own
        if "cash_fx" in book and not apart:
            table["cash_fx"] = book["cash_fx"]
        table = table.sel(underlying=self._underlyings) if apart else table
        frame = _frame(table, [name for name in GROUPINGS if name in by or name == "scenario"])
        frame = self._where_held(frame, "underlying").dropna(axis=1, how="all")
        return self._hedges.with_figures(frame) if self._hedges else frame

    def pnl(self, by: Sequence[str] = ("scenario",)) -> pd.DataFrame:
        """By scenario: `value`, `pnl`, `hedged_pnl` with today's delta hedge held and, by note, `price`.

        A worst-of note's P&L cannot be split by underlying, so `underlying` groups notes by their set.
        """
        grouping = Grouping(by, GROUPINGS, self._notes, "pnl")
        by = grouping.own
        if grouping.tags:
            return grouping.totals(self.pnl(["note"]).drop(columns=["price"] * ("note" not in by)))
        names = ["price"] * ("note" in by) + ["value", "pnl", "hedged_pnl"]
        table = self._book[names].sel(scenario=list(self._scenarios or self._all_scenarios))
        self._warn_of_undone(table.scenario.values.tolist())
        table, groups = self._grouped(table, by)
        frame = _frame(table, ["scenario", *groups])
        return self._hedges.with_figures(frame) if self._hedges else frame

    def ladders(self, by: Sequence[str] = ()) -> pd.DataFrame:
        """`pnl`, `hedged_pnl` and `cash_delta` had each underlying, or `all`, closed today after `move`."""
        grouping = self._grouping_today(by, "ladders")
        by = grouping.own
        if grouping.tags:
            return grouping.totals(self.ladders(["note"]))
        self._warn_of_undone(LADDERS)
        names = {f"ladder_{name}": name for name in ("pnl", "hedged_pnl", "cash_delta")}
        table = self._book[list(names)].sel(ladder=[*self._underlyings, ALL]).rename(names)
        frame = _frame(table.rename(ladder="underlying"), ["note"] * ("note" in by) + ["underlying", "move"])
        frame = self._where_held(frame, "underlying")
        return self._hedges.with_ladders(frame) if self._hedges else frame

    def value_at_risk(self, by: Sequence[str] = (), confidence: float = 0.99) -> pd.DataFrame:
        """One-day historical `var` and `es`, unhedged and hedged, as positive losses.

        Of N days, VaR is the k-th worst and ES the mean of the k worst, with k = N × (1 - confidence) rounded
        up. Rows by note or by set of underlyings are contributions: their losses on those days, which add up.
        """
        grouping = self._grouping_today(by, "var")
        by = grouping.own
        if grouping.tags:
            return grouping.totals(self.value_at_risk(["note"], confidence))
        if "day" not in self._book.dims:
            raise InputError("the run has no VaR. Run it with --var-days 250 and --prices.")
        if not 0.5 <= confidence < 1:
            raise InputError(
                f"confidence {confidence:g} is out of range. Give a decimal from 0.5, like 0.99."
            )
        self._warn_of_undone(VAR)
        count = max(math.ceil(round(self._book.sizes["day"] * (1 - confidence), 9)), 1)
        table = xr.Dataset()
        for prefix in ("", "hedged_", *["net_"] * self.has_positions):
            pnl = self._book["day_hedged_pnl" if prefix == "hedged_" else "day_pnl"].load()
            others = self._hedges.day_pnl if self._hedges and prefix == "net_" else 0.0
            worst = np.argsort(_total(pnl, "note").values + others, kind="stable")[:count]
            table[f"{prefix}var"] = 0.0 - pnl.isel(day=worst[-1], drop=True)
            table[f"{prefix}es"] = 0.0 - pnl.isel(day=worst).mean("day")
        table, groups = self._grouped(table, by)
        frame = _frame(table.expand_dims(confidence=[confidence]), ["confidence", *groups])
        return self._hedges.with_var(frame, worst) if self._hedges else frame

    def knock_in_map(self, by: Sequence[str] = ()) -> pd.DataFrame:
        """For each underlying, from the top, each `spot` under which notes knock in if it alone falls.

        `move` leads there from today's spot. `notional` knocks in, and `sale` of that underlying must then be
        sold, as the delta drops. The cumulative columns add all that lies above.
        """
        grouping = self._grouping_today(by, "knock-in-map")
        names = {f"knock_in_{name}": name for name in ("spot", "notional", "sale")}
        book = self._book.sel(underlying=self._underlyings)
        table = book[list(names)].assign(move=book.knock_in_spot / book.spot - 1).to_dataframe()
        table = table.rename(columns=names).reset_index().query("notional != 0")
        table["underlying"] = pd.Categorical(table.underlying, self._underlyings)
        table = table.sort_values(["underlying", "spot"], ascending=[True, False], kind="stable")
        table = table.astype({"underlying": str}).set_index(["underlying", "spot", "move", "note"])
        table = grouping.labelled(table[["notional", "sale"]], 3)
        tags = table.index.names[3:-1]
        keys = [name for name in table.index.names if name != "note" or name in grouping.own]
        table = table.groupby(level=keys, sort=False).sum()
        table = table.join(table.groupby(level=["underlying", *tags]).cumsum().add_prefix("cumulative_"))
        return table.reset_index("move")

    def vega(self, by: Sequence[str] = ()) -> pd.DataFrame:
        """`cash_vega` by underlying, tenor and strike, in percent of the spot.

        Vega that the run did not split into buckets has the tenor and the strike `all`, and a warning.
        """
        grouping = Grouping(by, GROUPINGS, self._notes, "vega")
        table = vega_by_note(self._with_greeks(grouping.own), self._underlyings)
        return grouping.totals(self._hedges.with_vega(table) if self._hedges else table)

    def positions(self) -> pd.DataFrame:
        """Each position's terms, price, P&L and cash Greeks: in the selected scenarios, or else the base."""
        return trading.positions_table(self._hedges, self._scenarios or ["base"])

    def orders(self) -> pd.DataFrame:
        """By underlying, the whole `contracts` to buy, or sell if negative, to be flat in delta today."""
        self._grouping_today((), "orders")
        return trading.orders_table(self.risk().droplevel("scenario"), self._market)

    def fx(self) -> pd.DataFrame:
        """By foreign currency, and in its units, what is held today and the `trade` that leaves none."""
        self._grouping_today((), "fx")
        return trading.fx_table(self._book, self._hedges, self._market)

    def margin(self) -> pd.DataFrame:
        """By scenario and currency, in that currency: `variation` and `initial` margin, and the `call`."""
        scenarios = self._scenarios or self._all_scenarios
        return trading.margin_table(self._hedges, self._book, self._market, scenarios)

    def calendar(self, by: Sequence[str] = (), paths: int | None = None) -> pd.DataFrame:
        """Each note's state and next observation, the moves to its strike and barrier, and its chances.

        The chances are risk-neutral. Monte Carlo finds them now, on `paths` for each note.
        """
        grouping = self._grouping_today(by, "calendar")
        table = self._outlook().calendar(self._book.note.values.tolist(), paths)
        return grouping.arranged(table)

    def cash_flows(self, by: Sequence[str] = (), paths: int | None = None) -> pd.DataFrame:
        """By month of payment, the risk-neutral expectation of `redemptions` and `coupons`.

        `notional` is the face that ends, and by note `probability` is its chance. `present_value` adds up
        to the notes' value.
        """
        grouping = self._grouping_today(by, "cash-flows")
        table = self._outlook().cash_flows(self._book.note.values.tolist(), paths)
        return grouping.totals(table.drop(columns=["probability"] * ("note" not in grouping.own)))

    def _with_greeks(self, by: Sequence[str]) -> xr.Dataset:
        scenarios = list(self._scenarios or (self._all_scenarios if "scenario" in by else ["base"]))
        self._warn_of_undone(scenarios)
        return self._book.sel(scenario=scenarios)

    @property
    def _all_scenarios(self) -> list[str]:
        return self._book.scenario.values.tolist()

    def _holds(self) -> pd.DataFrame:
        return self._book.level.isel(scenario=0, drop=True).notnull().to_pandas()

    def _grouping_today(self, by: Sequence[str], table: str) -> Grouping:
        if list(self._scenarios or ["base"]) != ["base"]:
            raise InputError(f"{table} starts from today's market, so it takes no scenario. Leave that out.")
        return Grouping(by, ("note", "underlying"), self._notes, table)

    def _grouped(self, table: xr.Dataset, by: Sequence[str]) -> tuple[xr.Dataset, list[str]]:
        if "note" in by or "underlying" not in by:
            return table, ["note"] * ("note" in by)
        holds = self._holds()
        sets = xr.DataArray(["/".join(holds.columns[row]) for row in holds.to_numpy()], dims="note")
        return table.assign_coords(underlyings=sets).groupby("underlyings").sum(skipna=False), ["underlyings"]

    def _where_held(self, frame: pd.DataFrame, level: str) -> pd.DataFrame:
        """Without the rows that pair a note with an underlying that it lacks."""
        if not {"note", level} <= set(frame.index.names):
            return frame
        holds = self._holds().assign(**{ALL: True})
        rows = holds.index.get_indexer(frame.index.get_level_values("note"))
        return frame[holds.to_numpy()[rows, holds.columns.get_indexer(frame.index.get_level_values(level))]]


def _total(values: xr.DataArray, dim: str) -> xr.DataArray:
    return values.sum(dim, skipna=False)


def _frame(table: xr.Dataset, kept: Sequence[str]) -> pd.DataFrame:
    """Summed over every other dimension. A figure that one note lacks is NaN in the total, not left out."""
    summed = table.map(lambda values: values.sum([d for d in values.dims if d not in kept], skipna=False))
    return summed.to_dataframe(dim_order=kept)[list(table.data_vars)]
