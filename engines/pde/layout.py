"""The time steps of a sweep, and the mesh and the kind of barrier that each run of them uses.

Time is in days from the start of the dynamics. A *part* is the knocked-in value, or what one more intact
watch adds to it. A *leg* ends at a fixing and starts at the one before.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from engines.notes.payoff import Watch
from engines.notes.schedule import Schedule
from engines.pde.mesh import Mesher, T
from scenarios.arrays import Bools, Floats, Ints
from scenarios.dynamics import Dynamics


@dataclass(frozen=True, eq=False)
class Stretch:
    """Steps back in time on one mesh."""

    knots: tuple[Floats, ...]
    each_close: bool  # the part is cut at each close, rather than held at zero on a moved barrier
    times: Floats  # falling; one more than the steps
    cut: Bools  # (step, axis); the first step's cut is made on entering the mesh
    exponential: Bools
    stops: list[int]  # the numbers of steps after which the day is a wanted one


class _Span(NamedTuple):
    later: int
    earlier: int
    next_stop: int  # the next wanted day going back, or the leg's start
    read_on: int  # the wanted day that the mesh is made for
    near: bool  # close enough to a wanted day to need the finer treatment


class Layout:
    """The stretches of each part in each leg, for a sweep that must be right on the `wanted` days."""

    def __init__(
        self, schedule: Schedule, dynamics: Dynamics, wanted: list[int], focus: Floats | None, resolution: float
    ) -> None:
        self.wanted, self._payoff = wanted, schedule.payoff
        self.days = [dynamics.day(date) for date in schedule.dates]
        self.first = bisect_right(self.days, wanted[0])  # the first fixing still to come
        start = np.datetime64(dynamics.start, "D")
        self.closes: list[Ints] = [(days - start).astype(int) for days in schedule.closes]
        self._count = len(self.closes)
        self._is_close = np.zeros((self.days[-1] + 1, self._count), bool)
        for i, closes in enumerate(self.closes):
            self._is_close[closes[closes > 0], i] = True
        self._any_close: Ints = np.flatnonzero(self._is_close.any(axis=1))
        self._daily_variance = np.diff(np.diagonal(dynamics.covariance, axis1=1, axis2=2), axis=0)

        dates = (schedule.strike_date, *schedule.observation_dates)
        period = min((later - earlier).days for earlier, later in zip(dates, dates[1:], strict=False))
        resolution *= T.res[self._count - 1]
        self._mesher = Mesher(
            schedule.payoff, self.days, self.closes, period, dynamics, wanted[0], focus, resolution
        )
        self._loosely_coupled = self._mesher.correlation <= T.loose
        # Drift and cross terms are explicit: the stronger they are, the more steps they take.
        drift, covariance, _ = dynamics.between(np.array(wanted[:1]), np.array(self.days[-1:]))
        share = min(period / (self.days[-1] - wanted[0]), 1.0)
        peclet = float(np.max(np.abs(drift[0]) * np.sqrt(share / np.diag(covariance[0]))))
        coupling = (0.4 / max(1 - self._mesher.correlation, 0.03)) ** T.rho_steps
        self._resolution = resolution
        self._effort = resolution * max(1.0, T.peclet * peclet, coupling)

    def wanted_in(self, e: int) -> list[int]:
        """The wanted days of the leg that ends at fixing `e`."""
        start = self.days[e - 1] if e else 0
        return self.wanted[bisect_left(self.wanted, start) : bisect_left(self.wanted, self.days[e])]

    def stretches(self, watch: Watch | None, e: int) -> list[Stretch]:
        """The leg that ends at fixing `e`, latest first."""
        runs = groupby(self._spans(watch, e), key=lambda span: (span.read_on, span.near))
        return [self._stretch(watch, e, list(spans)) for _, spans in runs]

    def _spans(self, watch: Watch | None, e: int) -> Iterator[_Span]:
        end = self.days[e]
        start = max(self.days[e - 1], self.wanted[0]) if e else self.wanted[0]
        later, read_on = end, end
        for stop in sorted({start, *self.wanted_in(e)}, reverse=True):
            nearest = self.wanted[bisect_right(self.wanted, stop) - 1]
            # A mesh serves until the jumps have spread for three times as long.
            if end - nearest >= 3 * (end - read_on):
                read_on = nearest
            top, bottom = self._far_days(watch, e, nearest, stop, later)
            for span in ((later, top, True), (top, bottom, False), (bottom, stop, True)):
                if span[0] > span[1]:
                    yield _Span(span[0], span[1], stop, read_on, span[2])
            later = stop

    def _far_days(self, watch: Watch | None, e: int, wanted: int, stop: int, later: int) -> tuple[int, int]:
        """The last and first of the days from `stop` to `later` that can take long steps."""
        none, every = (stop, stop), (later, stop)
        if self._count == 1:
            return none
        if watch and watch.continuous:
            return every
        if later - wanted <= 2 * T.near:
            return none
        if watch is None:
            return every
        # The moved barrier needs a value that is smooth over many closes, and a vol that is steady.
        variance = self._daily_variance[stop:later]
        if self.days[watch.until] - wanted <= T.last or (variance.max(0) > 1.2 * variance.min(0)).any():
            return none
        room = math.log(self._payoff.fixings[e].strike / watch.level) / math.sqrt(variance.max())
        jumps_at_barrier = later == self.days[e] and (e == watch.until or room < T.room)
        top = self._calm_close(later - T.after - 7) if jumps_at_barrier else later
        bottom = self._calm_close(wanted + T.near - 3) if wanted + T.near > stop else stop
        return (top, bottom) if top - bottom >= 7 and bottom >= stop else none

    def _calm_close(self, day: int) -> int:
        """The day of the week from `day` with the most closes near it: where the two barriers agree best."""
        days = np.arange(max(day, 2), max(day, 2) + 7)
        nearby = self._is_close[np.minimum(days[:, None] + np.arange(-2, 3), self.days[-1])].all(axis=2)
        return int(days[np.argmax(nearby @ (1, 2, 8, 2, 1))])

    def _stretch(self, watch: Watch | None, e: int, spans: list[_Span]) -> Stretch:
        end, near = self.days[e], spans[0].near
        each_close = near and watch is not None and not watch.continuous
        exponential = near and self._loosely_coupled
        edges = np.array([spans[0].later, *(span.earlier for span in spans)])
        next_stop = np.array([span.next_stop for span in spans])
        if each_close:
            after, before = np.searchsorted(self._any_close, (edges[-1] + 1, edges[0]))
            with_closes = np.union1d(edges, self._any_close[after:before])[::-1]
            edges, next_stop = with_closes, next_stop[np.searchsorted(-edges[1:], -with_closes[1:])]

        # Steps are even in the root of the time to the fixing, as its jumps spread.
        steps = T.series_steps if exponential else T.read_steps if self.wanted_in(e) else T.steps
        if exponential and watch and watch.continuous:
            steps *= 4
        roots = np.sqrt(end - edges)
        counts = np.ceil(steps * self._effort * np.diff(roots) / np.sqrt(end - next_stop) - 1e-9).astype(int)
        split_closes = each_close and not exponential
        if split_closes:
            counts = np.maximum(counts, round(T.sub * max(self._resolution, 1.0)))
        starts = np.append(0, np.cumsum(counts))
        position = np.arange(starts[-1] + 1)
        if split_closes:  # each cut is a fresh jump, so the steps after it start short
            gap = np.minimum(np.searchsorted(starts, position, side="right"), len(counts)) - 1
            position = starts[gap] + counts[gap] * ((position - starts[gap]) / counts[gap]) ** 1.5
        times = end - np.interp(position, starts, roots) ** 2
        times[starts] = edges

        cut = np.zeros((starts[-1], self._count), bool)
        if each_close:
            cut[starts[1:-1]] = self._is_close[edges[1:-1]]
        kinds = np.full(starts[-1], exponential)
        kinds[0] |= edges[0] == end
        wanted = set(self.wanted_in(e))
        stops = [step for step, day in zip(starts[1:].tolist(), edges[1:].tolist(), strict=True) if day in wanted]
        return Stretch(self._mesher.mesh(watch, e, spans[0].read_on, each_close), each_close, times, cut, kinds, stops)
