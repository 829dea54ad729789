"""The backward solve of a note, from maturity to the market date.

The value in state s is the sum of parts 0 to s. Part s is what watch s - 1 adds while it is intact, so the
papers' "take the knocked-in value under the barrier" is "set the part to zero there".
"""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from engines.notes.payoff import Payoff
from engines.notes.schedule import Schedule
from engines.osm.fixings import apply_fixing, at_or_above, jump_at
from engines.osm.kernels import march
from engines.osm.stencils import stencils_of
from engines.osm.timeline import Steps, crank_nicolson_steps, implicit_steps, times_between
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Bools, Floats, Ints

_Box = tuple[slice, ...]  # a range of nodes on each axis


@dataclass(frozen=True, eq=False)
class Grid:
    """The levels of each axis, and how to step. `first_step` applies up to the next fixing; both are days.

    The papers sample a payoff at the nodes, so a node on a strike is called. With `averaged`, a jump is
    averaged over each node's cell instead, and a strike may lie anywhere.
    """

    axes: tuple[Floats, ...]
    time_step: float
    first_step: float
    scheme: str = "implicit"
    dirichlet: bool = False
    averaged: bool = False


def cross_shares(count: int) -> Floats:
    """Each axis's share of the cross terms and the interest: even (Kim), or all first (Hwang, four axes)."""
    return np.full(count, 1 / count) if count < 4 else np.eye(count)[0]


def nodes_of_part(payoff: Payoff, part: int, axes: Sequence[Floats]) -> tuple[_Box, list[Floats]]:
    """The mesh from a part's continuous barrier up, or else all of it: as an index, and as levels by axis."""
    level = max((watch.level for watch in payoff.watches[:part] if watch.continuous), default=0.0)
    box = tuple(slice(int(np.searchsorted(nodes, level, side="right")) - 1, None) for nodes in axes)
    return box, [nodes[span] for nodes, span in zip(axes, box, strict=True)]


def sweep(
    schedule: Schedule, dynamics: Dynamics, grid: Grid, dates: Sequence[dt.date], top_state: int
) -> Iterator[tuple[dt.date, Floats]]:
    """The parts by (part, *axes) after the close of each of `dates`, latest first. The array is reused."""
    parts = np.zeros((top_state + 1, *map(len, grid.axes)))
    upcoming = schedule.dates[schedule.next_fixing(min(dates)) :]
    drops = {  # by ex-date
        date: drop
        for day, drop in enumerate(np.diff(dynamics.drops, axis=0), 1)
        if drop.any() and min(dates) < (date := dynamics.start + dt.timedelta(day)) <= schedule.maturity
    }
    stops = sorted({*upcoming, *dates, *drops}, reverse=True)
    for late, early in pairwise(stops):
        if fixing := schedule.fixing_on(late):
            discount = dynamics.discount_factor(late, schedule.pay_date(late))
            apply_fixing(parts, grid.axes, grid.averaged, fixing, discount)
        time_step = grid.first_step if late <= upcoming[0] else grid.time_step
        times = times_between(dynamics.day(late), dynamics.day(early), time_step)
        called, payout = _dirichlet_boundary(schedule, dynamics, grid, early)
        holding = np.zeros(len(times) - 1, bool)
        holding[-1] = called.size > 0 and early > stops[-1]
        for part, values in enumerate(parts):
            if not values.any():  # its watch no longer matters at this date
                continue
            cleared = _cleared_nodes(schedule, dynamics, grid, part, times)
            if late in drops:
                _before_dividends(values, grid.axes, drops[late], cleared[0])
            if grid.scheme == "crank-nicolson":
                steps = crank_nicolson_steps(dynamics, times, cleared, holding, bool(fixing) or late in drops)
            else:
                steps = implicit_steps(dynamics, times, cleared, holding)
            box, axes = nodes_of_part(schedule.payoff, part, grid.axes)
            _step(values, box, axes, steps, called, 0.0 if part else payout)
        if early in dates:
            yield early, parts


def _before_dividends(values: Floats, axes: Sequence[Floats], drops: Floats, cleared: Ints) -> None:
    """Take a part from an ex-date's close to just before the drop: V(S) becomes V(S·e^drop).

    The ex-date's close is after the drop, so its watch is applied here, and taken out of `cleared`.
    """
    from scipy.interpolate import PchipInterpolator  # it does not ring at a jump

    for a in np.flatnonzero(drops).tolist():
        np.moveaxis(values, a, 0)[: cleared[a]], cleared[a] = 0.0, 0
        dropped = np.maximum(axes[a] * np.exp(drops[a]), axes[a][0])
        values[...] = PchipInterpolator(axes[a], values, axis=a)(dropped)


def _dirichlet_boundary(
    schedule: Schedule, dynamics: Dynamics, grid: Grid, date: dt.date
) -> tuple[Bools, float]:
    """Nam's condition for the step that arrives at `date`: the called nodes, if any, and their value."""
    fixing = schedule.fixing_on(date)
    if not grid.dirichlet or fixing is None or fixing.observation is None:
        return np.zeros((0,) * len(grid.axes), bool), 0.0
    # The jump leaves out a monthly coupon, which the fixing adds on both sides of the strike.
    payout = jump_at(fixing.pays[0], fixing.strike) * dynamics.discount_factor(date, schedule.pay_date(date))
    return at_or_above(grid.axes, fixing.strike, averaged=False) > 0, payout


def _cleared_nodes(schedule: Schedule, dynamics: Dynamics, grid: Grid, part: int, times: Floats) -> Ints:
    """By (step, axis), the nodes under the part's watch if that underlying has a close in the step, else 0.

    A close counts at the end of its step, so a step of several days looks once for all its closes.
    """
    cleared = np.zeros((len(times) - 1, len(grid.axes)), np.int64)
    if part and not schedule.payoff.watches[part - 1].continuous:
        level = schedule.payoff.watches[part - 1].level
        for a, (nodes, closes) in enumerate(zip(grid.axes, schedule.closes, strict=True)):
            days = (closes - np.datetime64(dynamics.start, "D")).astype(int)
            seen = np.searchsorted(days, times + 1e-9, side="right")
            cleared[seen[:-1] > seen[1:], a] = np.searchsorted(nodes, level)
    return cleared


def _step(
    values: Floats, box: _Box, axes: list[Floats], steps: Steps, held: Bools, held_value: float
) -> None:
    """Take one part through the steps, on the nodes in `box`, whose levels are `axes`."""
    first = [span.start for span in box]
    inside = values[box].copy() if any(first) else values
    # The node on a continuous barrier is zero.
    steps = steps._replace(cleared=np.maximum(steps.cleared - first, np.greater(first, 0)))
    shape, stencils, shares = np.array(inside.shape), stencils_of(axes), cross_shares(len(axes))
    march(inside.reshape(-1), shape, stencils, shares, *steps, held[box].flatten(), held_value)
    if any(first):
        values[...] = 0.0
        values[box] = inside
