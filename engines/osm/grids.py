"""The grid for a note: the user's settings or the defaults, refused if they cannot give an answer."""

import math
from dataclasses import replace

import numpy as np

from engines.notes.note_state import NoteState
from engines.osm.meshes import default_axis
from engines.osm.settings import MAX_UNDERLYINGS, MIN_TIME_STEP, OsmSettings, parse_mesh
from engines.osm.stencils import stencils_of
from engines.osm.sweep import Grid, cross_shares
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError, warn

MAX_BYTES = 2e9
MAX_NODE_STEPS = 1e11  # about half an hour

# Nodes an axis and days a step, by the number of underlyings.
# Bumped Greeks take up to 22 solves, in which much of the error cancels.
_NODES = {1: 500, 2: 140, 3: 44, 4: 24}
_BUMP_NODES = {1: 300, 2: 70, 3: 28, 4: 17}
_TIME_STEPS = {1: 0.0625, 2: 0.25, 3: 2.0, 4: 4.0}
_STEPS_TO_NEXT_FIXING = 40
_SCRATCH_ARRAYS = 6  # of the mesh's size, to hold the worst level and a payment being sampled


def grid_for(
    note_state: NoteState, dynamics: Dynamics, settings: OsmSettings, for_bumps: bool = False
) -> Grid:
    """The grid of a live note. Only a default mesh is coarser for bumps."""
    count = len(note_state.levels)
    if count > MAX_UNDERLYINGS:
        raise InputError(f"has {count} underlyings, and osm takes up to {MAX_UNDERLYINGS}. Use --engine mc.")
    if dynamics.has_smile:
        name = next(n for n, vol in zip(note_state.note.underlyings, dynamics.local_vols, strict=True) if vol)
        raise InputError(f"{name} has a smile, and osm takes one vol for all levels. Use --engine pde or mc.")
    if settings.scheme == "crank-nicolson" and count > 1:
        raise InputError(f"has {count} underlyings, and crank-nicolson is for one. Use --scheme implicit.")
    time_step = settings.time_step or min(
        _TIME_STEPS[count],
        1.0 if settings.mesh else math.inf,  # only a default mesh makes up for a step of several days
        dynamics.day(note_state.schedule.maturity) / _STEPS_TO_NEXT_FIXING,
    )
    if settings.mesh:
        axes = (_users_axis(note_state, settings.mesh),) * count
    else:
        nodes = (_BUMP_NODES if for_bumps else _NODES)[count]
        axes = tuple(
            default_axis(note_state, dynamics, a, nodes, time_step, settings.dirichlet) for a in range(count)
        )
    grid = Grid(axes, time_step, time_step, settings.scheme, settings.dirichlet, not settings.mesh)
    stable = longest_stable_step(axes, dynamics, time_step)
    if settings.time_step is None:
        next_fixing = note_state.schedule.dates[note_state.schedule.next_fixing(note_state.date)]
        first_step = min(stable, dynamics.day(next_fixing) / _STEPS_TO_NEXT_FIXING)
        grid = replace(grid, time_step=stable, first_step=first_step)
    elif stable < time_step:
        raise InputError(
            f"operator splitting is unstable with --time-step {time_step:g} on this mesh, at these vols and "
            f"correlations. Use --time-step {stable:g} or less, or a coarser --mesh."
        )
    elif time_step > 1 and not for_bumps:
        _warn_of_missed_closes(note_state, time_step)
    _check_size(note_state, dynamics, grid)
    return grid


def _users_axis(note_state: NoteState, mesh: str) -> Floats:
    """The user's levels, and a continuous barrier, which is a boundary and so needs a node."""
    nodes, payoff = parse_mesh(mesh), note_state.schedule.payoff
    for name, level in zip(note_state.note.underlyings, note_state.levels, strict=True):
        if level >= nodes[-1]:
            raise InputError(
                f"{name} is at level {level:g}, and --mesh ends at {nodes[-1]:g}. Extend it well past that: "
                "its levels are percentages of the initial fixing."
            )
    fixings = payoff.fixings[note_state.schedule.next_fixing(note_state.date) :]
    strike = max(pays.breaks[-1] for fixing in fixings for pays in fixing.pays)
    if strike > nodes[-3]:
        raise InputError(
            f"--mesh needs three levels at or above the strike {strike:g}. Extend it well past that."
        )
    return np.union1d(nodes, [watch.level for watch in payoff.watches if watch.continuous])


def longest_stable_step(axes: tuple[Floats, ...], dynamics: Dynamics, time_step: float) -> float:
    """The first of `time_step` and its halvings at which no wave grows on the finest cells (von Neumann).

    Kim's splitting takes the cross terms explicitly before every solve, which strong correlations and long
    steps make unstable. Hwang's, which takes them once, is always stable.
    """
    count = len(axes)
    if count not in (2, 3):
        return time_step
    daily = np.diff(dynamics.covariance, axis=0)
    covariance = daily[np.argmax(np.trace(daily, axis1=1, axis2=2))]
    stencils = stencils_of(axes)
    finest = np.argmax(stencils[:, 2, 2] * (stencils[:, 1, 1] < 0), axis=1)
    curvature, slope = -stencils[range(count), 1, 1, finest], 2 * stencils[range(count), 2, 2, finest]
    angles = np.pi * np.linspace(-1, 1, 41) ** 3
    waves = np.stack(np.meshgrid(*[angles] * count), axis=-1).reshape(-1, count)
    damping = 0.5 * np.diag(covariance) * curvature * (1 - np.cos(waves))
    slopes = slope * np.sin(waves)
    cross = -np.einsum("wi,ij,wj->w", slopes, np.triu(covariance, 1), slopes)[:, None] * cross_shares(count)
    while np.abs(np.prod((1 + time_step * cross) / (1 + time_step * damping), axis=1)).max() > 1 + 1e-9:
        time_step /= 2
        if time_step < MIN_TIME_STEP:
            raise InputError(
                "operator splitting is unstable on this mesh at any time step, at these vols and "
                "correlations. Use a coarser --mesh."
            )
    return time_step


def _check_size(note_state: NoteState, dynamics: Dynamics, grid: Grid) -> None:
    nodes, parts = math.prod(map(len, grid.axes)), note_state.state + 1
    shape = " × ".join(str(len(axis)) for axis in grid.axes)
    size = 8 * nodes * (parts + len(grid.axes) + _SCRATCH_ARRAYS)
    if size > MAX_BYTES:
        raise InputError(
            f"a mesh of {shape} nodes needs {size / 1e9:,.1f} GB, and the limit is {MAX_BYTES / 1e9:g} GB. "
            "Give --mesh fewer levels."
        )
    steps = dynamics.day(note_state.schedule.maturity) / grid.time_step
    if nodes * parts * steps > MAX_NODE_STEPS:
        raise InputError(
            f"{steps:,.0f} steps on {shape} nodes in {parts} states are over the limit of "
            f"{MAX_NODE_STEPS:.0e} node-steps. Give --mesh fewer levels, or a longer --time-step."
        )


def _warn_of_missed_closes(note_state: NoteState, time_step: float) -> None:
    upcoming = note_state.schedule.next_fixing(note_state.date)
    watches = note_state.schedule.payoff.watches[: note_state.state]
    if any(watch.until >= upcoming and not watch.continuous for watch in watches):
        warn(
            f"{note_state.note.place}: with --time-step {time_step:g}, barriers are checked once a step and "
            "not at every close, as in the papers. That misses some falls; a step of 1 sees them all."
        )
