"""Bumped Greeks at a few points, from one taped sweep and an adjoint sweep for each point."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engines.interface import Points, Request
from engines.pde.adjoint.changes import Changes
from engines.pde.adjoint.forward import carry_forward, seeds
from engines.pde.adjoint.slopes import slopes_of
from engines.pde.division import BY_STRIKE, FINER_BY_STRIKE
from engines.pde.mesh.problem import Problem
from engines.pde.slices.worst_forward import add_worst_forward, terms_of
from engines.pde.sweep.parts import Part, Record
from engines.pde.sweep.sweep import Sweep, one_blas_thread
from engines.risk.measures import BUCKETED, Figures, bumped_figures, bumps_of
from engines.valuation import GridGreeks
from scenarios.market.market import Market
from scenarios.models.dynamics import Carry, Dynamics
from scenarios.shocks.bumps import GREEK_UNIT, Bump
from scenarios.shocks.vol_slopes import jumps_of
from scenarios.support.arrays import Bools, Floats, Ints


class TapedSweep:
    """A sweep back to the day of some points that keeps its steps. `slice` is the value on that day."""

    def __init__(self, request: Request, dynamics: Dynamics, points: Points, resolution: float) -> None:
        self._request, self._dynamics, self._points = request, dynamics, points
        self._schedule, self._day = request.note_state.schedule, dynamics.day(points.date)
        self._resolution = resolution
        self._tape: list[Record] = []
        focus = tuple(request.note_state.levels)
        problem = Problem(self._schedule, dynamics, (self._day,), focus, resolution)
        sweep = Sweep(problem, dynamics, int(points.states.max()), points.levels, self._tape)
        self._parts, self._controls = sweep.parts, sweep.controls.parts
        (self.slice,) = sweep.slices()

    def greeks(self, names: Sequence[str], rows: Bools, swept: Figures | None = None) -> Figures:
        """The Greeks `names` at the points that `rows` marks. Buckets add up to any whole in `swept`."""
        wholes = {name: name.removesuffix("_buckets") for name in names if name in BUCKETED}
        wanted = [name for name in dict.fromkeys([*names, *wholes.values()]) if name != BY_STRIKE]
        x, states = np.log(self._points.levels[rows]), self._points.states[rows]
        bumps = bumps_of(self._request.market, self._schedule.underlyings, wanted)
        sides = [(bump, self._request.carry(bump.up), self._request.carry(bump.down)) for bump in bumps]
        values, buckets, finer = np.zeros((len(bumps), len(x))), [], None
        if BY_STRIKE in names and (factor := FINER_BY_STRIKE.get(x.shape[1])):
            finer = TapedSweep(self._request, self._dynamics, self._points, factor * self._resolution)
        with one_blas_thread():
            for point, state in enumerate(states):
                changes = self._of_parts(x[point], state)
                values[:, point] = [changes.greek(*side) for side in sides]
                if BY_STRIKE in names:
                    changes = finer._of_parts(x[point], state) if finer else changes
                    buckets.append([GREEK_UNIT * vols.buckets() for vols in changes.vols])
            self._add_ridge(values, sides, x, states)
        by_bump = [(bump.greek, bump.axes, row) for bump, row in zip(bumps, values, strict=True)]
        greeks = bumped_figures(wanted, x.shape[1], states.shape, by_bump) | {BY_STRIKE: np.array(buckets)}
        greeks |= {name: bumped[rows] for name, bumped in (swept or {}).items() if name not in names}
        greeks |= {name: _adding_up(greeks[name], greeks[whole]) for name, whole in wholes.items()}
        if not all(np.isfinite(greeks[name]).all() for name in names):
            raise ArithmeticError("the solver gave a value that is not finite.")
        return {name: greeks[name] for name in names}

    def _of_parts(self, x: Floats, state: int) -> Changes:
        return self._changes(x, [(part, 1.0) for part in self._parts[: state + 1]])

    def _changes(self, x: Floats, weights: Sequence[tuple[Part, float]]) -> Changes:
        """How a weighted sum of the parts, read at log levels `x`, changes with the market."""
        dynamics, schedule, market = self._dynamics, self._schedule, self._request.market
        dates = zip(schedule.dates, schedule.pay_dates, strict=True)
        pay_days = {dynamics.day(fixed): dynamics.day(paid) for fixed, paid in dates}
        jumps = np.unique(np.concatenate([jumps_of(market, name) for name in schedule.underlyings]))
        events = carry_forward(self._tape, seeds(x, weights))
        slopes = slopes_of(events, dynamics, self._day, pay_days, jumps * dynamics.days_in_year)
        return Changes(slopes, market, schedule.underlyings, dynamics)

    def _add_ridge(
        self, values: Floats, sides: Sequence[tuple[Bump, Carry, Carry]], x: Floats, states: Ints
    ) -> None:
        """Add the ridge's correction to `values`, by (bump, point). It is too crude for single buckets."""
        shares = np.zeros((len(x), len(self._parts)))
        for ridge in self.slice.ridges:
            for part, table, _ in ridge.controls:
                shares[:, part] = np.interp((x + ridge.drift).min(axis=1), *table) * (states >= part)
        numbers = [number for number, (bump, _, _) in enumerate(sides) if bump.greek not in BUCKETED]
        for point in np.flatnonzero(shares.any(axis=1)):
            changes = self._changes(x[point], list(zip(self._controls, shares[point], strict=True)))
            values[numbers, point] -= [changes.greek(*sides[number]) for number in numbers]
        maturity = self._dynamics.day(self._schedule.maturity)
        for number in numbers if shares.any() else ():
            bump = sides[number][0]
            sums = GridGreeks(values[number], np.zeros(x.shape), np.zeros((0, *x.shape[1:] * 2)))
            for weight, market in ((bump.weight, bump.up), (-bump.weight, bump.down)):
                terms = terms_of(self._bumped_dynamics(market), self._day, maturity)
                add_worst_forward(terms, x, weight * shares.sum(axis=1), sums)

    def _bumped_dynamics(self, market: Market) -> Dynamics:
        """A bumped market's dynamics. An unmoved local vol is the base's, and so shares its table."""
        moved = self._request.dynamics(market)
        local_vols = (
            old if old and new and old.smile == new.smile and np.array_equal(old.centre, new.centre) else new
            for old, new in zip(self._dynamics.local_vols, moved.local_vols, strict=True)
        )
        return replace(moved, local_vols=tuple(local_vols))


def _adding_up(buckets: Floats, whole: Floats) -> Floats:
    """The buckets, made to add up to the whole. The gap, mostly the ridge's correction, is shared by size."""
    axes = tuple(range(whole.ndim, buckets.ndim))
    lacking = np.expand_dims(whole, axes) - buckets.sum(axis=axes, keepdims=True)
    sizes = np.abs(buckets) + 1e-300
    return buckets + lacking * (sizes / sizes.sum(axis=axes, keepdims=True))
