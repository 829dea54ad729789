"""One note hedged alone under each strategy, on one batch of paths."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from engines.hedging.decisions import targets_of
from engines.hedging.events import Event, events_of
from engines.hedging.explain import TERMS, add_hedge, explain_note
from engines.hedging.ledger import Daily, Frictions, Totals, keep_ledger
from engines.hedging.marks import Marks, Needs
from engines.hedging.strategies import Strategy, barrier_shift, uses_gamma
from engines.hedging.tape import Tape
from engines.notes.payoff import FACE
from scenarios.arrays import Days, Floats, Ints

SAMPLE_PATHS = 5


@dataclass(frozen=True, eq=False)
class Brief:
    """How to hedge, and how much to keep of each day."""

    strategies: Mapping[str, Strategy]
    frictions: Frictions
    explained: int  # the P&L of this many of the first paths is explained day by day
    netted: bool  # there are other notes, so the trades on every path are needed

    def needs(self, count: int) -> Needs:
        """What to ask of the model on `count` paths."""
        strategies = self.strategies.values()
        shifts = tuple(sorted({barrier_shift(strategy) for strategy in strategies} - {0.0}))
        return Needs(count if any(map(uses_gamma, strategies)) else self.explained, shifts)


@dataclass(frozen=True, eq=False)
class Flows:
    """What the book takes from a note, entry by entry."""

    offsets: Ints
    paths: Ints
    before_costs: Floats  # (strategy, entry): the day's P&L
    bought: Floats  # (strategy, entry, underlying)


@dataclass(frozen=True, eq=False)
class Samples:
    """The whole ledger of the first few paths, path after path. `columns` are by (..., entry)."""

    rows: Ints
    paths: Ints
    columns: dict[str, np.ndarray]
    events: list[Event]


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


def hedge(tape: Tape, marks: Marks, brief: Brief) -> Account:
    """Run each strategy over a marked tape. The frictions are those of the note's underlyings."""
    needs, frictions = brief.needs(tape.count), brief.frictions
    if brief.explained:
        head, entries = tape.first(brief.explained)
        head_marks = _marks_at(marks, entries, gamma_everywhere=needs.gamma_paths == tape.count)
        terms = explain_note(head, head_marks)
        unhedged = terms[TERMS.index("delta")].copy()
        sampled = np.flatnonzero(head.paths < SAMPLE_PATHS)
        sampled = sampled[np.argsort(head.paths[sampled], kind="stable")]
    totals, flows, explained, columns = [], [], [], []
    for name, strategy in brief.strategies.items():
        targets = targets_of(name, strategy, tape, marks, needs, frictions)
        total, daily = keep_ledger(tape, marks, targets, frictions, daily=brief.netted)
        totals.append(vars(total))
        if brief.explained:
            detail = keep_ledger(head, head_marks, targets.take(entries, axis=0), frictions, daily=True)[1]
            add_hedge(terms, unhedged, detail)
            explained.append(_by_day(terms, head.offsets))
            columns.append(_ledger_columns(detail, terms, sampled))
            daily = daily if brief.netted else detail
        if brief.netted or brief.explained:
            flows.append((daily.change + daily.costs, daily.bought.copy()))
    flowing = tape if brief.netted or not brief.explained else head
    return Account(
        tape.opening.note.underlyings,
        tape.days,
        tape.last_rows,
        _figures(tape, marks),
        Totals(**_stacked(totals)),
        Flows(flowing.offsets, flowing.paths, *map(np.stack, zip(*flows, strict=True))) if flows else None,
        np.stack(explained) if brief.explained else None,
        _samples(head, head_marks, sampled, _stacked(columns)) if brief.explained else None,
    )


def _stacked(tables: list[dict[str, Floats]]) -> dict[str, Floats]:
    return {name: np.stack([table[name] for table in tables]) for name in tables[0]}


def _by_day(terms: Floats, offsets: Ints) -> Floats:
    """Sums over each day's entries. The last days may have none."""
    sums = np.add.reduceat(terms, offsets[offsets < offsets[-1]], axis=1)
    return np.pad(sums, ((0, 0), (0, len(offsets) - 1 - sums.shape[1])))


def _marks_at(marks: Marks, entries: Ints, gamma_everywhere: bool) -> Marks:
    names = ("value", "delta", "remarked", *["gamma"] * gamma_everywhere)
    return replace(marks, **{name: getattr(marks, name).take(entries, axis=0) for name in names})


def _figures(tape: Tape, marks: Marks) -> dict[str, Floats]:
    """By path, what does not depend on the strategy."""
    size, count = tape.opening.note.notional / FACE, tape.count
    payout, coupons, value, states = np.zeros((4, count))
    fixing_rows = np.flatnonzero(np.isin(tape.days, np.array(tape.opening.schedule.dates, "datetime64[D]")))
    for row in np.union1d(fixing_rows, tape.last_rows):
        on = tape.on(row)
        paths, ends = tape.paths[on], tape.end_rows[tape.paths[on]] == row
        payout[paths] += tape.paid[on] * ends
        coupons[paths] += tape.paid[on] * ~ends
        value[paths], states[paths] = marks.value[on], tape.states[on]
    return {
        "premium": size * (marks.value[:count] + tape.paid[:count] * marks.lag_discount[0]),
        "payout": size * payout,
        "coupons": size * coupons,
        "value": size * value,
        "knocked_in": 1.0 * (states < tape.opening.schedule.payoff.untouched),
    }


def _ledger_columns(daily: Daily, terms: Floats, sampled: Ints) -> dict[str, Floats]:
    return {
        "cash": daily.cash[sampled],
        "pnl": daily.pnl[sampled],
        "explain": terms[:, sampled],
        "holding": daily.holdings[sampled].T,
        "trade": daily.bought[sampled].T,
    }


def _samples(tape: Tape, marks: Marks, sampled: Ints, columns: dict[str, Floats]) -> Samples:
    rows, paths = np.searchsorted(tape.offsets, sampled, side="right") - 1, tape.paths[sampled]
    payment = tape.paid[sampled] * marks.lag_discount[rows]
    shared = {
        "level": tape.levels[sampled].T,
        "close": (tape.levels[sampled] * tape.initial[paths] / 100).T,
        "knocked_in": tape.states[sampled] < tape.opening.schedule.payoff.untouched,
        "price": marks.value[sampled] + payment,
        "payment": payment,
        "delta": marks.delta[sampled].T,
    }
    events = [event for path in range(min(SAMPLE_PATHS, tape.count)) for event in events_of(tape, path)]
    return Samples(rows, paths, shared | columns, events)
