"""A book's calendar of next observations, and its expected cash flows, by Monte Carlo."""

import datetime as dt
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from engines.notes.note_state import NoteState
from engines.notes.schedule import with_closes
from engines.risk.note.cash_flows import Flows, Projection, payable_flows
from engines.risk.note.entry import Entry
from engines.settings import Settings, sampling_engine
from scenarios.market.currencies import fx_rate, in_currency
from scenarios.market.market import Market

# A run's notes share these paths, within the limits for one note. Each has its own seed, so the errors of
# a large book's notes offset each other in its totals.
_PATHS_OF_A_BOOK, _MOST_PATHS = 2**18, 2**16
_CALENDAR = {
    **dict.fromkeys(("underlyings", "state"), object),
    **dict.fromkeys(("next_observation", "pay_date"), "datetime64[s]"),
    "worst": object,
    "days": "Int64",
    **dict.fromkeys(("worst_level", "strike", "to_strike", "lizard", "barrier", "to_barrier"), float),
    **dict.fromkeys(("redemption_probability", "probability_stderr", "expected_life", "notional"), float),
}
_FLOWS = ("probability", "notional", "redemptions", "coupons", "present_value")

# Does the tasks, in any order, and gives each result with its task's index.
Mapper = Callable[[Sequence[Projection]], Iterable[tuple[int, Flows]]]


class Outlook:
    """The expected payments of a run's notes, simulated when they are first asked for and then kept.

    `chances` gives the probability of each state of a note whose past is unknown.
    """

    def __init__(
        self, entries: Sequence[Entry], market: Market, chances: Callable[[Entry], Sequence[float]]
    ) -> None:
        self._entries, self._market, self._chances = {e.terms.id: e for e in entries}, market, chances
        self._simulated: dict[tuple[str, int], Flows] = {}  # by `Entry.solves` and the number of paths
        self.mapper: Mapper = lambda tasks: enumerate(map(Projection.flows, tasks))

    def paths(self, requested: int | None = None) -> int:
        """The paths for each note. They depend on the whole run, so a selection changes no figure."""
        Settings(paths=requested)  # refuses a number out of range
        count = len({entry.solves for entry in self._entries.values() if entry.status == "live"})
        share = 2 ** int(math.log2(max(_PATHS_OF_A_BOOK / max(count, 1), 1)))
        return sampling_engine().paths_run(requested or min(share, _MOST_PATHS))

    def calendar(self, notes: Sequence[str], paths: int | None) -> pd.DataFrame:
        """A row for each note, the nearest observation first."""
        flows = self._flows(notes, self.paths(paths))
        rows = [self._row(self._entries[note], flows.get(note)) for note in notes]
        table = pd.DataFrame(rows, pd.Index(notes, name="note"), list(_CALENDAR)).astype(_CALENDAR)
        return table.sort_values("next_observation", kind="stable")

    def cash_flows(self, notes: Sequence[str], paths: int | None) -> pd.DataFrame:
        """By month of payment and note. A month in which a note can pay nothing has no row."""
        parts, ids, months = [np.empty((0, len(_FLOWS)))], [], []
        for note, flows in self._flows(notes, self.paths(paths)).items():
            entry, worth = self._entries[note], (flows.principal + flows.coupons) * flows.discounts
            notional = entry.terms.notional * fx_rate(self._market, entry.terms.currency)
            amounts = -notional / 100 * np.array([flows.principal, flows.coupons, worth])
            rows = np.flatnonzero(flows.endings + flows.coupons > 0)
            parts.append(np.column_stack([flows.endings, notional * flows.endings, *amounts])[rows])
            ids += [note] * len(rows)
            months += [f"{entry.pay_dates[row]:%Y-%m}" for row in rows]
        index = pd.MultiIndex.from_arrays([months, ids], names=["month", "note"])
        table = (
            pd.DataFrame(np.vstack(parts) + 0.0, index, _FLOWS).groupby(["month", "note"], sort=False).sum()
        )
        return table.sort_index(level="month", sort_remaining=False, kind="stable")

    def _flows(self, notes: Sequence[str], paths: int) -> dict[str, Flows]:
        """The flows of the notes that count in the book's totals, by id."""
        today = self._market.date
        entries = [entry for note in notes if (entry := self._entries[note]).counts(today)]
        new = {e.solves: e for e in entries if e.is_held(today) and (e.solves, paths) not in self._simulated}
        tasks, keys = [self._projection(entry, paths) for entry in new.values()], list(new)
        for index, flows in self.mapper(tasks) if tasks else ():
            self._simulated[keys[index], paths] = flows
        return {
            entry.terms.id: self._simulated[entry.solves, paths]
            if entry.is_held(today)
            else payable_flows(entry.note_state(entry.schedule(), today))
            for entry in entries
        }

    def _projection(self, entry: Entry, paths: int) -> Projection:
        note_state = entry.note_state(with_closes(entry.schedule(), self._market), self._market.date)
        certain = np.eye(note_state.schedule.payoff.top_state + 1)
        chances = np.array(self._chances(entry)) if entry.unknown_past else certain[entry.past_state]
        seed = int.from_bytes(entry.solves.encode(), "little") % (2**31 - 1)
        market = in_currency(self._market, entry.terms.currency, entry.terms.underlyings)
        return Projection(note_state, market, chances, sampling_engine(paths, seed))

    def _row(self, entry: Entry, flows: Flows | None) -> dict[str, Any]:
        today, terms = self._market.date, entry.terms
        face = terms.notional * fx_rate(self._market, terms.currency)
        row = {"underlyings": "/".join(terms.underlyings), "notional": face}
        if flows is None or not flows.lives_on:
            state = "not struck" if flows is None and not entry.ending else "ended"
            return row | {"state": state, "pay_date": entry.pay_date}
        schedule = entry.schedule()
        date = next(date for date in schedule.observation_dates if date > today)
        fixing = entry.dates.index(date)
        years = np.maximum([(day - today).days for day in entry.dates], 0) / self._market.days_in_year
        chance, error = np.clip(flows.endings[fixing], 0, 1), flows.endings_stderr[fixing]
        return (
            row
            | {"state": _state(entry, today), "next_observation": date, "pay_date": entry.pay_dates[fixing]}
            | {"days": (date - today).days, "expected_life": flows.endings @ years}
            | _distances(entry.note_state(schedule, today), fixing)
            | {"redemption_probability": chance, "probability_stderr": error}
        )


def _state(entry: Entry, today: dt.date) -> str:
    if entry.is_forward(today):
        return "forward start"
    return "knocked in" if entry.knocked_in else "past unknown" if entry.unknown_past else "live"


def _distances(note_state: NoteState, fixing: int) -> dict[str, Any]:
    """The levels that matter on an observation, and the relative move of the worst underlying to each.

    A lizard level or a barrier that has been broken is left out. A forward start is at 100, with no worst.
    """
    payoff, barrier, state = note_state.schedule.payoff, note_state.note.barrier, note_state.state
    strike, lizard = payoff.fixings[fixing].strike, payoff.fixings[fixing].lizard
    worst = float(note_state.levels.min())
    row: dict[str, Any] = {"worst_level": worst, "strike": strike, "to_strike": strike / worst - 1}
    if not note_state.is_forward:
        row["worst"] = note_state.note.underlyings[int(note_state.levels.argmin())]
    if lizard is not None and state and payoff.watches[state - 1].level >= lizard:
        row["lizard"] = lizard
    if barrier is not None:
        row |= {"barrier": barrier} | ({} if note_state.knocked_in else {"to_barrier": barrier / worst - 1})
    return row
