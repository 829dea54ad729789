"""Paths that are stepped day by day, for local vol and averaged fixings, which have no closed form in z.

The Brownian motions are a bridge with the direction z taken out (bridge.py), and they drive a `Walk` of the
model's process. A price steps each path at the z that was drawn for it. For Greeks, that z falls at a random
place in a *window*, a short range of z. The path is then stepped at three *nodes*, the window's ends and its
middle, and its payments are averaged across it (window.py), which makes them continuous in the market.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy  # loads `special` on first use, which the PDE's users never make

from engines.montecarlo.bridge import bridge_of
from engines.montecarlo.integrate import Effort, Queries
from engines.montecarlo.knots import future_knots
from engines.montecarlo.payments import PaymentRule, fixings_after, payment_tables
from engines.montecarlo.sampling import Draws
from engines.montecarlo.segments import Segment
from engines.montecarlo.step_kernels import bridge_normals, lower_between_closes, lower_to_closes
from engines.montecarlo.window import NODES, settle_window
from engines.notes.note_state import NoteState
from scenarios.models.dynamics import Dynamics
from scenarios.models.noise import Noise
from scenarios.models.process import Process, Walk
from scenarios.support.arrays import DAY, Bools, Floats

_NUMBERS_AT_ONCE = 2**17  # of one underlying's levels, so that they stay in the cache
_MOVES, _TOUCHES = range(2)  # the streams of noise: for the steps, and for the lows within them


@dataclass(frozen=True, eq=False)
class SteppedPaths:
    """A note's paths to maturity. A bump changes the process, and keeps the knots and axes."""

    process: Process
    segment: Segment  # its bridge is that of the Brownian motions, not of the levels
    averaged: Bools  # (day, underlying): whether that close counts in an averaged last fixing
    average: int  # the number of that fixing's closes, past ones included; 0 if it is not averaged

    @classmethod
    def of(
        cls, note_states: Sequence[NoteState], dynamics: Dynamics, rules: Sequence[PaymentRule]
    ) -> "SteppedPaths":
        """The paths of one note from one date, which suit all of `note_states`."""
        schedule, today, process = note_states[0].schedule, note_states[0].date, Process(dynamics)
        tables = payment_tables(schedule, today, fixings_after(schedule, today), rules)
        knots = future_knots(note_states, today, tables.days, dynamics)
        bridge = bridge_of(_brownian_motions(process), dynamics.day(today), knots)
        days = np.datetime64(today) + np.arange(len(tables.closes)) * DAY
        averaged = np.zeros_like(tables.closes)
        for i, closes in enumerate(schedule.averaged):
            averaged[1:, i] = np.isin(days[1:], closes)
        average = len(schedule.averaged[0]) if schedule.averaged else 0
        return cls(process, Segment.of(today, tables, bridge), averaged, average)

    @property
    def dimensions(self) -> int:
        """The number of Sobol dimensions: z, its place in the window, and the axes."""
        return 2 + len(self.segment.axes)

    def under(self, dynamics: Dynamics) -> "SteppedPaths":
        """These paths in another market."""
        process = Process(dynamics)
        if np.array_equal(dynamics.correlation, self.process.dynamics.correlation):
            return replace(self, process=process)
        return replace(self, process=process, segment=self.segment.under(_brownian_motions(process)))

    def values(self, queries: Queries, draws: Draws, effort: Effort) -> Floats:
        """The queries' values by (path, column)."""
        batch, tables = _Batch(self, queries, draws, effort.window), self.segment.tables
        values = np.zeros((len(draws.keys), queries.columns.max() + 1))
        for span, day in enumerate(self.segment.bridge.knots[1:]):
            batch.step_over(span)
            if day in tables.days and not batch.settle(day, values):
                break
        return values


def _brownian_motions(process: Process) -> Dynamics:
    """The law of the Brownian motions that drive a process: no drift, and a variance of 1 a day."""
    dynamics = process.dynamics
    covariance = np.arange(len(dynamics.drift))[:, None, None] * process.correlation
    return replace(dynamics, drift=np.zeros_like(dynamics.drift), covariance=covariance)


class _Batch:
    """A walk that is tied to the Sobol points at the knots, with what the note remembers of its past.

    The walk has a start for each query, and a copy of each path for each node of its window. Every array's
    last axis is the path, and holds only the paths on which some query is still alive.
    """

    def __init__(self, paths: SteppedPaths, queries: Queries, draws: Draws, window: float) -> None:
        self._paths, self._queries, self._window = paths, queries, window
        self._bridge, self._tables = paths.segment.bridge, paths.segment.tables
        self._process, self._today = paths.process, paths.process.dynamics.day(paths.segment.start)
        self._numbers = np.arange(len(draws.keys))  # of the paths within the batch
        self._alive = np.ones((len(queries.states), len(draws.keys)))  # see `settle_window`

        z, place = draws.normals[:, 0], scipy.special.ndtr(draws.normals[:, 1].astype(float))
        nodes, self._window_starts = NODES if window else NODES[:1], z - window * place
        self._z = (self._window_starts + window * nodes[:, None]).astype(np.float32)  # (node, path)
        noise = np.tensordot(paths.segment.loadings, draws.normals[:, 2:], (0, 1))
        self._moves = np.diff(noise, axis=0, prepend=0.0).astype(np.float32)  # (span, underlying, path)

        root = self._bridge.daily_root[1]
        self._walk = walk = Walk(
            self._process, self._today, queries.levels, Noise(0), draws.keys, root, len(nodes), queries.seen
        )
        self._sums = np.empty_like(walk.k)  # of the levels that an averaged last fixing has taken
        self._sums[walk.rows] = queries.seen[..., None, None]
        self._lows = np.full((2, *walk.k.shape), np.inf, np.float32)  # log levels: at closes, and at any time

    def step_over(self, span: int) -> None:
        """Step from the knot of that number to the next."""
        walk, times, days = self._walk, self._process.times, self._bridge.knots[span : span + 2]
        first, last = self._process.step_at(self._today + days)
        daily_shift = np.diff(self._bridge.shift[days], axis=0)[0] / (days[1] - days[0])
        at_once = max(_NUMBERS_AT_ONCE // max(walk.k[rows].size for rows in walk.rows_of), 4)
        for start in range(first, last, at_once):
            steps = range(start, min(start + at_once, last))
            free, days_left = walk.normals(_MOVES, steps), times[last] - times[start : steps.stop + 1]
            normals = np.empty((len(daily_shift), len(steps), *self._z.shape), np.float32)
            bridge_normals(free, days_left, self._moves[span], daily_shift, self._z, normals)
            self._advance(steps, normals)

    def settle(self, day: int, values: Floats) -> bool:
        """Add that day's payments to `values`, and drop the paths that end. Returns whether any are left."""
        walk, tables, fixing = self._walk, self._tables, self._tables.days.tolist().index(day)
        if self._paths.average and day == tables.days[-1]:
            levels = np.log(self._sums.astype(float) / self._paths.average)
        else:
            levels = walk.log_levels(self._today + day)
        by_path = levels, self._lows, self._window_starts, self._numbers, self._alive, values
        settle_window(tables, fixing, self._queries, walk.rows, self._window, *by_path)
        going_on = self._alive.max(axis=0) > 0
        walk.keep(going_on)
        for name in ("_numbers", "_alive", "_window_starts", "_z", "_moves", "_sums", "_lows"):
            setattr(self, name, getattr(self, name).compress(going_on, axis=-1))
        return bool(going_on.any())

    def _advance(self, steps: range, normals: Floats) -> None:
        """Take the steps, and count what happens on the way towards the averages and the lows."""
        before = self._walk.k.copy() if self._tables.continuous.any() else None
        trails = self._walk.advance(steps, normals)
        if before is not None:
            self._watch_between_closes(steps, before, trails)
        ends = slice(steps.start + 1, steps.stop + 1)
        times, centres = self._process.times[ends], self._process.centres[ends]
        days = np.where(times % 1, 0, times.astype(int) - self._today)  # day 0 stands for no close
        for i, (rows, trail) in enumerate(zip(self._walk.rows_of, trails, strict=True)):
            for step in np.flatnonzero(self._paths.averaged[days, i]):
                self._sums[rows] += np.exp(trail[step] + centres[step, i])
            if not self._tables.continuous.all():
                offsets = np.where(self._tables.closes[days, i], centres[:, i], np.inf).astype(np.float32)
                lower_to_closes(trail.reshape(len(steps), -1), offsets, self._lows[0, rows].reshape(-1))

    def _watch_between_closes(self, steps: range, before: Floats, trails: list[Floats]) -> None:
        """Draw the lows within the steps, for a continuous barrier. `before` is the walk's k before them."""
        process, edges = self._process, slice(steps.start, steps.stop + 1)
        barrier = float(self._tables.barriers[self._tables.continuous][0])
        exponentials = -scipy.special.log_ndtr(self._walk.normals(_TOUCHES, steps))
        for i, (rows, trail) in enumerate(zip(self._walk.rows_of, trails, strict=True)):
            drops = np.diff(process.dynamics.drops[process.times[edges].astype(int), i])
            law = process.centres[edges, i], drops, barrier, *process.variances_at(i, steps, barrier)
            lower_between_closes(before[rows], trail, *law, exponentials[:, i], self._lows[1, rows])
