"""The Python side of `els explain`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from engines.notes.checks.findings import Findings
from engines.notes.terms import Note
from engines.risk.book.grouping import Grouping
from engines.risk.book.hedges import LABEL
from engines.risk.explain.notes import Chain
from engines.risk.explain.positions import after_split, held_terms
from engines.risk.explain.splits import split_ratios
from engines.risk.explain.terms import TERMS, Explained
from engines.risk.explain.trades import Trades
from pipeline.cluster import Cluster
from pipeline.explains.days import Day
from pipeline.explains.notes import chain_of, issued, note_terms
from pipeline.pricing.book import results_of
from scenarios.market.currencies import is_foreign
from scenarios.market.restatement import in_new_shares
from scenarios.support.errors import InputError, warn
from storage.runs.run import open_run
from storage.stores.location import StoreInput

if TYPE_CHECKING:
    from distributed import Client


def explain(
    before: StoreInput,
    after: StoreInput,
    *,
    by: str | Sequence[str] = (),
    skip_failed: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """The desk's P&L from one stored run to a later one, by `term`, in the market's currency.

    The notes' `pnl` stands beside what the earlier Greeks `predicted`, and what that leaves `unexplained`.
    Under a smile, `smile` is the part of `spot` that is there because the smile stayed as quoted, and did
    not follow `sticky`. Hedges add the same as `positions_*`, and `net_pnl`. The terms add up exactly.

    Args:
        by: what to keep apart: `note`, `underlying` (a note's set of them) or a tag.
        skip_failed: leave out the notes that failed in either run.
        client, workers, scheduler: where to compute; small work stays in this process.

    Raises:
        InputError: if the runs are in the wrong order, or in different currencies.
        StoreError: if one is incomplete or damaged.
    """
    cluster = Cluster(client, workers, scheduler, progress)
    days = Days.of(before, after, skip_failed, storage_options)
    grouping = days.grouping(by)
    return grouping.totals(days.explained(cluster))


@dataclass(frozen=True)
class Days:
    """Two runs that can be compared. `skipped` are the failed notes that are left out of both."""

    before: Day
    after: Day
    skipped: list[str]

    @classmethod
    def of(
        cls,
        before: StoreInput,
        after: StoreInput,
        skip_failed: bool,
        storage_options: Mapping[str, Any] | None = None,
    ) -> "Days":
        """Open the two runs, and check that they are in order and in one currency."""
        runs = [open_run(store, storage_options=storage_options) for store in (before, after)]
        for run in runs:
            run.select(skip_failed=skip_failed)
        skipped = list(runs[0].failed | runs[1].failed)
        first, second = (Day(run, skipped) for run in runs)
        if second.market.date < first.market.date:
            raise InputError(
                f"{before} is of {first.market.date}, and {after} of {second.market.date}. Swap them."
            )
        codes = [day.market.currency for day in (first, second)]
        if codes[0] != codes[1] and (all(codes) or any(map(_holds_foreign, (first, second)))):
            raise InputError(
                f"{before} is in {codes[0] or 'no named currency'}, and {after} in {codes[1] or 'none'}. Run "
                "both with the same currency."
            )
        return cls(first, second, skipped)

    def tagged(self) -> list[Note]:
        """The notes and positions of both runs. One that is in both has the later one's tags."""
        return list({row.id: row for day in (self.before, self.after) for row in day.run.tagged()}.values())

    def grouping(self, by: str | Sequence[str]) -> Grouping:
        """The grouping of the rows that `by` names."""
        return Grouping(by, ("note", "underlying"), self.tagged, "explain")

    def explained(self, cluster: Cluster) -> pd.DataFrame:
        """The explain's table before any grouping: a row for each note or position, and term."""
        notes, positions = _frame(self._of_notes(cluster)), _frame(self._of_positions())
        table = notes
        if len(positions):
            table = pd.concat([notes, notes.iloc[:0].reindex(positions.index, fill_value=0.0)])
            table = table.join(positions.reindex(table.index, fill_value=0.0).add_prefix("positions_"))
            table["net_pnl"] = table["pnl"] + table["positions_pnl"]
        has_smile = self.before.market.has_smile
        return table if has_smile else table.drop(columns=["smile", "positions_smile"], errors="ignore")

    @cached_property
    def _ratios(self) -> dict[str, float]:
        return split_ratios(self.before.market, self.after.market, self.after.history)

    def _of_notes(self, cluster: Cluster) -> dict[str, Explained]:
        before, after, findings = self.before, self.after, Findings()
        held = {name: entry for name, entry in before.entries.items() if entry.counts(before.market.date)}
        shared: dict[tuple[str, str | None], Chain | None] = {}  # by notes that differ in id and size alone
        chains = {}
        for name, old in held.items():
            new = after.entries.get(name)
            if (key := (old.solves or name, (new.solves or name) if new else None)) not in shared:
                shared[key] = chain_of(old, new, before, after, self._ratios, findings)
            chains[name] = shared[key]
        stages = [stage for chain in shared.values() if chain for stage in chain.to_solve()]
        solves = {stage: stage.revaluation(after.settings) for stage in stages}
        results = results_of(list(solves.values()), cluster)
        prices = {stage: float(results[solve].figures["price"][0]) for stage, solve in solves.items()}
        by_note = dict.fromkeys(chains, Explained())
        for name, chain in chains.items():
            if chain:
                by_note[name] = note_terms(held[name], after.entries.get(name), chain, prices, before, after)
        for name, new in after.entries.items():
            is_over = new.ending and new.ending.date <= before.market.date
            if name in held or not is_over:
                gain = issued(held.get(name), new, before, after, findings)
                by_note[name] = by_note.get(name, Explained()).with_new(gain)
        findings.warn()
        return by_note

    def _of_positions(self) -> dict[str, Explained]:
        before, after, by_label = self.before, self.after, {}
        if before.positions and not after.positions:
            warn(f"{after.run.location} has no positions, so the earlier ones count as held up to its close.")
        market = in_new_shares(before.market, self._ratios)
        held = [after_split(position, self._ratios) for position in before.positions]
        for number, position in enumerate(held):
            label, greeks = LABEL + position.id, before.figures_of(number)
            by_label[label] = held_terms(position, greeks, market, after.market, after.history)
        trades = Trades(held, after.positions, market, after.market, self._ratios)
        for number, position in enumerate(after.positions):
            label = LABEL + position.id
            gain = trades.gain(position, float(after.figures_of(number)["price"]))
            by_label[label] = by_label.get(label, Explained()).with_new(gain)
        return by_label

    def values(self) -> dict[str, float]:
        """The notes' value in each run."""
        days = {"value_before": self.before, "value_after": self.after}
        return {name: sum(day.figure("value", e) for e in day.entries.values()) for name, day in days.items()}


def _holds_foreign(day: Day) -> bool:
    codes = [entry.terms.currency for entry in day.entries.values()] + [p.currency for p in day.positions]
    return any(is_foreign(day.market, code) for code in codes)


def _frame(explained: Mapping[str, Explained]) -> pd.DataFrame:
    rows = [
        (pnl.get(term, 0.0), predicted.get(term, 0.0), smile * (term == "spot"))
        for pnl, predicted, smile in explained.values()
        for term in TERMS
    ]
    index = pd.MultiIndex.from_product([list(explained), TERMS], names=["note", "term"])
    frame = pd.DataFrame(rows, index, ["pnl", "predicted", "smile"], float)
    return frame.assign(unexplained=frame["pnl"] - frame["predicted"] - frame["smile"]) + 0.0
