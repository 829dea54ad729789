"""A request's price and Greeks, read from sweeps on the papers' meshes."""

from dataclasses import replace

import numpy as np

from engines.interface import Request
from engines.notes.note_state import NoteState
from engines.osm.grids import grid_for
from engines.osm.settings import OsmSettings
from engines.osm.stencils import read_at
from engines.osm.sweep import Grid, nodes_of_part, sweep
from engines.risk.measures import Figures, bumped_figures, bumps_of
from engines.valuation import GridGreeks
from scenarios.market.market import Market
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats, Ints
from scenarios.support.errors import InputError

_OVERSHOOT = 3.0  # times the most that a note pays: a stable solve with an edge near the strike can exceed 1


def figures_of(request: Request, settings: OsmSettings) -> list[Figures]:
    """The figures of a request, which has one set of points: the note's levels, in each of some states."""
    (points,) = request.points
    note_state = replace(request.note_state, date=points.date)
    if not len(points.states):
        return [{}]
    dynamics = request.dynamics()
    greeks = _solve(note_state, dynamics, grid_for(note_state, dynamics, settings), points.states)
    if not request.bumped:
        return [{"price": greeks.price}]
    coarse = grid_for(note_state, dynamics, settings, for_bumps=True)

    def prices(moved: Market) -> Floats:
        return _solve(note_state, request.dynamics(moved), coarse, points.states).price

    bumps = bumps_of(request.market, note_state.note.underlyings, request.bumped)
    differences = [(b.greek, b.axes, b.weight * (prices(b.up) - prices(b.down))) for b in bumps]
    bumped = bumped_figures(request.bumped, len(note_state.levels), points.states.shape, differences)
    return [greeks.figures(points.levels, dynamics, note_state.date) | bumped]


def _solve(note_state: NoteState, dynamics: Dynamics, grid: Grid, states: Ints) -> GridGreeks:
    """The price, delta and gamma at the spot in each state."""
    [(_, parts)] = sweep(note_state.schedule, dynamics, grid, [note_state.date], int(states.max()))
    _check_bounded(note_state, dynamics, parts)
    readings = []
    for part, values in enumerate(parts):
        # Differences must not straddle a continuous barrier, where the part has a kink.
        box, axes = nodes_of_part(note_state.schedule.payoff, part, grid.axes)
        reading = read_at(values[box], axes, note_state.levels)
        readings.append((reading.price, reading.delta, reading.gamma))
    return GridGreeks(*(np.cumsum(by_part, axis=0)[states] for by_part in zip(*readings, strict=True)))


def _check_bounded(note_state: NoteState, dynamics: Dynamics, parts: Floats) -> None:
    """Refuse a blow-up that von Neumann's test misses: a drift that outruns the vol at the linear edge."""
    payoff = note_state.schedule.payoff
    payouts = [max(*pays(pays.breaks), *pays.breaks) for fixing in payoff.fixings for pays in fixing.pays]
    coupons = sum(p for f in payoff.fixings if f.observation is None for p in f.pays[0].intercepts)
    most = (max(payouts) + 2 * coupons) * np.exp(-dynamics.discount.min())
    if not np.abs(parts).max() <= _OVERSHOOT * most:
        raise InputError(
            "the finite differences blew up in this market. Use a shorter --time-step or a wider and more "
            "even --mesh, or else --engine pde."
        )
