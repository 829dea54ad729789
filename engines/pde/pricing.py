"""One note's price and Greeks from the PDE."""

import datetime as dt
from collections.abc import Sequence

import numpy as np

from engines.notes.position import Position
from engines.notes.schedule import Schedule
from engines.pde.slices import Slice, difference, read_points
from engines.pde.sweep import sweep
from engines.valuation import Valuation, bumped_greeks, theta_of
from scenarios.bumps import bumps_of
from scenarios.dynamics import dynamics_of
from scenarios.market import Market

# Rough one-core seconds by the number of underlyings: for a year of a note's life, and for one more date.
_SECONDS_A_YEAR = (0.001, 0.005, 0.02, 0.3)
_SECONDS_A_DATE = (0.00005, 0.0002, 0.002, 0.05)


def value(
    position: Position,
    market: Market,
    *,
    greeks: bool = True,
    resolution: float = 1.0,
    states: Sequence[int] | None = None,
) -> list[Valuation]:
    """The note at its levels in each of `states`; by default, in its own."""
    schedule, date = position.schedule, position.date
    names, last_payment = schedule.underlyings, schedule.pay_dates[-1]
    chosen = np.array([position.state] if states is None else states)
    levels = np.tile(position.levels, (len(chosen), 1))
    base = dynamics_of(market, names, last_payment)

    def solve(moved: Market) -> Slice:
        dynamics = base if moved is market else dynamics_of(moved, names, last_payment)
        (today,) = sweep(
            schedule,
            dynamics,
            [date],
            focus=position.levels,
            top_state=int(chosen.max()),
            resolution=resolution,
            mesh_dynamics=base,
        )
        return today

    read = read_points(solve(market), schedule, levels, chosen, gamma=greeks)
    if not greeks:
        return [Valuation(float(price)) for price in read.price]
    theta = theta_of(read, levels, base, date)
    bumps = bumps_of(market, names)
    slopes = [difference(solve(bump.up), solve(bump.down), bump.weight) for bump in bumps]
    bumped = np.array(
        [read_points(s, schedule, levels, chosen, gamma=False, payments=False).price for s in slopes]
    )
    return [
        Valuation(
            float(read.price[k]),
            read.delta[k],
            read.gamma[k],
            float(theta[k]),
            **bumped_greeks(len(names), bumps, bumped[:, k].tolist()),
        )
        for k in range(len(chosen))
    ]


def seconds_per_solve(schedule: Schedule, start: dt.date, dates: int = 1) -> float:
    """Roughly what one sweep back to `start` costs on one core, for planning."""
    index = min(len(schedule.underlyings), len(_SECONDS_A_YEAR)) - 1
    days = max((schedule.maturity - start).days, 0)
    return _SECONDS_A_YEAR[index] * max(days / 365, 1.0) + _SECONDS_A_DATE[index] * min(
        10 * (dates - 1), days
    )
