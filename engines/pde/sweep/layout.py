"""The plan of a sweep: for each part and interval, runs of time steps with their mesh and kind of barrier.

Time is in days from the start of the dynamics. A *part* is the knocked-in value, or what one more intact
watch adds to it. An *interval* is the time between two fixings. Days *near* a wanted day, or near a jump at a
barrier, are taken close by close. The others take long steps on a moved barrier.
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
from engines.notes.schedule import Schedule
from engines.pde.mesh.mesh import Mesher
from engines.pde.space.variances import running_variance
from engines.pde.steppers.timeline import Timeline, step_times
from engines.pde.sweep.effort import Effort
from engines.pde.sweep.slabs import HOURS, Slabs, large_drops, steady_pieces
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Bools, Floats, Ints

# What `resolution = 1` means on one to four axes: small grids can afford more, and four are held to 3 bp.
_RESOLUTION = (1.5, 1.3, 1.0, 0.8)

# Days taken close by close: after a wanted day, before a jump at the barrier, and at the end of a watch.
_AFTER_WANTED, _BEFORE_JUMP, _LAST_OF_WATCH = 14, 8, 130
# A strike within this many daily moves of a barrier counts as a jump at it.
_BESIDE_BARRIER = 6.0
_WAVES_A_CLOSE = 2  # steps at the least, and as many as ADI would take


@dataclass(frozen=True, eq=False)
class Stretch:
    """Steps back in time on one mesh."""

    knots: tuple[Floats, ...]
    slab: tuple[float, float]  # the days over which the bases take their local vol
    each_close: bool  # the part is cut at each close, rather than held at zero on a barrier
    times: Floats  # falling; one more than the steps
    cut: Bools  # (step, axis); the first step's cut is made on entering the mesh
    exponential_steps: int  # how many of the first steps are exponential
    stops: list[int]  # the numbers of steps after which the day is a wanted one
    waves: Timeline | None = None  # the fewer steps of a `WaveStepper`, if one can take it


class _Span(NamedTuple):
    later: int
    earlier: int
    next_stop: int  # the next wanted day going back, or the interval's start
    read_on: int  # the wanted day that the mesh is made for
    near: bool
    piece: int = 0  # counts the days passed on which a stretch must end


class Layout:
    """The stretches of each part in each interval, for a sweep that is read on the `wanted` days."""

    def __init__(
        self,
        schedule: Schedule,
        dynamics: Dynamics,
        wanted: tuple[int, ...],
        focus: tuple[float, ...] | None,
        resolution: float,
    ) -> None:
        self.wanted, self._payoff, self._count = wanted, schedule.payoff, len(schedule.underlyings)
        self.days = [dynamics.day(date) for date in schedule.dates]
        self.first = bisect_right(self.days, wanted[0])  # the first fixing still to come
        start = np.datetime64(dynamics.start, "D")
        self.closes: list[Ints] = [(days - start).astype(int) for days in schedule.closes]
        self.is_close = np.zeros((self.days[-1] + 1, self._count), bool)
        for i, closes in enumerate(self.closes):
            self.is_close[closes[closes > 0], i] = True
        self._dynamics = dynamics
        self.is_ex_date = large_drops(dynamics)
        ex_dates = np.flatnonzero(self.is_ex_date.any(axis=1)).tolist()
        self.paired = dynamics.has_smile or bool(ex_dates)  # stretches may be short, yet need extrapolating
        self._daily: dict[Watch, Floats] = {}
        self._stretches: dict[tuple[Watch | None, int, bool], list[Stretch]] = {}

        period = min((b - a).days for a, b in pairwise((schedule.strike_date, *schedule.observation_dates)))
        resolution *= _RESOLUTION[self._count - 1]
        self.mesher = Mesher(
            schedule.payoff, self.days, self.closes, period, dynamics, wanted, focus, resolution
        )
        drift = dynamics.drift - self.jumps(dynamics)
        self.effort = Effort(self.days, wanted, period, dynamics, drift, self.mesher.correlations, resolution)
        self.slabs = Slabs(dynamics, wanted[0], self.days, ex_dates, self.effort.is_banded)
        self._breaks = {*ex_dates, *self.slabs.edges}

    def jumps(self, dynamics: Dynamics) -> Floats | float:
        """By (day, underlying): the running total of the dividends that are taken between stretches."""
        if not self.paired:
            return 0.0
        return np.cumsum(np.diff(dynamics.drops, axis=0, prepend=0.0) * self.is_ex_date, axis=0)

    def wanted_in(self, e: int) -> tuple[int, ...]:
        """The wanted days of the interval that ends at fixing `e`."""
        start = self.days[e - 1] if e else 0
        return self.wanted[bisect_left(self.wanted, start) : bisect_left(self.wanted, self.days[e])]

    def without(self, days: set[int]) -> "Layout":
        """The same meshes and effort, with no stop on those wanted days, which must lie inside stretches."""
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

    def _spans(self, watch: Watch | None, e: int) -> Iterator[_Span]:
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
        """The days after `earlier`, up to `later`, that must be the last of a stretch."""
        breaks = {day for day in self._breaks if earlier < day <= later}
        if moved and not moved.continuous and self._dynamics.has_smile:
            for days in pairwise(sorted({earlier, later, *breaks})):
                breaks.update(steady_pieces(self._daily_variance(moved), wanted, *days))
        return breaks

    def _daily_variance(self, watch: Watch) -> Floats:
        """By (day, underlying): the variance at a watch's level, from that day to the next."""
        if watch not in self._daily:
            totals = [running_variance(self._dynamics, i, math.log(watch.level)) for i in range(self._count)]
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
        unsteady = not self._dynamics.has_smile and (daily.max(axis=0) > 1.2 * daily.min(axis=0)).any()
        if self.days[watch.until] - wanted <= _LAST_OF_WATCH or unsteady:
            return none
        room = math.log(self._payoff.fixings[e].strike / watch.level)
        jumps = later == self.days[e] and (
            e == watch.until or room < _BESIDE_BARRIER * daily[-7:].max() ** 0.5
        )
        top = self._calm_day(later - _BEFORE_JUMP) if jumps else later
        bottom = self._calm_day(wanted + _AFTER_WANTED) if wanted + _AFTER_WANTED > stop else stop
        return (top, bottom) if top - bottom >= 7 and bottom >= stop else none

    def _calm_day(self, day: int) -> int:
        """The day within three of `day` with the most closes around it, where the two barriers agree best."""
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
        timeline, waves = Timeline(times, cut, stops), None
        absorbs = watch and not (each_close or smooth)
        if not absorbs and (halvings := self.effort.halvings(watch, e, next_stop, smooth)):
            waves = timeline.halved(end, halvings, np.maximum(least, _WAVES_A_CLOSE))
        if self.effort.is_banded:
            timeline = timeline.graded(HOURS[2] if self.slabs.is_sharp else 1.0)
        elif each_close and self._dynamics.has_smile:
            timeline = timeline.graded(1.0)
        first, last, steps_a_day = self.slabs.before(later)
        times, cut, stops = timeline.with_at_least(steps_a_day * (times[0] - times[-1]))
        knots = self.mesher.mesh(
            watch, e, read_on, near and watch is not None, self.slabs.turns_in(first, last)
        )
        fresh = later == end or bool(watch and self.is_ex_date[later].any())  # a jump or a kink, to be damped
        exponential_steps = len(times) if exponential else int(fresh)
        return Stretch(knots, (first, last), each_close, times, cut, exponential_steps, stops, waves)

    def _first_day(self, watch: Watch | None, e: int, whole: Stretch) -> Iterator[Stretch]:
        """The first day in ever shorter slabs, each on a finer mesh: gamma at the forward is made there.

        Single precision, on three axes and more, would lose in rounding what this gains.
        """
        times = HOURS[1] + (1 - HOURS[1]) * whole.times
        if len(times) < 5:
            times = np.geomspace(1.0, HOURS[1], 5)
        cut = np.zeros((len(times), self._count), bool)
        yield replace(
            whole,
            slab=HOURS[1::-1],
            times=times,
            cut=cut,
            stops=[],
            exponential_steps=len(times) if whole.exponential_steps > 1 else whole.exponential_steps,
        )
        for later, earlier in pairwise(HOURS[1:]):
            knots = self.mesher.mesh(watch, e, 0, bool(watch and not watch.continuous), (earlier, later))
            times = np.linspace(math.sqrt(later), math.sqrt(earlier), 5) ** 2
            yield Stretch(knots, (earlier, later), whole.each_close, times, cut, 4, [] if earlier else [4])
