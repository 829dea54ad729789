"""The tables of a run's risk, in currency from the desk's side. `engines.risk.book` computes them."""

from collections.abc import Callable, Sequence

import pandas as pd

from engines.notes.terms import Note
from engines.risk.book import trading
from engines.risk.book.calendar import Outlook
from engines.risk.book.grouping import Grouping
from engines.risk.book.totals import Totals
from scenarios.market.market import Market
from scenarios.support.errors import InputError
from storage.runs.undone import LADDERS, VAR


class Tables:
    """Totals over some notes of a run. `by` lists what to keep apart: `note`, `underlying`, `scenario`.

    It may also name tags, the columns that a user added to the book. Notes without the tag have "" there,
    and `tag:NAME` is a tag whose name the table uses itself.
    Figures that were not computed, such as vega under a vol shock, are NaN or have no column.
    With the run's positions, a column X has `positions_X` and `net_X` beside it, and by note a position has a
    row such as `position:ID`.
    Get one from `Run.tables`: the constructor is internal.
    """

    def __init__(
        self,
        totals: Totals,
        market: Market,
        scenarios: list[str],
        warn_of_undone: Callable[[Sequence[str] | str], None],
        tagged: Callable[[], Sequence[Note]],
        outlook: Callable[[], Outlook],
        var_moves: str,
    ) -> None:
        self.var_moves = var_moves
        self._totals, self._book, self._hedges = totals, totals.notes, totals.hedges
        self._market, self._scenarios = market, scenarios
        self._warn_of_undone, self._tagged, self._outlook = warn_of_undone, tagged, outlook

    @property
    def sticky(self) -> str | None:
        """The rule that the deltas, hedges and spot moves follow; None without a smile."""
        return self._book.attrs.get("sticky")

    @property
    def currency(self) -> str | None:
        """The currency of every amount; None if the market names none."""
        return self._book.attrs.get("currency")

    @property
    def has_positions(self) -> bool:
        """Whether hedges count. They do if the run has some, unless notes were chosen by id."""
        return self._hedges is not None

    def risk(self, by: Sequence[str] = ("underlying",)) -> pd.DataFrame:
        """Cash Greeks: in the selected scenarios, or else in the base.

        By underlying, `cash_gamma` is for a move of that one alone, and `cash_cross_gamma` and
        `cash_correlation` add up its pairs. Without `underlying` in `by`, all move together, and there are
        `value`, rho and theta too.
        """
        grouping = self._grouping(by, "risk")
        return self._totals.greeks(self._warned_scenarios("scenario" in grouping.built_in), grouping)

    def pnl(self, by: Sequence[str] = ("scenario",)) -> pd.DataFrame:
        """By scenario: `value`, `pnl`, `hedged_pnl` with today's delta hedge held and, by note, `price`.

        A worst-of note's P&L cannot be split by underlying, so `underlying` groups notes by their set.
        """
        grouping = self._grouping(by, "pnl")
        return self._totals.pnl(self._warned_scenarios(all_by_default=True), grouping)

    def ladders(self, by: Sequence[str] = ()) -> pd.DataFrame:
        """`pnl`, `hedged_pnl` and `cash_delta` had each underlying, or `all`, closed today after `move`."""
        grouping = self._grouping_today(by, "ladders")
        self._warn_of_undone(LADDERS)
        return self._totals.ladders(grouping)

    def value_at_risk(self, by: Sequence[str] = (), confidence: float = 0.99) -> pd.DataFrame:
        """One-day historical `var` and `es`, unhedged and hedged, as positive losses.

        Of N days, VaR is the k-th worst and ES the mean of the k worst, with k = N × (1 - confidence) rounded
        up. Rows by note or by set of underlyings are contributions: their losses on those days, which add up.
        """
        grouping = self._grouping_today(by, "var")
        if "day" not in self._book.dims:
            raise InputError("the run has no VaR. Run it with --var-days 250 and --prices.")
        if not 0.5 <= confidence < 1:
            raise InputError(
                f"confidence {confidence:g} is out of range. Give a decimal from 0.5, like 0.99."
            )
        self._warn_of_undone(VAR)
        return self._totals.value_at_risk(confidence, grouping)

    def knock_in_map(self, by: Sequence[str] = ()) -> pd.DataFrame:
        """For each underlying, from the top, each `spot` under which notes knock in if it alone falls.

        `move` leads there from today's spot. `notional` knocks in, and `sale` of that underlying must then be
        sold, as the delta drops. The cumulative columns add all that lies above.
        """
        return self._totals.knock_in_map(self._grouping_today(by, "knock-in-map"))

    def vega(self, by: Sequence[str] = ()) -> pd.DataFrame:
        """`cash_vega` by underlying, tenor and strike, in percent of the spot.

        Vega that the run did not split into buckets has the tenor and the strike `all`, and a warning.
        """
        grouping = self._grouping(by, "vega")
        return self._totals.vega(self._warned_scenarios("scenario" in grouping.built_in), grouping)

    def positions(self) -> pd.DataFrame:
        """Each position's terms, price, P&L and cash Greeks: in the selected scenarios, or else the base."""
        return trading.positions_table(self._hedges, self._scenarios or ["base"])

    def orders(self) -> pd.DataFrame:
        """By underlying, the whole `contracts` to buy, or sell if negative, to be flat in delta today."""
        self._grouping_today((), "orders")
        return trading.orders_table(self.risk().droplevel("scenario"), self._market)

    def fx(self) -> pd.DataFrame:
        """By foreign currency, and in its units: the value held today, and the `trade` that flattens it."""
        self._grouping_today((), "fx")
        return trading.fx_table(self._book, self._hedges, self._market)

    def margin(self) -> pd.DataFrame:
        """By scenario and currency, in that currency: `variation` and `initial` margin, and the `call`."""
        scenarios = self._scenarios or self._book.scenario.values.tolist()
        return trading.margin_table(self._hedges, self._book, self._market, scenarios)

    def calendar(self, by: Sequence[str] = (), paths: int | None = None) -> pd.DataFrame:
        """Each note's state and next observation, the moves to its strike and barrier, and its chances.

        The chances are risk-neutral. Monte Carlo finds them now, on `paths` for each note.
        """
        grouping = self._grouping_today(by, "calendar")
        return grouping.arranged(self._outlook().calendar(self._book.note.values.tolist(), paths))

    def cash_flows(self, by: Sequence[str] = (), paths: int | None = None) -> pd.DataFrame:
        """By month of payment, the risk-neutral expectation of `redemptions` and `coupons`.

        `notional` is the face that ends, and by note `probability` is its chance. `present_value` adds up
        to the notes' value.
        """
        grouping = self._grouping_today(by, "cash-flows")
        table = self._outlook().cash_flows(self._book.note.values.tolist(), paths)
        return grouping.totals(table if "note" in grouping.built_in else table.drop(columns="probability"))

    def _warned_scenarios(self, all_by_default: bool) -> list[str]:
        """The selected scenarios, or else all or the base. It warns of any that undo today's close."""
        scenarios = self._scenarios or (self._book.scenario.values.tolist() if all_by_default else ["base"])
        self._warn_of_undone(scenarios)
        return scenarios

    def _grouping(self, by: Sequence[str], table: str) -> Grouping:
        return Grouping(by, ("scenario", "note", "underlying"), self._tagged, table)

    def _grouping_today(self, by: Sequence[str], table: str) -> Grouping:
        if self._scenarios not in ([], ["base"]):
            raise InputError(f"{table} starts from today's market, so it takes no scenario. Leave that out.")
        return Grouping(by, ("note", "underlying"), self._tagged, table)
