"""Resolving a block of notes against the market, and costing them. The workers do this for a large book."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from engines.interface import Cost
from engines.notes.note_state import NoteState, initial_fixings
from engines.notes.schedule import lag_currency
from engines.notes.seasoning import note_state_of
from engines.notes.terms import Note
from engines.risk.note.entry import Entry
from pipeline.runs.baskets import Basket, Exposure
from pipeline.runs.work import Work
from scenarios.market.calendars import bank_holidays
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.support.arrays import Days
from scenarios.support.errors import InputError
from storage.runs.inputs import digest, terms_json


class Planned(NamedTuple):
    """A note's entry, before it is given a task, and its cost. Notes with equal `terms` will share a task."""

    entry: Entry
    terms: str = ""  # a hash of all but id, notional and tags; empty if there is nothing to solve
    cost: Cost = Cost()  # of the task, if it served this note alone
    copy_bytes: float = 0.0  # for each further note that it serves


@dataclass(frozen=True, eq=False)
class Block:
    """A planning task: some notes, by the names of their groups in the store."""

    notes: Mapping[str, Note]
    market: Market
    history: History | None
    baskets: Mapping[Exposure, Basket]
    rehearses: bool  # whether to give now the warnings that their solves would
    banks: Mapping[str, Days | None] = field(init=False)  # holidays by currency

    def __post_init__(self) -> None:
        """Take the client's bank holidays along, since a worker's libraries may know others."""
        currencies = {lag_currency(note, self.market) for note in self.notes.values()}
        object.__setattr__(self, "banks", {code: bank_holidays(code) for code in currencies if code})

    def planned(self) -> Sequence[Planned] | InputError:
        """Resolve and cost each note.

        An error is returned and not raised, so that the user sees the book's first in any order of tasks.
        """
        planned, costs = [], dict[str, tuple[Cost, float]]()
        try:
            for group, note in self.notes.items():
                basket = self.baskets[Exposure.of(note, self.market)]
                entry, is_solved = self._entry(note, group, basket)
                if not is_solved:
                    planned.append(Planned(entry))
                    continue
                if (terms := digest(terms_json(note, "id", "notional", "tags"))) not in costs:
                    work = Work(basket, entry)
                    costs[terms] = work.cost, work.copy_bytes
                    if self.rehearses:
                        work.rehearse()
                planned.append(Planned(entry, terms, *costs[terms]))
        except InputError as error:
            return error
        return planned

    def _entry(self, note: Note, group: str, basket: Basket) -> tuple[Entry, bool]:
        """A note's entry, and whether the note needs a solve."""
        market, history, settings = self.market, self.history, basket.settings
        note_state = note_state_of(note, market, history, self.banks.get)
        engine = settings.pricing.engine_for(note_state, basket.days.tolist())
        has_cube = settings.dates == "daily" and engine.makes_cubes  # whether or not it is held today
        is_unstruck = has_cube and note_state.is_forward and _has_fixings(note, history)
        note_state = _unstruck(note_state, market, history) if is_unstruck else note_state
        entry = replace(_entry_of(note_state, group, engine.name, is_unstruck), book_only=settings.book_only)
        return entry, has_cube or entry.is_held(market.date)


def _has_fixings(note: Note, history: History | None) -> bool:
    """Whether a future note's initial fixings are known: it is then for a backtest, and no forward start."""
    if history is None:
        return False
    struck = np.datetime64(note.strike_date)
    return bool(note.initial) or all(struck in history.days.get(name, ()) for name in note.underlyings)


def _unstruck(forward: NoteState, market: Market, history: History | None) -> NoteState:
    """The state of a future note on its strike date: every level at 100, and no barrier touched."""
    return replace(
        forward, date=forward.note.strike_date, initial=initial_fixings(forward.note, market, history)
    )


def _entry_of(note_state: NoteState, group: str, engine: str, is_unstruck: bool) -> Entry:
    schedule = note_state.schedule
    return Entry(
        terms=note_state.note,
        group=group,
        solves="",
        engine=engine,
        status="not struck" if is_unstruck else "ended" if note_state.ending else "live",
        dates=schedule.dates,
        pay_dates=schedule.pay_dates,
        closes_digest=digest(*schedule.closes),
        initial=tuple(note_state.initial.tolist()),
        levels=tuple(note_state.levels.tolist()),
        state=note_state.state,
        past_state=note_state.past_state,
        unknown_past=note_state.unknown_past,
        knock_in_date=note_state.knock_in_date,
        ending=note_state.ending,
        averaged=tuple(tuple(window.tolist()) for window in schedule.averaged),
        past_seen=tuple(np.broadcast_to(note_state.past_seen, len(schedule.averaged)).tolist()),
        unpaid=note_state.unpaid,
    )
