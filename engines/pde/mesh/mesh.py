"""The meshes of a sweep. A part's mesh resolves the payments, the smile, and that part's barrier.

Unless they say otherwise, the constants are in standard deviations, as in `features`.
"""

import math
from bisect import bisect_left
from collections.abc import Hashable, Iterator
from itertools import chain

import numpy as np

from engines.notes.payoff import Watch
from engines.pde.mesh.features import GROWTH, LOWEST_LEVEL, READING_SPACING, SHARP, SHARP_GROWTH, Features
from engines.pde.mesh.knots import Feature, knots_from
from engines.pde.mesh.problem import Problem
from engines.pde.space.splines import DEGREE
from engines.pde.space.variances import running_variance
from scenarios.support.arrays import Floats

_MOVED_BARRIER_SPACING = 0.3
_CLOSE_SPACING, _CLOSE_GROWTH = 0.8, 0.32  # at a barrier that is taken close by close
_LAST_DAYS, _LAST_REACH, _CORNER_SPACING = 60, 3.0, 0.55  # of a watch, in days; and at its barrier then
_TOUCH_SPACING, _BESIDE_CORNER = 0.15, 0.2  # at a continuous barrier; and how near it a spot then stands
_BEFORE_EX_DATE = 45  # days

# With these a four-asset solve holds some 400 MB. Only a market far outside the usual asks for more.
_MOST_SPLINES_AN_AXIS, _MOST_NODES = 400, 5_000_000


class Mesher(Features):
    """Adds a barrier's features to the note's, and lays the knots. Each mesh is made once."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._resolution, self._warn_of_accuracy = problem.fineness, problem.warn_of_accuracy
        self._features: dict[tuple[int | None, int], list[list[Feature]]] = {}
        self._meshes: dict[Hashable, tuple[Floats, ...]] = {}

    def mesh(
        self, watch: Watch | None, e: int, read_on: int, each_close: bool, edges: tuple[float, ...]
    ) -> tuple[Floats, ...]:
        """The knots by axis of a watch's part, before fixing `e`, when it is next read on day `read_on`.

        They serve from the first of the `edges` to the last, between which local vol keeps its shapes.
        """
        if len(self._closes) == 1 and read_on == self._first:
            e = min(self._jumps)  # on one axis a second mesh costs more than the finer one does throughout
        reading = (e, read_on) if self._is_near(e, read_on) else (None, self._first)
        if reading not in self._features:
            self._features[reading] = [self._payoff_features(i, *reading) for i in range(len(self._closes))]
        key, slab = (watch, *reading, each_close, edges), (edges[0], edges[-1])
        if key not in self._meshes:
            axes = []
            for i, features in enumerate(self._features[reading]):
                low, more = self._barrier_features(i, watch, reading[1], each_close, slab)
                more += [*self._smile_features(i, edges), *self._dividend_features(i, watch, slab)]
                if watch:
                    more += self._drifting_features(i, math.log(watch.level), self._days[watch.until])
                    more += self._last_days_features(i, watch, reading[1])
                axes.append((np.fromiter(chain(*features, *more), float).reshape(-1, 4), low, self._top[i]))
            self._meshes[key] = self._within_limits(axes)
        return self._meshes[key]

    def _within_limits(self, axes: list[tuple[Floats, float, float]]) -> tuple[Floats, ...]:
        resolution = self._resolution
        while True:
            mesh = tuple(knots_from(features, low, high, resolution) for features, low, high in axes)
            sizes = [len(knots) + DEGREE - 1 for knots in mesh]
            if max(sizes) <= _MOST_SPLINES_AN_AXIS and math.prod(sizes) <= _MOST_NODES:
                break
            resolution *= 0.95
        if resolution < 0.75 * self._resolution:
            self._warn_of_accuracy("a mesh finer than its limit is needed")
        return mesh

    def _dividend_features(self, i: int, watch: Watch | None, slab: tuple[float, float]) -> Iterator[Feature]:
        """Knots where a barrier stands on the eve of an ex-date, if a day is read before that has spread."""
        if watch is None or not self._dynamics.drops[-1, i]:
            return
        barrier, drops, first = math.log(watch.level), self._dynamics.drops[:, i], int(slab[0])
        ex_dates = first + 1 + np.flatnonzero(np.diff(drops[first : self._days[watch.until] + 1]))
        for ex_date in ex_dates.tolist():
            read_on = self._wanted[bisect_left(self._wanted, ex_date) - 1]
            if ex_date - read_on <= _BEFORE_EX_DATE and read_on < slab[1]:
                deviation, _ = self._spread(i, read_on, ex_date, barrier)
                x = barrier + drops.item(read_on) - drops.item(ex_date)
                yield Feature(x - deviation, x + deviation, _CLOSE_SPACING * deviation, GROWTH)

    def _last_days_features(self, i: int, watch: Watch, read_on: int) -> Iterator[Feature]:
        """Knots for the jump at a barrier on its last day, when that is near. It is the largest of all."""
        barrier, until = math.log(watch.level), self._days[watch.until]
        deviation, drift = self._spread(i, read_on, until, barrier)
        spacing, is_last_days = deviation * self._tightness[i], until - read_on <= _LAST_DAYS
        if is_last_days or deviation < 1.5 * SHARP:
            high = barrier + max(-drift, 0.0) + _LAST_REACH * deviation
            yield Feature(barrier, high, READING_SPACING * spacing, SHARP_GROWTH)
        is_read = not self._focus or self._is_near(watch.until, read_on)
        # The corner of two continuous barriers is singular, the more so the closer the correlation. Knots
        # graded into it cost little on two axes, and on more are kept for a spot that stands there.
        spot_is_beside = self._focus and self._focus[i] < barrier + _BESIDE_CORNER * deviation
        is_graded = len(self._closes) == 2 or spot_is_beside
        if watch.continuous and len(self._closes) > 1 and (is_read or is_graded):
            finest = _TOUCH_SPACING * spacing * (self._tightness[i] ** 3 if is_graded else 1.0)
            yield Feature(barrier, barrier, finest, GROWTH)
        elif is_last_days:
            day = deviation / math.sqrt(until - read_on)
            finest = _CORNER_SPACING * day * self._tightness[i]
            yield Feature(barrier, barrier + finest, finest, _CLOSE_GROWTH)

    def _barrier_features(
        self, i: int, watch: Watch | None, since: int, each_close: bool, slab: tuple[float, float]
    ) -> tuple[float, list[Feature]]:
        """The lowest knot, and the knots beside the barrier."""
        if watch is None:
            return math.log(LOWEST_LEVEL), []
        barrier, until = math.log(watch.level), self._days[watch.until]
        if not each_close:
            deviation, _ = self._spread(i, max(until - self._period, since), until, barrier, least=0.2)
            spacing, growth = _MOVED_BARRIER_SPACING * deviation, GROWTH
            if not self._focus:
                spacing, growth = spacing * self._tightness[i], self._slow_growth[i]
            return barrier, [Feature(barrier, barrier, spacing, growth)]
        closes = self._closes[i]
        first, last = closes.searchsorted((slab[0], min(slab[1], until)), side="right")
        last = min(max(last, first + 5), closes.searchsorted(until, side="right"))  # at least a week
        # The first gap counts whole, though the slab may begin within it: paths dip in all of it.
        start = max(closes.item(first - 1), self._first) if first else self._first
        totals = running_variance(self._dynamics, i, barrier)[np.append(start, closes[first:last])]
        gaps = totals[1:] - totals[:-1]
        move = math.sqrt(max(gaps.min(), 0.1 * (totals[-1] - totals[0]) / len(gaps), 1e-8))
        tightness = math.sqrt(self._tightness[i])
        spot_is_beside = self._focus and since == self._first and self._focus[i] < barrier + 10 * move
        high = barrier + move * (4 if spot_is_beside else 1)
        # Few paths dip this far under the barrier and are back above it by the next close.
        lowest = barrier - 1.8 * max(math.sqrt(gaps.max()), move)
        return lowest, [Feature(barrier, high, _CLOSE_SPACING * move * tightness, _CLOSE_GROWTH * tightness)]
