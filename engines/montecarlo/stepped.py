"""Paths that are stepped day by day, for local vol and averaged fixings, which have no closed form in z.

The Brownian motions are a bridge with one direction z taken out, as in bridge.py. A price steps each path at
its own z. For Greeks, that z falls in a *window* whose position is random: the path is stepped at its ends
and middle, and its payments are averaged across it (window.py), which makes them continuous in the market.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy  # loads `special` on first use, which the PDE's users never make

from engines.montecarlo.bridge import Bridge, bridge_of, knot_noise, principal_axes
from engines.montecarlo.integrate import Effort, Queries
from engines.montecarlo.knots import future_knots
from engines.montecarlo.payments import PaymentRule, PaymentTables, payment_tables
from engines.montecarlo.sampling import Draws
from engines.montecarlo.step_kernels import bridge_normals, lower_between_closes, lower_to_closes
from engines.montecarlo.window import NODES, settle_window
from engines.notes.note_state import NoteState
from scenarios.models.dynamics import Dynamics
from scenarios.models.stepping import Steps
from scenarios.support.arrays import DAY, Bools, Floats, Ints
from scenarios.worlds.noise import Noise

_NUMBERS_AT_ONCE = 2**17  # of one underlying's levels, so that they stay in the cache
_MOVES, _TOUCHES = range(2)  # the streams of noise


@dataclass(frozen=True, eq=False)
class SteppedPaths:
    """A note's paths from `start` to maturity. A bump changes the dynamics, and keeps the knots and axes."""

    start: dt.date
    tables: PaymentTables
    averaged: Bools  # (day, underlying): whether that close counts in an averaged last fixing
    average: int  # the number of its closes, those before the start included; 0 if it is not averaged
    dynamics: Dynamics
    bridge: Bridge  # of the Brownian motions, with a variance of 1 a day
    axes: Floats  # (Sobol dimension, knot, underlying)

    @classmethod
    def of(
        cls, positions: Sequence[NoteState], dynamics: Dynamics, rules: Sequence[PaymentRule]
    ) -> "SteppedPaths":
        """The paths of positions of one note on one date."""
        schedule, today = positions[0].schedule, positions[0].date
        fixings = list(zip(schedule.dates, schedule.payoff.fixings, strict=True))[
            schedule.next_fixing(today) :
        ]
        tables = payment_tables(schedule, today, dict(fixings), rules)
        bridge = _brownian_bridge(dynamics, today, future_knots(positions, today, tables.days, dynamics))
        days = np.datetime64(today) + np.arange(len(tables.closes)) * DAY
        averaged = np.zeros_like(tables.closes)
        for i, window in enumerate(schedule.averaged):
            averaged[1:, i] = np.isin(days[1:], window)
        average = len(schedule.averaged[0]) if schedule.averaged else 0
        return cls(today, tables, averaged, average, dynamics, bridge, principal_axes(bridge))

    @property
    def dimensions(self) -> int:
        """The Sobol dimensions: z, its place in the window, and the axes."""
        return 2 + len(self.axes)

    def under(self, dynamics: Dynamics) -> "SteppedPaths":
        """The same paths in another market."""
        if np.array_equal(dynamics.correlation, self.dynamics.correlation):
            return replace(self, dynamics=dynamics)
        return replace(
            self, dynamics=dynamics, bridge=_brownian_bridge(dynamics, self.start, self.bridge.knots)
        )

    def values(self, queries: Queries, draws: Draws, effort: Effort) -> Floats:
        """The queries' values by (path, column)."""
        walk, tables = _Walk(self, queries, draws, effort), self.tables
        values = np.zeros((len(draws.keys), queries.columns.max() + 1))
        alive = np.ones((len(queries.states), len(draws.keys)))
        for knot, (_, day) in enumerate(pairwise(self.bridge.knots)):
            walk.to_knot(knot)
            for e in np.flatnonzero(tables.days == day).tolist():
                window = (walk.window_starts, effort.window)
                settle_window(
                    tables,
                    e,
                    queries,
                    walk.rows,
                    walk.levels(day),
                    walk.lows,
                    *window,
                    walk.paths,
                    alive,
                    values,
                )
                going_on = alive.max(axis=0) > 0
                if not going_on.any():
                    return values
                alive = alive.compress(going_on, axis=1)
                walk.keep(going_on)
        return values


def _brownian_bridge(dynamics: Dynamics, start: dt.date, knots: Ints) -> Bridge:
    covariance = np.arange(len(dynamics.drift))[:, None, None] * Steps(dynamics).correlation
    driver = replace(dynamics, drift=np.zeros_like(dynamics.drift), covariance=covariance)
    return bridge_of(driver, dynamics.day(start), knots)


class _Walk:
    """One batch on its way. Arrays end in (node of the window, path), and hold only the paths still alive.

    An underlying's path does not depend on where the others start. So it is stepped once from each of its
    distinct starting levels, and `rows` tells, by (query, underlying), which of those a query uses.
    """

    def __init__(self, paths: SteppedPaths, queries: Queries, draws: Draws, effort: Effort) -> None:
        self._bridge, self._tables, self._keys = paths.bridge, paths.tables, draws.keys
        self._averaged, self._average = paths.averaged, paths.average
        self._steps, self._today = Steps(paths.dynamics, effort.fineness), paths.dynamics.day(paths.start)
        self.paths = np.arange(len(draws.keys))
        self.window_starts = draws.normals[:, 0] - effort.window * scipy.special.ndtr(
            draws.normals[:, 1].astype(float)
        )
        nodes = NODES if effort.window else NODES[:1]
        self._z = (self.window_starts + effort.window * nodes[:, None]).astype(np.float32)
        noise = np.tensordot(knot_noise(paths.bridge, paths.axes), draws.normals[:, 2:], (0, 1))
        self._moves = np.diff(noise, axis=0, prepend=0.0).astype(np.float32)  # (span, underlying, path)

        pairs = np.stack([queries.levels.T, queries.seen.T], axis=2)
        starts, rows = zip(*(np.unique(own, axis=0, return_inverse=True) for own in pairs), strict=True)
        self._edges = np.cumsum([0, *map(len, starts)])
        self._owners = np.repeat(np.arange(len(starts)), np.diff(self._edges))
        self.rows = np.column_stack(rows) + self._edges[:-1]
        (levels, seen), everywhere = np.concatenate(starts).T[..., None, None], np.zeros_like(self._z)
        self._k = (levels - self._centres(0)).astype(np.float32) + everywhere
        self._sums = seen.astype(np.float32) + everywhere  # of the levels averaged so far
        # The lowest log level at any close, and at any time.
        self.lows = np.full((2, *self._k.shape), np.inf, np.float32)

    def levels(self, day: int) -> Floats:
        """The log levels that fix on the day that has been reached, by (row, node, path)."""
        if self._average and day == self._tables.days[-1]:
            return np.log(self._sums.astype(float) / self._average)
        return self._k + self._centres(day)

    def keep(self, kept: Bools) -> None:
        """Drop the other paths."""
        for name in ("paths", "window_starts", "lows", "_keys", "_z", "_moves", "_k", "_sums"):
            setattr(self, name, getattr(self, name).compress(kept, axis=-1))

    def to_knot(self, span: int) -> None:
        """Step to the end of a span between knots."""
        days, steps = self._bridge.knots[span : span + 2], self._steps
        first, last = steps.at(self._today + days)
        slope = np.diff(self._bridge.shift[days], axis=0)[0] / (days[1] - days[0])
        at_once = max(_NUMBERS_AT_ONCE // (self._z.size * np.diff(self._edges).max()), 4)
        for start in range(first, last, at_once):
            some = range(start, min(start + at_once, last))
            times, free = steps.times[some.start : some.stop + 1], self._normals(_MOVES, some)
            normals = np.empty((len(slope), len(some), *self._z.shape), np.float32)
            bridge_normals(free, steps.times[last] - times, self._moves[span], slope, self._z, normals)
            touches = (
                -scipy.special.log_ndtr(self._normals(_TOUCHES, some))
                if self._tables.continuous.any()
                else None
            )
            for i, own in enumerate(normals):
                self._step(i, some, own.reshape(len(some), -1), None if touches is None else touches[:, i])

    def _step(self, i: int, some: range, normals: Floats, touches: Floats | None) -> None:
        rows, steps, tables = slice(*self._edges[i : i + 2]), self._steps, self._tables
        k = self._k[rows]
        before = None if touches is None else k.copy()
        trail = steps.walk(i, some.start, normals, k.reshape(len(k), -1))
        times, centres = steps.times[some.start : some.stop + 1], steps.centres[some.start : some.stop + 1, i]
        days = np.where(times[1:] % 1, 0, times[1:].astype(int) - self._today)  # day 0 has no close
        for step in np.flatnonzero(self._averaged[days, i]):
            self._sums[rows] += np.exp(trail[step] + centres[step + 1]).reshape(k.shape)
        if not tables.continuous.all():
            offsets = np.where(tables.closes[days, i], centres[1:], np.inf).astype(np.float32)
            lower_to_closes(trail.reshape(len(some), -1), offsets, self.lows[0, rows].reshape(-1))
        if before is not None and touches is not None:
            barrier = float(tables.barriers[tables.continuous][0])
            drops = np.diff(steps.dynamics.drops[times.astype(int), i])
            variances, skews = self._variances_at(i, some, barrier)
            trail = trail.reshape(len(some), *k.shape)
            lower_between_closes(
                before, trail, centres, drops, barrier, variances, skews, touches, self.lows[1, rows]
            )

    def _variances_at(self, i: int, some: range, log_level: float) -> tuple[Floats, Floats]:
        """Each step's variance at a level, and the slope of the log of its vol."""
        steps, vol = self._steps, self._steps.dynamics.local_vols[i]
        if vol is None:
            return steps.variances[some, i], np.zeros(len(some))
        times = steps.times[some.start : some.stop + 1]
        vols, slopes = vol.by_level(times[:-1], times[1:], log_level)
        return vols**2 * np.diff(times) / vol.days_in_year, slopes / vols

    def _normals(self, stream: int, some: range) -> Floats:
        """Correlated normals by (step, underlying, path)."""
        root = self._bridge.daily_root[1].astype(np.float32)
        normals = Noise(0).normals(stream, some, len(root), self._keys)
        return root @ normals if len(root) > 1 else normals

    def _centres(self, day: int) -> Floats:
        return self._steps.centres[self._steps.at(self._today + day), self._owners][:, None, None]
