"""A solved note at other levels, on another date or in another state, with no further solve."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engines.notes.lifecycle import levels_of
from engines.notes.payoff import Payoff
from engines.pde.slices.solutions import Solution
from engines.risk.measures import Figures
from engines.risk.note.entry import Entry
from engines.risk.note.reading import NoteReader
from engines.risk.note.states import Branches, in_scenario, lowered
from engines.settings import cube_engine
from scenarios.market.currencies import in_currency
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.shocks.scenario import Scenario, move_of
from scenarios.shocks.stress import parameters_under
from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError, warn


@dataclass(frozen=True)
class Point:
    """A date, levels and a past to use in place of a scenario's. With no `date`, the scenario's stands."""

    date: dt.date | None
    levels: Mapping[str, float]
    knocked_in: bool
    lowest: float | None


class Solved(NamedTuple):
    """The results of valuing one note under one scenario's market."""

    solution_on: Callable[[dt.date], Solution]
    chances: Floats  # of each state, before the market date's close
    level_ranges: Sequence[Sequence[float]]  # by underlying, the lowest and highest level that may be read


@dataclass(frozen=True, eq=False)
class Answer:
    """A note's figures at one point, over the underlyings that it is on."""

    status: str
    date: dt.date
    levels: Floats
    figures: Figures
    end_date: dt.date | None


@dataclass(frozen=True, eq=False)
class Reading:
    """Where a point puts a note: all that its figures need but a solution."""

    reader: NoteReader
    date: dt.date
    levels: Floats
    branches: Branches
    chances: Floats  # of the branches' states
    unpaid: float = 0.0

    def answer(self, solution_on: Callable[[dt.date], Solution]) -> Answer:
        """The figures that a solution gives. None is asked for if the note has ended there."""
        branches, is_struck = self.branches, self.date >= self.reader.schedule.strike_date
        solution = solution_on(branches.date) if branches.alive.any() else None
        figures = self.reader.figures(branches, self.chances, solution, self.unpaid)
        status = "ended" if branches.end_date else "live" if is_struck else "forward start"
        return Answer(status, self.date, self.levels, figures, branches.end_date)


def reading_at(
    entry: Entry,
    chances: Floats,
    level_ranges: Sequence[Sequence[float]],
    market: Market,
    scenario: Scenario,
    point: Point,
    history: Callable[[], History | None],
    measures: Sequence[str],
) -> Reading:
    """The reading of a note's `measures` at a point. `chances` and `level_ranges` are as in `Solved`.

    A point that gives no level needs no ranges. `scenario` shocks `market`, and must state each spot's move.
    """
    terms, today = entry.terms, market.date
    moves = np.array([move_of(scenario.spot, name) for name in terms.underlyings])
    shocked, _ = parameters_under(in_currency(market, terms.currency), scenario, terms.underlyings, moves)
    reader = NoteReader(entry, shocked, measures)
    schedule, date = reader.schedule, point.date or today + dt.timedelta(scenario.days)
    spots = np.array([market.underlyings[name].spot for name in terms.underlyings]) * (1 + moves)
    closes, levels = np.array(entry.levels), entry.levels_at(spots, today)
    if date < today or not entry.is_held(today):
        levels, chances = _from_history(entry, schedule.payoff, date, history(), point)
    elif point.date and date > today and not entry.is_forward(today):  # today's close is then in the past
        closed = entry.shocked(today, closes[None], states=np.flatnonzero(chances))
        if closed.end_date:
            return Reading(reader, date, levels, closed, chances[chances != 0])
        chances = lowered(chances, int(schedule.payoff.state_at(closes.min())))
    if date >= terms.strike_date:  # until then it has no levels and no past to replace
        levels = _with_levels(levels, terms.underlyings, point.levels, level_ranges)
        chances = _with_past(chances, schedule.payoff, point)
    start, states = point.date or today, np.flatnonzero(chances)
    if point.date and (
        schedule.is_averaging(date) or not cube_engine().is_accurate(schedule, int(states.max()), date)
    ):
        warn(
            f"on {date} an averaged last fixing is read only roughly: any closes that it has taken count as "
            "if at that day's levels. Use els price with that day's market."
        )
    branches = in_scenario(schedule, start, closes, (date - start).days, levels[None], states)
    return Reading(reader, date, levels, branches, chances[states], 0.0 if point.date else entry.unpaid)


def _from_history(
    entry: Entry, payoff: Payoff, date: dt.date, history: History | None, point: Point
) -> tuple[Floats, Floats]:
    """The levels on `date`, and each state's probability before that close: 0 or 1, by the history.

    Where the history lacks the day, the point must give every level, and the note starts untouched.
    """
    names, certain = entry.terms.underlyings, np.eye(payoff.top_state + 1)
    try:
        if history is None:
            raise InputError("the run has no price history.")
        days = history.trading_days(names, entry.terms.strike_date, date - dt.timedelta(1))
        days = np.append(days[days > np.datetime64(entry.terms.strike_date)], np.datetime64(date))
        levels = levels_of(history.last_closes(names, days), entry.initial)
    except InputError as error:
        if missing := [name for name in names if name not in point.levels]:
            raise InputError(
                f"on {date} its levels are not known: {error} Give --level {missing[0]}=..."
            ) from None
        return np.zeros(len(names)), certain[payoff.top_state]
    return levels[-1], certain[payoff.state_at(levels[:-1].min(initial=np.inf))]


def _with_levels(
    levels: Floats, names: Sequence[str], replaced: Mapping[str, float], ranges: Sequence[Sequence[float]]
) -> Floats:
    for name, (low, high) in zip(names, ranges, strict=False):
        if name in replaced and not low <= replaced[name] <= high:
            raise InputError(
                f"level {name}={replaced[name]:g} is off the grid, which runs from {low:g} to {high:g}. A "
                "level is a percentage of the initial fixing."
            )
    return np.array([replaced.get(name, level) for name, level in zip(names, levels, strict=True)], float)


def _with_past(chances: Floats, payoff: Payoff, point: Point) -> Floats:
    if point.lowest is not None:
        chances = np.eye(len(chances))[payoff.state_at(point.lowest)]
    return lowered(chances, payoff.untouched - 1) if point.knocked_in and payoff.untouched else chances
