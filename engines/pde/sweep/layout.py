"""The plan of a sweep: for each part and interval, runs of time steps with their mesh and kind of barrier.

Time is in days from the start of the dynamics. Days *near* a wanted day, or near a jump at a barrier, are
taken close by close. The others are *far*, and take long steps on a moved barrier.
"""

import copy
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from engines.notes.payoff import Watch
from engines.pde.mesh.mesh import Mesher
from engines.pde.mesh.problem import Problem
from engines.pde.space.variances import running_variance
from engines.pde.steppers.timeline import Timeline, step_times
from engines.pde.sweep.effort import Effort
from engines.pde.sweep.slabs import HOURS, Slabs, large_drops, steady_pieces
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats

# Days taken close by close: after a wanted day, before a jump at the barrier, and at the end of a watch.
_AFTER_WANTED, _BEFORE_JUMP, _LAST_OF_WATCH = 14, 8, 130
# A strike within this many daily moves of a barrier counts as a jump at it.
_BESIDE_BARRIER = 6.0
_LONG_STEPS_A_CLOSE = 2  # at the least; there are also no fewer than ADI would take


@dataclass(frozen=True, eq=False)
class Stretch:
    """A run of steps back in time on one mesh, with one treatment of the barrier."""

    knots: tuple[Floats, ...]
    slab: tuple[float, float]  # the days over which the bases take their local vol
    each_close: bool  # the part is cut at each close, rather than held at zero on a barrier
    timeline: Timeline  # a cut at its first time is made by the entry, and so is not marked
    long_steps: Timeline | None = None  # fewer steps, for a scheme that takes cross derivatives exactly

    @property
    def wanted(self) -> list[int]:
        """The days on which it stops to be read, latest first."""
        return self.timeline.times[self.timeline.stops].astype(int).tolist()


class _Span(NamedTuple):
    """Days that no step may run beyond. Neighbours that agree on the last three fields make a stretch."""

    later: int
    earlier: int
    next_stop: int  # the next wanted day going back, or the interval's start
    read_on: int  # the wanted day that the mesh is made for
    near: bool
    piece: int = 0  # counts the days passed on which a stretch must end


class Layout:
    """The stretches of each part in each interval."""

    def __init__(self, problem: Problem) -> None:
        self.wanted, self.days, self.closes = problem.wanted, problem.days, problem.closes
        self.payoff, self._count, dynamics = problem.schedule.payoff, len(self.closes), problem.dynamics
        self.first = bisect_right(self.days, self.wanted[0])  # the first fixing still to come
        self.is_close = np.zeros((self.days[-1] + 1, self._count), bool)
        for i, closes in enumerate(self.closes):
            self.is_close[closes[closes > 0], i] = True
        self.dynamics, self.is_ex_date = dynamics, large_drops(dynamics)
        ex_dates = np.flatnonzero(self.is_ex_date.any(axis=1)).tolist()
        # Slabs and ex-dates make short stretches, whose steps must come in pairs to be extrapolated.
        self.paired = dynamics.has_smile or bool(ex_dates)
        self._daily: dict[Watch, Floats] = {}
        self._stretches: dict[tuple[Watch | None, int, bool], list[Stretch]] = {}
        self._mesher = Mesher(problem)
        self.effort = Effort(problem, dynamics.drift - self.dividends(dynamics))
        self.slabs = Slabs(problem, ex_dates, self.effort.is_banded)
        self._breaks = {*ex_dates, *self.slabs.edges}

    def dividends(self, dynamics: Dynamics) -> Floats | float:
        """By (day, underlying): the running total of the dividends taken as jumps, between stretches."""
        if not self.paired:
            return 0.0
        return np.cumsum(np.diff(dynamics.drops, axis=0, prepend=0.0) * self.is_ex_date, axis=0)

    def wanted_in(self, e: int) -> tuple[int, ...]:
        """The wanted days of the interval that ends at fixing `e`."""
        start = self.days[e - 1] if e else 0
        return self.wanted[bisect_left(self.wanted, start) : bisect_left(self.wanted, self.days[e])]

    def without(self, days: set[int]) -> "Layout":
        """This layout with no stop on some wanted `days`. They must lie inside stretches, so meshes stay."""
        if not days:
            return self
        fewer = copy.copy(self)
        fewer.wanted, fewer._stretches = tuple(day for day in self.wanted if day not in days), {}
        return fewer

    def stretches(self, watch: Watch | None, e: int, smooth: bool = False) -> list[Stretch]:
        """A part's way through the interval that ends at fixing `e`, latest first.

        If `smooth` the meshes are the same, and the steps those of a function with no barrier and no calls.
        """
        key = (watch, e, smooth)
        if key not in self._stretches:
            runs = groupby(self._spans(watch, e), key=lambda span: (span.read_on, span.near, span.piece))
            stretches = [self._stretch(watch, e, list(spans), smooth) for _, spans in runs]
            by_hours = self.slabs.is_sharp and self._count <= 2 and not self.effort.is_banded
            if by_hours and stretches[-1].slab == (0, 1):
                stretches[-1:] = self._first_day(watch, e, stretches[-1])
            self._stretches[key] = stretches
        return self._stretches[key]

    def all_stretches(self) -> list[Stretch]:
        """Every part's stretches in every interval. Laying them out gives the warnings that a sweep would."""
        return [
            stretch
            for e in range(self.first, len(self.days))
            for watch in (None, *(watch for watch in self.payoff.watches if watch.until >= e))
            for stretch in self.stretches(watch, e)
        ]

    def _spans(self, watch: Watch | None, e: int) -> Iterator[_Span]:
        """The interval before fixing `e`, split at wanted days, at breaks, and where near days meet far."""
        end = self.days[e]
        start = max(self.days[e - 1], self.wanted[0]) if e else self.wanted[0]
        later, read_on, piece = end, end, 0
        for stop in sorted({start, *self.wanted_in(e)}, reverse=True):
            nearest = self.wanted[bisect_right(self.wanted, stop) - 1]
            # A mesh serves until the fixing's jumps have spread for three times as long.
            if end - nearest >= 3 * (end - read_on):
                read_on = nearest
            top, bottom = self._far_days(watch, e, nearest, stop, later)
            for high, low, near in ((later, top, True), (top, bottom, False), (bottom, stop, True)):
                if high <= low:
                    continue
                breaks = self._breaks_in(None if near else watch, nearest, low, high)
                turns = (day for day in self.slabs.turns if low < day < high)  # which end a step, at least
                for days in pairwise(sorted({high, low, *breaks, *turns}, reverse=True)):
                    piece += days[0] in breaks
                    yield _Span(*days, stop, read_on, near, piece)
            later = stop

    def _breaks_in(self, moved: Watch | None, wanted: int, earlier: int, later: int) -> set[int]:
        """The days in (earlier, later] on which a stretch must end. `moved` is a watch on a moved barrier."""
        breaks = {day for day in self._breaks if earlier < day <= later}
        if moved and not moved.continuous and self.dynamics.has_smile:
            for days in pairwise(sorted({earlier, later, *breaks})):
                breaks.update(steady_pieces(self._daily_variance(moved), wanted, *days))
        return breaks

    def _daily_variance(self, watch: Watch) -> Floats:
        """By (day, underlying): the variance at a watch's level, from that day to the next."""
        if watch not in self._daily:
            totals = [running_variance(self.dynamics, i, math.log(watch.level)) for i in range(self._count)]
            self._daily[watch] = np.diff(np.column_stack(totals), axis=0)
        return self._daily[watch]

    def _far_days(self, watch: Watch | None, e: int, wanted: int, stop: int, later: int) -> tuple[int, int]:
        """The last and the first of the days from `stop` to `later` that can take long steps."""
        none, every = (stop, stop), (later, stop)
        if watch and watch.continuous:
            return every
        if self._count == 1 or later - wanted <= 2 * _AFTER_WANTED:
            return none
        if watch is None:
            return every
        # The moved barrier needs a value that is smooth over many closes, and a vol that is steady.
        # Under a smile it never is, and the days are cut into steady pieces instead.
        daily = self._daily_variance(watch)[stop:later]
        unsteady = not self.dynamics.has_smile and (daily.max(axis=0) > 1.2 * daily.min(axis=0)).any()
        if self.days[watch.until] - wanted <= _LAST_OF_WATCH or unsteady:
            return none
        room = math.log(self.payoff.fixings[e].strike / watch.level)
        is_beside = room < _BESIDE_BARRIER * daily[-7:].max() ** 0.5
        jumps = later == self.days[e] and (e == watch.until or is_beside)
        top = self._calm_day(later - _BEFORE_JUMP) if jumps else later
        bottom = self._calm_day(wanted + _AFTER_WANTED) if wanted + _AFTER_WANTED > stop else stop
        return (top, bottom) if top - bottom >= 7 and bottom >= stop else none

    def _calm_day(self, day: int) -> int:
        """The day within three of `day` with the most closes around it, where a moved barrier is truest."""
        first = max(day - 5, 0)
        all_closed = self.is_close[first : first + 11].all(axis=1)
        return first + 2 + int(np.convolve(all_closed, (1, 2, 8, 2, 1), "valid").argmax())

    def _stretch(self, watch: Watch | None, e: int, spans: list[_Span], smooth: bool) -> Stretch:
        end, (later, _, next_stop, read_on, near, _) = self.days[e], spans[0]
        wanted = set(self.wanted_in(e))
        each_close = near and watch is not None and not smooth
        exponential = self.effort.is_exponential(near)
        steps = self.effort.steps(watch, e, next_stop, spans[-1].next_stop, near, smooth)
        least = self.effort.steps_a_close(watch) if watch and each_close else np.empty(0, int)
        days = np.array([span[:3] for span in spans])
        times, cut, span_ends = step_times(end, days, self.is_close, steps, least, self.paired)
        stops = [step for step, span in zip(span_ends.tolist(), spans, strict=True) if span.earlier in wanted]
        timeline, long_steps = Timeline(times, cut, stops), None
        absorbs = watch and not (each_close or smooth)
        if not absorbs and (halvings := self.effort.halvings(watch, e, next_stop, smooth)):
            long_steps = timeline.halved(end, halvings, np.maximum(least, _LONG_STEPS_A_CLOSE))
        if self.effort.is_banded:
            timeline = timeline.graded(HOURS[2] if self.slabs.is_sharp else 1.0)
        elif each_close and self.dynamics.has_smile:
            timeline = timeline.graded(1.0)
        first, last, steps_a_day = self.slabs.before(later)
        times, cut, stops, *_ = timeline.with_at_least(steps_a_day * (times[0] - times[-1]))
        fresh = later == end or bool(watch and self.is_ex_date[later].any())  # a jump or a kink, to be damped
        extrapolated_from = math.inf if each_close else 2 if self.paired else 4
        timeline = Timeline(times, cut, stops, len(times) if exponential else int(fresh), extrapolated_from)
        turns = self.slabs.turns_in(first, last)
        knots = self._mesher.mesh(watch, e, read_on, near and watch is not None, turns)
        return Stretch(knots, (first, last), each_close, timeline, long_steps)

    def _first_day(self, watch: Watch | None, e: int, whole: Stretch) -> Iterator[Stretch]:
        """The first day in ever shorter slabs, each on a finer mesh: gamma at the forward is made there.

        Single precision, on three axes and more, would lose in rounding what this gains.
        """
        times, _, _, exponential, extrapolated_from = whole.timeline
        times = HOURS[1] + (1 - HOURS[1]) * times if len(times) >= 5 else np.geomspace(1.0, HOURS[1], 5)
        no_cuts = np.zeros((len(times), self._count), bool)
        exponential = len(times) if exponential > 1 else exponential
        timeline = Timeline(times, no_cuts, [], exponential, extrapolated_from)
        yield replace(whole, slab=(HOURS[1], HOURS[0]), timeline=timeline)
        for later, earlier in pairwise(HOURS[1:]):
            knots = self._mesher.mesh(watch, e, 0, bool(watch and not watch.continuous), (earlier, later))
            times = np.linspace(math.sqrt(later), math.sqrt(earlier), 5) ** 2
            timeline = Timeline(times, no_cuts[:5], [] if earlier else [4], 4, extrapolated_from)
            yield Stretch(knots, (earlier, later), whole.each_close, timeline)
