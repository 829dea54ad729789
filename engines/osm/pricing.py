"""A note's price and Greeks by the papers' finite differences."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engines.notes.lifecycle import fix
from engines.notes.position import Position
from engines.osm.grids import grid_for
from engines.osm.settings import OsmSettings
from engines.osm.stencils import read_at
from engines.osm.sweep import Grid, first_nodes, sweep
from engines.valuation import GridGreeks, Valuation, bumped_greeks, theta_of
from scenarios.arrays import Floats
from scenarios.bumps import bumps_of
from scenarios.dynamics import Dynamics, dynamics_of
from scenarios.errors import InputError, located
from scenarios.market import Market

_DEFAULTS = OsmSettings()
_OVERSHOOT = 3.0  # of the most that a note pays; a linear edge near the strike overshoots honestly


def value(
    position: Position,
    market: Market,
    *,
    greeks: bool = True,
    states: Sequence[int] | None = None,
    settings: OsmSettings = _DEFAULTS,
) -> list[Valuation]:
    """The note at its levels in each of `states`; by default, in its own."""
    chosen = np.array([position.state] if states is None else states)
    chosen = np.minimum(chosen, position.schedule.payoff.state_at(position.levels.min()))
    paid: Floats = np.zeros(len(chosen))
    ends = np.zeros(len(chosen), bool)
    if fixing := position.schedule.fixing_on(position.date):
        paid, ends = fix(fixing, np.full(len(chosen), position.levels.min()), chosen)
    valuations = [Valuation(float(payout)) for payout in paid]
    if (live := np.flatnonzero(~ends)).size:
        with located(position.note.place):
            onward = _value_onward(position, market, greeks, chosen[live].tolist(), settings)
        for k, valuation in zip(live, onward, strict=True):
            valuations[k] = replace(valuation, price=valuation.price + float(paid[k]))
    return valuations


def _value_onward(
    position: Position, market: Market, greeks: bool, states: Sequence[int], settings: OsmSettings
) -> list[Valuation]:
    """The value of what is fixed after today."""
    dynamics = _dynamics(position, market)
    grid = grid_for(position, dynamics, settings)
    points = _solve(position, dynamics, grid, states)
    diagnostics = {"nodes": [len(axis) for axis in grid.axes], "time_step": grid.time_step}
    if not greeks:
        return [Valuation(float(at.price), diagnostics=diagnostics) for at in points]
    coarse = grid_for(position, dynamics, settings, for_bumps=True)

    def prices(moved: Market) -> Floats:
        return np.array([at.price for at in _solve(position, _dynamics(position, moved), coarse, states)])

    bumps = bumps_of(market, position.note.underlyings)
    bumped = np.array([bump.weight * (prices(bump.up) - prices(bump.down)) for bump in bumps])
    return [
        Valuation(
            float(at.price),
            at.delta,
            at.gamma,
            float(theta_of(at, position.levels, dynamics, position.date)),
            **bumped_greeks(len(position.levels), bumps, differences),
            diagnostics=diagnostics,
        )
        for at, differences in zip(points, bumped.T, strict=True)
    ]


def _dynamics(position: Position, market: Market) -> Dynamics:
    return dynamics_of(market, position.note.underlyings, position.schedule.pay_dates[-1])


def _solve(position: Position, dynamics: Dynamics, grid: Grid, states: Sequence[int]) -> list[GridGreeks]:
    """The price, delta and gamma at the spot in each state."""
    [(_, parts)] = sweep(position.schedule, dynamics, grid, [position.date], max(states))
    _check_bounded(position, dynamics, parts)
    readings = []
    for part, values in enumerate(parts):
        # Differences must not straddle a continuous barrier, where the part has a kink.
        box = [slice(node, None) for node in first_nodes(position.schedule.payoff, part, grid.axes)]
        axes = [nodes[span] for nodes, span in zip(grid.axes, box, strict=True)]
        readings.append(read_at(values[tuple(box)], axes, position.levels))
    totals = [
        np.cumsum([getattr(at, name) for at in readings], axis=0) for name in ("price", "delta", "gamma")
    ]
    return [GridGreeks(*(total[state] for total in totals)) for state in states]


def _check_bounded(position: Position, dynamics: Dynamics, parts: Floats) -> None:
    """Catch what von Neumann's test cannot see: a drift that outruns the vol at the mesh's linear edge."""
    payoff = position.schedule.payoff
    payouts = [max(*pays(pays.breaks), *pays.breaks) for fixing in payoff.fixings for pays in fixing.pays]
    coupons = sum(p for f in payoff.fixings if f.observation is None for p in f.pays[0].intercepts)
    most = (max(payouts) + 2 * coupons) * np.exp(-dynamics.discount.min())
    if not np.abs(parts).max() <= _OVERSHOOT * most:
        raise InputError(
            "the finite differences blew up in this market. Use a shorter --time-step or a wider and more "
            "even --mesh, or else --engine pde."
        )
