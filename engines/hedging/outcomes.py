"""A note's results that do not depend on the strategy, which are kept once its marks have been dropped."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engines.hedging.ledger.explain import Explain, explain_note, with_hedge
from engines.hedging.ledger.ledger import Record
from engines.hedging.marked_note import MarkedNote
from engines.hedging.paths.events import Event, events_of
from engines.hedging.settings import BookDays, PathCounts
from engines.notes.payoff import FACE
from scenarios.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class NoteDetail:
    """A note day by day: its explain on the explained paths, and its side of the sampled paths' ledgers."""

    book_rows: Ints  # the positions of its days among the book's
    explain: Explain
    events: list[Event]
    order: Ints  # sorts the sampled entries path after path; they are recorded day after day
    # The rest are by (..., sampled entry), in that order.
    rows: Ints  # among the book's days
    paths: Ints
    columns: dict[str, np.ndarray]

    def ledgers(self, records: Sequence[Record]) -> dict[str, np.ndarray]:
        """All the columns of the sampled ledgers. Those of `records` gain a first axis, by strategy."""
        hedges = [r.columns | {"explain": with_hedge(self.explain.sampled, r.sampled_terms)} for r in records]
        stacked = {name: np.stack([hedge[name] for hedge in hedges])[..., self.order] for name in hedges[0]}
        return self.columns | stacked


@dataclass(frozen=True, eq=False)
class NoteOutcome:
    """How a note fared on a batch of paths."""

    means: dict[str, float]  # over the paths: premium, payout, coupons and value in currency, and knocked_in
    detail: NoteDetail | None  # None in a batch that has no explained paths


def outcome_of(note: MarkedNote, days: BookDays, counts: PathCounts) -> NoteOutcome:
    """Sum up a marked note."""
    means = {name: by_path.mean() for name, by_path in _final_figures(note).items()}
    return NoteOutcome(means, _detail(note, days, counts) if counts.explained else None)


def _final_figures(note: MarkedNote) -> dict[str, Floats]:
    table, marks, hedged = note.table, note.marks, note.table.hedged
    size, count = hedged.note.notional / FACE, table.count
    payout, coupons, last_value, last_states = np.zeros((4, count))
    for row in np.union1d(np.flatnonzero(hedged.is_fixing[: len(table.days)]), table.last_rows):
        on = table.on(row)
        paths = table.paths[on]
        ends = table.end_rows[paths] == row
        payout[paths] += table.paid[on] * ends
        coupons[paths] += table.paid[on] * ~ends
        last_value[paths], last_states[paths] = marks.value[on], table.states[on]
    first_price = marks.value[:count] + table.paid[:count] * marks.carry.lag_discount[0] + hedged.unpaid
    return {
        "premium": size * first_price,
        "payout": size * payout,
        "coupons": size * (coupons + hedged.unpaid),
        "value": size * last_value,
        "knocked_in": 1.0 * hedged.schedule.payoff.knocked_in(last_states),
    }


def _detail(note: MarkedNote, days: BookDays, counts: PathCounts) -> NoteDetail:
    marks, book_rows = note.marks, days.rows_of(note.table.days)
    samples, entries = note.table.first(counts.sampled)
    order = np.argsort(samples.paths, kind="stable")
    entries, paths, levels = entries[order], samples.paths[order], samples.levels[order]
    rows = np.searchsorted(samples.offsets, order, side="right") - 1
    payment = samples.paid[order] * marks.carry.lag_discount[rows]
    columns = {
        "level": levels.T,
        "close": (levels * samples.initial[paths] / 100).T,
        "knocked_in": samples.hedged.schedule.payoff.knocked_in(samples.states[order]),
        "price": marks.value[entries] + payment,
        "payment": payment,
        "delta": marks.delta[entries].T,
    }
    explain = explain_note(note.table, marks, counts.explained, counts.sampled)
    events = [event for path in range(samples.count) for event in events_of(samples, path)]
    return NoteDetail(book_rows, explain, events, order, book_rows[rows], paths, columns)
