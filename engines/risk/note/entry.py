"""A note of a run as it stood on the market date, in plain values that can be stored."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from engines.notes.lifecycle import levels_of
from engines.notes.note_state import Ending, NoteState
from engines.notes.payoff import payoff_of
from engines.notes.schedule import Schedule, payoff_on
from engines.notes.terms import Note
from engines.risk.note.states import Branches, in_scenario
from engines.settings import ENGINES
from scenarios.support.arrays import Floats


@dataclass(frozen=True, slots=True)
class Entry:
    """A note in a run. Most fields are those of a `NoteState`. Each method's `date` is the market date."""

    terms: Note
    group: str  # its cube is notes/GROUP
    solves: str  # its slices and figures are solves/SOLVES, shared by notes that differ in id or notional
    engine: str
    status: Literal["live", "ended", "not struck"]
    dates: tuple[dt.date, ...]  # of its fixings
    pay_dates: tuple[dt.date, ...]
    closes_digest: str  # a hash of the days on which the model watches its barriers
    initial: tuple[float, ...]
    levels: tuple[float, ...]
    state: int
    past_state: int  # before the market date's close
    unknown_past: bool
    knock_in_date: dt.date | None
    ending: Ending | None
    averaged: tuple[tuple[dt.date, ...], ...] = ()  # by underlying, the days of an averaged last fixing
    past_seen: tuple[float, ...] = ()
    unpaid: float = 0.0
    book_only: bool = False

    def is_held(self, date: dt.date) -> bool:
        """Whether it is valued on the market date. A note that ends that very day is."""
        return self.status != "not struck" and not (self.ending and self.ending.date < date)

    def counts(self, date: dt.date) -> bool:
        """Whether it is in the book's totals on the market date: it is held, or has ended and is not paid."""
        return self.is_held(date) or bool(self.pay_date and self.pay_date > date)

    def is_forward(self, date: dt.date) -> bool:
        """Whether it is a forward start on the market date."""
        return self.status == "live" and self.terms.strike_date > date

    def status_on(self, date: dt.date) -> str:
        """The status as users see it."""
        return "forward start" if self.is_forward(date) else self.status

    @property
    def pay_date(self) -> dt.date | None:
        """When a note that has ended is paid."""
        return self.pay_dates[self.dates.index(self.ending.date)] if self.ending else None

    @property
    def is_solved_on_meshes(self) -> bool:
        """Whether its figures were read from slices, be they stored or not."""
        return bool(self.solves) and ENGINES[self.engine].makes_cubes

    @property
    def has_cube(self) -> bool:
        """Whether its slices and cube are stored, if it did not fail."""
        return self.is_solved_on_meshes and not self.book_only

    @property
    def knocked_in(self) -> bool:
        """Whether it is known to have knocked in."""
        return bool(payoff_of(self.terms).knocked_in(self.state))

    def levels_at(self, spots: Floats, date: dt.date) -> Floats:
        """The levels at spots by (..., underlying). A forward start is at 100 wherever the spots go."""
        return np.full(spots.shape, 100.0) if self.is_forward(date) else levels_of(spots, self.initial)

    def note_state(self, schedule: Schedule, date: dt.date) -> NoteState:
        """The note as engines take it. One that is not struck yet is dated on its strike date."""
        return NoteState(
            self.terms,
            schedule,
            self.terms.strike_date if self.status == "not struck" else date,
            np.array(self.initial),
            np.array(self.levels),
            self.state,
            self.past_state,
            self.unknown_past and self.is_held(date),
            self.knock_in_date,
            ending=self.ending,
            past_seen=np.array(self.past_seen) if self.averaged else 0.0,
            unpaid=self.unpaid,
        )

    def schedule(self) -> Schedule:
        """Enough of the schedule to read slices: it lacks the daily closes, which only a solver needs."""
        terms, averaged = self.terms, tuple(np.array(days, "datetime64[D]") for days in self.averaged)
        return Schedule(
            terms.underlyings,
            terms.strike_date,
            payoff_on(terms, self.dates),
            self.dates,
            self.pay_dates,
            (),
            averaged,
        )

    def shocked(
        self, date: dt.date, levels: Floats, days: int = 0, states: Iterable[int] | None = None
    ) -> Branches:
        """The note after a shock to `levels`, as in `in_scenario`: from `states`, by default its real one."""
        states, closes = [self.past_state] if states is None else states, np.array(self.levels)
        return in_scenario(self.schedule(), date, closes, days, levels, states, self.past_seen or None)
