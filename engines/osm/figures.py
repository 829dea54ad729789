"""A request's price and Greeks, read from sweeps on the papers' meshes."""

from dataclasses import replace

import numpy as np

from engines.interface import Request
from engines.notes.note_state import NoteState
from engines.osm.grids import grid_for
from engines.osm.settings import OsmSettings
from engines.osm.stencils import read_at
from engines.osm.sweep import Grid, first_nodes, sweep
from engines.risk.measures import Figures, bumped_figures, bumps_of
from engines.valuation import GridGreeks
from scenarios.market.market import Market
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats, Ints
from scenarios.support.errors import InputError

_OVERSHOOT = 3.0  # of the most that a note pays; a linear edge near the strike overshoots honestly


def figures_of(request: Request, settings: OsmSettings) -> list[Figures]:
    """Those of its one set of points."""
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
    found = [(b.greek, b.axes, b.weight * (prices(b.up) - prices(b.down))) for b in bumps]
    bumped = bumped_figures(request.bumped, len(note_state.levels), points.states.shape, found)
    return [greeks.figures(points.levels, dynamics, note_state.date) | bumped]


def _solve(note_state: NoteState, dynamics: Dynamics, grid: Grid, states: Ints) -> GridGreeks:
    """The price, delta and gamma at the spot in each state."""
    [(_, parts)] = sweep(note_state.schedule, dynamics, grid, [note_state.date], int(states.max()))
    _check_bounded(note_state, dynamics, parts)
    readings = []
    for part, values in enumerate(parts):
        # Differences must not straddle a continuous barrier, where the part has a kink.
        box = [slice(node, None) for node in first_nodes(note_state.schedule.payoff, part, grid.axes)]
        axes = [nodes[span] for nodes, span in zip(grid.axes, box, strict=True)]
        readings.append(read_at(values[tuple(box)], axes, note_state.levels))
    by_name = ([getattr(at, name) for at in readings] for name in ("price", "delta", "gamma"))
    return GridGreeks(*(np.cumsum(values, axis=0)[states] for values in by_name))


def _check_bounded(note_state: NoteState, dynamics: Dynamics, parts: Floats) -> None:
    """Catch what von Neumann's test cannot see: a drift that outruns the vol at the mesh's linear edge."""
    payoff = note_state.schedule.payoff
    payouts = [max(*pays(pays.breaks), *pays.breaks) for fixing in payoff.fixings for pays in fixing.pays]
    coupons = sum(p for f in payoff.fixings if f.observation is None for p in f.pays[0].intercepts)
    most = (max(payouts) + 2 * coupons) * np.exp(-dynamics.discount.min())
    if not np.abs(parts).max() <= _OVERSHOOT * most:
        raise InputError(
            "the finite differences blew up in this market. Use a shorter --time-step or a wider and more "
            "even --mesh, or else --engine pde."
        )
