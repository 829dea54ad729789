"""One note's price and Greeks over level and time, as all its underlyings move in proportion."""

import datetime as dt
from collections.abc import Iterable, Sequence

import numpy as np

from engines.interface import Engine, Request
from engines.notes.note_state import NoteState
from engines.pde.slices.solutions import Solution
from engines.risk.measures import BUMPED, FROM_ONE_SOLVE, Figures
from engines.risk.note.entry import Entry
from engines.risk.note.reading import NoteReader
from engines.risk.note.states import Branches
from scenarios.market.market import Market
from scenarios.support.arrays import Floats

_LEVELS = 100


def solutions_on(
    dates: Sequence[dt.date], note_state: NoteState, market: Market, engine: Engine
) -> list[Solution]:
    """Solve the note, and keep its price at every level on these dates. The engine must make cubes."""
    kept: list[Solution] = []
    engine.figures(Request(note_state, market, [], kept_dates=dates, keep=lambda one, _: kept.append(one)))
    return kept


def profiles_from(
    solutions: Iterable[Solution], entry: Entry, market: Market
) -> tuple[list[dt.date], Floats, dict[str, Figures]]:
    """The solutions' dates in order, levels of the worst underlying, and the holder's figures at both.

    The figures are per 100 of face: by the state's name, then by measure, then by (date, level).
    """
    terms, reader = entry.terms, NoteReader(entry, market, (*FROM_ONE_SOLVE, *BUMPED))
    start = np.array(entry.levels) if entry.status == "live" else np.full(len(entry.levels), 100.0)
    worst, ratios = start.min(), start / start.min()
    low, high = min(terms.barrier or 50, *terms.strikes, worst) * 0.6, max(100, *terms.strikes, worst) * 1.2
    step = np.ceil((high - low) / _LEVELS)
    levels = np.arange(low // step * step + step / 2, high, step)  # off the round levels, where Greeks jump
    states = _states(entry)
    readings: dict[str, dict[dt.date, Figures]] = {label: {} for label in states}
    for solution in solutions:
        date = solution.price.date
        for label, state in states.items():
            branches = Branches(reader.schedule, (date, date), np.outer(levels, ratios), [state])
            readings[label][date] = _by_worst(reader.figures(branches, np.ones(1), solution), ratios)
    dates = sorted(readings[label])
    figures = {
        label: {name: np.array([by_date[date][name] for date in dates]) for name in by_date[dates[0]]}
        for label, by_date in readings.items()
    }
    return dates, levels, figures


def _states(entry: Entry) -> dict[str, int]:
    """The states that the note can still be in, by name, with the present one first."""
    payoff = entry.schedule().payoff
    state = entry.state if entry.status == "live" else payoff.top_state
    if not payoff.untouched:
        return {"no barrier": state}
    if payoff.knocked_in(state):
        return {"knocked in": state}
    return {"not knocked in": state, "knocked in": payoff.untouched - 1}


def _by_worst(figures: Figures, ratios: Floats) -> Figures:
    """The levels are `ratios` times the worst, so its delta and gamma follow by the chain rule.

    The other Greeks are summed over the underlyings.
    """
    count = len(figures["price"])
    summed = {name: figures[name].reshape(count, -1).sum(axis=1) for name in ("price", "theta", *BUMPED)}
    return summed | {"delta": figures["delta"] @ ratios, "gamma": figures["gamma"] @ ratios @ ratios}
