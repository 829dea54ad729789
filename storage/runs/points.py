"""One note of a stored run at any levels, on any stored date, from the solver's slices."""

import datetime as dt
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from engines.notes.lifecycle import levels_of
from engines.notes.payoff import Payoff
from engines.notes.terms import Note
from engines.pde.slices.solutions import figures_of
from engines.risk.measures import Figures
from engines.risk.note.forward_start import before_strike
from engines.risk.note.states import Branches, in_scenario, lowered, weighted
from engines.settings import cube_engine
from scenarios.market.currencies import in_currency
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.models.dynamics import dynamics_of
from scenarios.shocks.scenario import Scenario, move_of
from scenarios.shocks.sticky import redated
from scenarios.shocks.stress import parameters_under
from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError, InputWarning
from storage.runs.inputs import BOOK_ONLY, Entry
from storage.runs.records import Record


@dataclass(frozen=True)
class Point:
    """What a query sets in place of the scenario's own date, levels and state. Its own date is None."""

    date: dt.date | None
    levels: Mapping[str, float]
    knocked_in: bool
    lowest: float | None


@dataclass(frozen=True, eq=False)
class Answer:
    """A note's figures at one point, over its own underlyings."""

    status: str
    date: dt.date
    levels: Floats
    figures: Figures
    end_date: dt.date | None


def origin_of(strike_date: dt.date, market_date: dt.date, date: dt.date, is_forward: bool = False) -> dt.date:
    """The date to which the market is moved to value a note on `date`: outside its time, the strike date."""
    return market_date if is_forward or strike_date <= market_date <= date else strike_date


def dated(market: Market, origin: dt.date, terms: Note, initial: ArrayLike) -> Market:
    """The market moved to an origin. On the strike date, smiles and dividends are marked at the fixings."""
    if origin == market.date:
        return market
    return redated(market, origin, dict(zip(terms.underlyings, np.asarray(initial).tolist(), strict=True)))


def answer_at(
    entry: Entry,
    record: Record,
    market: Market,
    scenario: tuple[int, Scenario],
    point: Point,
    history: Callable[[], History | None],
    measures: Sequence[str],
) -> Answer:
    """`scenario` is its number and its moves, with any stretch of history resolved."""
    (number, moves), terms, schedule = scenario, entry.terms, entry.schedule()
    slices = record.slices()
    if entry.book_only:
        raise InputError(f"it has no other level, date or state: {BOOK_ONLY}")
    if slices is None:
        raise InputError(
            "Monte Carlo valued it at the scenarios' levels only, so it has no other level, date or state. "
            "Add a scenario, use els price, or choose other notes with --note."
        )
    today, stored = market.date, record.attributes["markets"][number]
    date = point.date or today + dt.timedelta(moves.days)
    if point.date and date > schedule.maturity:
        raise InputError(
            f"{date} is not stored, since its last observation is on {schedule.maturity}. Give an earlier "
            "date, or choose other notes with --note."
        )
    is_forward = entry.is_forward(today)
    if (
        point.date
        and not (is_forward and today < date < terms.strike_date)
        and date not in slices.dates(stored)
    ):
        raise InputError(_not_stored(date, slices.dates(stored), stored))
    moved_by = [move_of(moves.spot, name) for name in terms.underlyings]
    spots = np.array([market.underlyings[name].spot for name in terms.underlyings]) * np.add(1, moved_by)
    levels, weights = levels_of(spots, entry.initial), np.array(record.attributes["weights"])
    closes = np.array(entry.levels)
    if is_forward:
        levels = closes
    elif date < today or not entry.is_held(today):
        levels, weights = _as_it_was(entry, schedule.payoff, date, history(), point)
    elif point.date and date > today:  # today's close is then part of the past
        closed = Branches(
            schedule, (today, today), closes[None], np.flatnonzero(weights), seen=entry.past_seen or None
        )
        if closed.end_date:
            return Answer(
                "ended",
                date,
                levels,
                weighted(figures_of(closed, None, measures), weights[weights != 0]),
                today,
            )
        weights = lowered(weights, int(schedule.payoff.state_at(closes.min())))
    if date >= terms.strike_date:  # until then it has no levels and no past to replace
        levels = _with_levels(levels, terms.underlyings, point.levels, record.attributes["level_ranges"])
        weights = _with_state(weights, schedule.payoff, point)
    start, states = point.date or today, np.flatnonzero(weights)
    if point.date and (
        schedule.is_averaging(date) or not cube_engine().is_accurate(schedule, int(states.max()), date)
    ):
        warnings.warn(
            f"on {date} an averaged last fixing is read only roughly: any closes that it has taken count as "
            "if at that day's levels. Use els price with that day's market.",
            InputWarning,
            stacklevel=2,
        )
    branches = in_scenario(schedule, start, closes, (date - start).days, levels[None], states)

    moved = parameters_under(
        in_currency(market, terms.currency), moves, terms.underlyings, np.array(moved_by)
    )[0]
    moved = dated(moved, origin_of(terms.strike_date, today, date, is_forward), terms, entry.initial)
    dynamics = dynamics_of(moved, terms.underlyings, schedule.pay_dates[-1], entry.initial)
    solved = (slices.solution(stored, branches.date), schedule, dynamics) if branches.alive.any() else None
    figures = weighted(
        figures_of(branches, solved, measures, 0.0 if point.date else entry.unpaid), weights[states]
    )
    figures = before_strike(figures, dynamics, date, terms.strike_date)
    status = "ended" if branches.end_date else "forward start" if date < terms.strike_date else "live"
    return Answer(status, date, levels, figures, branches.end_date)


def _as_it_was(
    entry: Entry, payoff: Payoff, date: dt.date, history: History | None, point: Point
) -> tuple[Floats, Floats]:
    """That day's closes and the state before them, by the run's history; without one, a new note's state."""
    names, states = entry.terms.underlyings, np.eye(payoff.top_state + 1)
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
        return np.zeros(len(names)), states[-1]
    return levels[-1], states[payoff.state_at(levels[:-1].min(initial=np.inf))]


def _with_levels(
    levels: Floats, names: Sequence[str], given: Mapping[str, float], ranges: Sequence[Sequence[float]]
) -> Floats:
    for name, (low, high) in zip(names, ranges, strict=True):
        if name in given and not low <= given[name] <= high:
            raise InputError(
                f"level {name}={given[name]:g} is off the grid, which runs from {low:g} to {high:g}. A level "
                "is a percentage of the initial fixing."
            )
    return np.array([given.get(name, level) for name, level in zip(names, levels, strict=True)], float)


def _with_state(weights: Floats, payoff: Payoff, point: Point) -> Floats:
    if point.lowest is not None:
        weights = np.eye(len(weights))[payoff.state_at(point.lowest)]
    return lowered(weights, payoff.untouched - 1) if point.knocked_in and payoff.untouched else weights


def _not_stored(date: dt.date, dates: Sequence[dt.date], market: int) -> str:
    there = ", ".join(map(str, dates)) or "none"
    if len(dates) > 6:
        nearest = sorted(sorted(dates, key=lambda other: abs(other - date))[:2])
        there = f"{len(dates)} from {dates[0]} to {dates[-1]}; the nearest are {nearest[0]} and {nearest[1]}"
    remedy = "--dates key or daily" + (", and --cubes for this scenario" if market else "")
    return f"{date} is not stored. The stored dates are: {there}. For more, run with {remedy}."
