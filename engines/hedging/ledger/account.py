"""One note hedged alone under each strategy, on one batch of paths."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from engines.hedging.ledger.explain import explain_note, with_hedge
from engines.hedging.ledger.ledger import Frictions, Kept, Ledger, Record, Totals
from engines.hedging.ledger.put_ledger import PutTrade, marks_key
from engines.hedging.marks.marks import GreeksWanted, Marks
from engines.hedging.paths.events import Event, events_of
from engines.hedging.paths.path_table import PathTable
from engines.hedging.strategies.decisions import targets_of
from engines.hedging.strategies.strategies import Strategy, delta_kind, puts_of, uses_gamma
from engines.notes.payoff import FACE
from scenarios.support.arrays import Days, Floats, Ints


@dataclass(frozen=True, eq=False)
class HedgeSettings:
    """How to hedge, and how much to keep of each day."""

    strategies: Mapping[str, Strategy]
    frictions: Frictions
    explained: int  # the P&L of this many of the first paths is explained day by day
    samples: int  # and the whole ledger of this many is kept
    netted: bool  # there are other notes, so the trades on every path are needed
    sticky: str = "local"  # the market's rule
    further_terms: bool = False  # whether the explain has `FURTHER_TERMS`

    def needs(self, count: int) -> GreeksWanted:
        """What to ask of the model on `count` paths."""
        strategies = self.strategies.values()
        kinds = dict.fromkeys(delta_kind(strategy, self.sticky) for strategy in (None, *strategies))
        puts = dict.fromkeys(marks_key(own) for own in map(puts_of, strategies) if own)
        with_gamma = count if any(map(uses_gamma, strategies)) else self.explained
        return GreeksWanted(with_gamma, tuple(kinds), tuple(puts), self.further_terms)


@dataclass(frozen=True, eq=False)
class Flows:
    """A note's P&L and trades, entry by entry, for netting in the book."""

    offsets: Ints
    paths: Ints
    before_costs: list[Floats]  # by strategy, (entry,): the day's P&L
    bought: list[Floats]  # by strategy, (entry, underlying)
    fees: dict[int, Floats]  # (entry,), by the strategies that have any
    futures: list[Floats]  # by strategy, `Record.futures`; or empty


@dataclass(frozen=True, eq=False)
class Samples:
    """The whole ledger of the first few paths, path after path. `columns` are by (..., entry)."""

    rows: Ints
    paths: Ints
    columns: dict[str, np.ndarray]
    events: list[Event]
    put_trades: list[list[PutTrade]]  # by strategy


@dataclass(frozen=True, eq=False)
class Account:
    """A note's results. Amounts are in currency, from the desk's side."""

    underlyings: tuple[str, ...]
    days: Days
    last_rows: Ints  # (path,), as are the figures
    figures: dict[str, Floats]
    totals: Totals  # (strategy, path)
    flows: Flows | None
    explained: Floats | None  # (strategy, term, day), summed over the explained paths
    samples: Samples | None


def hedge(table: PathTable, marks: Marks, settings: HedgeSettings) -> Account:
    """Run each strategy along the paths. The frictions are those of the note's underlyings."""
    samples = min(settings.samples, settings.explained)
    kept = Kept(table.count if settings.netted else settings.explained, settings.explained, samples)
    detail = _Detail(table, marks, kept) if kept.explained else None
    flows = None
    if kept.flows:
        offsets, paths = table.offsets_of(kept.flows), table.paths
        if not settings.netted:
            paths = np.concatenate(
                [paths[at : at + n] for at, n in zip(table.offsets, np.diff(offsets), strict=False)]
            )
        flows = Flows(offsets, paths, [], [], {}, [])
    totals = []
    for index, (name, strategy) in enumerate(settings.strategies.items()):
        frictions = settings.frictions
        ledger = Ledger(table, marks, frictions, kept, puts_of(strategy))
        decisions = targets_of(name, strategy, table, marks, frictions, ledger.instrument, settings.sticky)
        for row, targets in enumerate(decisions):
            ledger.trade(row, *targets)
        total, record = ledger.closed()
        totals.append(vars(total))
        if flows:
            flows.before_costs.append(record.before_costs)
            flows.bought.append(record.bought)
            if record.fees.any():
                flows.fees[index] = record.fees
            if detail and frictions.multipliers is not None:
                flows.futures.append(record.futures)
        if detail:
            detail.add(record, ledger.puts.trades if ledger.puts else [])
    return Account(
        table.hedged.note.underlyings,
        table.days,
        table.last_rows,
        _figures(table, marks),
        Totals(**_stacked(totals)),
        flows,
        np.stack(detail.explained) if detail else None,
        detail.samples() if detail else None,
    )


class _Detail:
    """The explain of the first paths, and the ledger of the very first, strategy by strategy."""

    def __init__(self, table: PathTable, marks: Marks, kept: Kept) -> None:
        self._marks, self._note = marks, explain_note(table, marks, kept.explained, kept.sampled)
        self._table, self._entries = table.first(kept.sampled)
        self._by_path = np.argsort(self._table.paths, kind="stable")
        self._columns: list[dict[str, Floats]] = []
        self._put_trades: list[list[PutTrade]] = []
        self.explained: list[Floats] = []

    def add(self, record: Record, put_trades: list[PutTrade]) -> None:
        self._put_trades.append(put_trades)
        self.explained.append(with_hedge(self._note.by_day, record.explained))
        columns = record.columns | {"explain": with_hedge(self._note.sampled, record.sampled)}
        self._columns.append({name: own[..., self._by_path] for name, own in columns.items()})

    def samples(self) -> Samples:
        table, marks, sampled, entries = self._table, self._marks, self._by_path, self._entries[self._by_path]
        rows, paths = np.searchsorted(table.offsets, sampled, side="right") - 1, table.paths[sampled]
        payment = table.paid[sampled] * marks.carry.lag_discount[rows]
        shared = {
            "level": table.levels[sampled].T,
            "close": (table.levels[sampled] * table.initial[paths] / 100).T,
            "knocked_in": table.hedged.schedule.payoff.knocked_in(table.states[sampled]),
            "price": marks.value[entries] + payment,
            "payment": payment,
            "delta": marks.delta[entries].T,
        }
        events = [event for path in range(table.count) for event in events_of(table, path)]
        return Samples(rows, paths, shared | _stacked(self._columns), events, self._put_trades)


def _stacked(tables: list[dict[str, Floats]]) -> dict[str, Floats]:
    return {name: np.stack([table[name] for table in tables]) for name in tables[0]}


def _figures(table: PathTable, marks: Marks) -> dict[str, Floats]:
    """By path, what does not depend on the strategy."""
    size, count, unpaid = table.hedged.note.notional / FACE, table.count, table.hedged.unpaid
    payout, coupons, value, states = np.zeros((4, count))
    for row in np.union1d(np.flatnonzero(table.hedged.is_fixing[: len(table.days)]), table.last_rows):
        on = table.on(row)
        paths, ends = table.paths[on], table.end_rows[table.paths[on]] == row
        payout[paths] += table.paid[on] * ends
        coupons[paths] += table.paid[on] * ~ends
        value[paths], states[paths] = marks.value[on], table.states[on]
    return {
        "premium": size * (marks.value[:count] + table.paid[:count] * marks.carry.lag_discount[0] + unpaid),
        "payout": size * payout,
        "coupons": size * (coupons + unpaid),
        "value": size * value,
        "knocked_in": 1.0 * table.hedged.schedule.payoff.knocked_in(states),
    }
