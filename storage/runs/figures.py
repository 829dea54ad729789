"""A note's price and Greeks by name, read from the solver's slices at points or on a grid."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from engines.notes.lifecycle import follow
from engines.notes.schedule import Schedule
from engines.pde.slices import Slice, read_grid, read_points
from engines.valuation import GridGreeks, theta_of
from scenarios.arrays import Bools, Days, Floats, Ints
from scenarios.dynamics import Dynamics

Figures = dict[str, Floats]  # each by (point..., underlying...), the holder's, per 100 of face

# How many axes of underlyings each figure has.
GRID_GREEKS = {"price": 0, "delta": 1, "gamma": 2, "theta": 0}
BUMPED_GREEKS = {"vega": 1, "rho": 0, "correlation": 2}
OUTCOMES = {"paid": 0, "knocked_in": 0, "ended": 0, "stderr": 0}
RANKS = GRID_GREEKS | BUMPED_GREEKS | OUTCOMES


class BumpedSlice(NamedTuple):
    """One bumped Greek at every level. `axes` are the underlyings that it belongs to."""

    greek: str
    axes: tuple[int, ...]
    values: Slice


@dataclass(frozen=True, eq=False)
class Solution:
    """A note on one date under one market."""

    price: Slice
    bumped: Sequence[BumpedSlice] = ()


def blank(points: int, count: int) -> Figures:
    """Figures of `count` underlyings, all NaN: not computed."""
    return {name: np.full((points, *[count] * rank), np.nan) for name, rank in RANKS.items()}


def on_grid(
    solution: Solution, schedule: Schedule, dynamics: Dynamics, axes: Sequence[Floats], state: int
) -> Figures:
    """The figures had the day closed at each combination of the levels in `axes`, from `state`."""
    levels = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    greeks = read_grid(solution.price, schedule, axes, state)
    figures = _figures(
        solution, greeks, lambda values: read_grid(values, schedule, axes, state, payments=False).price
    )
    lives = _life(schedule, solution.price.date, solution.price.date, levels.reshape(-1, len(axes)), state)
    theta = theta_of(greeks, levels, dynamics, solution.price.date)
    return figures | {"theta": np.where(lives.alive.reshape(theta.shape), theta, 0.0)}


def at_points(
    solution: Solution | None,
    schedule: Schedule,
    dynamics: Dynamics | None,
    span: tuple[dt.date, dt.date],
    levels: Floats,
    weights: Floats,
) -> Figures:
    """The figures had every day of `span` closed at `levels`, by (point, underlying).

    `weights` are the chances of the states before the first of those closes. `solution` is that of the last
    day; after maturity neither it nor `dynamics` is needed. The price includes, at face, all that was
    fixed on the way.
    """
    total: Figures = {}
    for state in np.flatnonzero(weights):
        for name, values in _in_state(solution, schedule, dynamics, span, levels, int(state)).items():
            total[name] = total.get(name, 0.0) + weights[state] * values
    return total


def end_date(schedule: Schedule, span: tuple[dt.date, dt.date], levels: Floats, state: int) -> dt.date | None:
    """The day on which a note ends, had every day of `span` closed at `levels`; None if it lives on."""
    return _life(schedule, *span, levels[None], state).end_dates[0].item()


class _Life(NamedTuple):
    states: Ints
    alive: Bools
    end_dates: Days
    paid: Floats
    paid_last_day: Floats


def _life(schedule: Schedule, first: dt.date, last: dt.date, levels: Floats, state: int) -> _Life:
    """`closed_at` for many points at once. While levels stand still, only the fixing dates matter."""
    dates = sorted({first, last, *(date for date in schedule.dates if first < date < last)})
    days = np.array([*dates, "NaT"], "datetime64[D]")
    life = follow(schedule, days[:-1], np.tile(levels.min(axis=1), (len(dates), 1)), state)
    paid, last_day = life.payments.sum(axis=0), life.payments[life.fixing_rows == len(dates) - 1].sum(axis=0)
    return _Life(life.states[-1], life.end_rows == len(dates), days[life.end_rows], paid, last_day)


def _in_state(
    solution: Solution | None,
    schedule: Schedule,
    dynamics: Dynamics | None,
    span: tuple[dt.date, dt.date],
    levels: Floats,
    state: int,
) -> Figures:
    life = _life(schedule, *span, levels, state)
    figures = {name: np.zeros_like(values) for name, values in blank(*levels.shape).items()}
    if life.alive.any():
        assert solution and dynamics
        live, states = levels[life.alive], life.states[life.alive]
        greeks = read_points(solution.price, schedule, live, states)
        read = _figures(
            solution,
            greeks,
            lambda s: read_points(s, schedule, live, states, gamma=False, payments=False).price,
        )
        read["theta"] = theta_of(greeks, live, dynamics, span[1])
        for name in GRID_GREEKS | BUMPED_GREEKS:
            figures[name][life.alive] = read.get(name, np.nan)
    figures["price"] += life.paid - life.paid_last_day * life.alive
    knocked_in = life.states < schedule.payoff.untouched
    return figures | {"paid": life.paid, "knocked_in": 1.0 * knocked_in, "ended": 1.0 * ~life.alive}


def _figures(solution: Solution, greeks: GridGreeks, read: Callable[[Slice], Floats]) -> Figures:
    figures = {"price": greeks.price, "delta": greeks.delta, "gamma": greeks.gamma}
    if solution.bumped:
        figures |= {name: np.zeros_like(figures[like]) for name, like in _SHAPED_LIKE.items()}
        for greek, axes, values in solution.bumped:
            own: Any = figures[greek]
            own[(..., *axes)] = own[(..., *axes[::-1])] = read(values)
    return figures


_SHAPED_LIKE = {"vega": "delta", "rho": "price", "correlation": "gamma"}


def packed(figures: Figures) -> Floats:
    """Figures by point as one table, with the columns in the order of RANKS."""
    return np.concatenate([figures[name].reshape(len(figures[name]), -1) for name in RANKS], axis=1)


def unpacked(table: Floats, count: int) -> Figures:
    """The inverse of `packed`, for `count` underlyings."""
    columns = np.split(table, np.cumsum([count**rank for rank in RANKS.values()])[:-1], axis=1)
    pairs = zip(RANKS.items(), columns, strict=True)
    return {name: column.reshape(len(table), *[count] * rank) for (name, rank), column in pairs}
