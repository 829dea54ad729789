"""The *controls*: the worst-of forward, swept on each part's meshes as a control variate for its ridge."""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engines.notes.payoff import Payment
from engines.pde.slices.slices import Control, Ridge, TensorSpline
from engines.pde.slices.worst_forward import terms_of
from engines.pde.space.intervals import split_evenly
from engines.pde.sweep.fixings import projected_payment
from engines.pde.sweep.layout import Layout
from engines.pde.sweep.parts import Context, Expansion, Part, Source
from engines.pde.sweep.ridges import RidgePlan
from scenarios.support.arrays import Floats

_GROWTH = 1.6  # of the elements that are added to a mesh
# Above the last strike a control has a ridge and its part has none, so an error made there would be passed
# on to the part. From that strike to `_WELL_ABOVE` times it, elements are at most `_WIDEST` in log level.
_WELL_ABOVE, _WIDEST = 4.0, 0.2
# The days on which a control is taken may be this far apart: as a share of the time to maturity, over which
# the ridge widens; as one of the time to the next fixing, where finer meshes heal its error; and in days.
_TO_MATURITY, _TO_FIXING, _MOST_APART = 0.04, 0.5, 8


class _Taken(NamedTuple):
    """The controls' splines, by part, on a day on which their sweep stops."""

    day: int
    splines: dict[int, TensorSpline]


class Controls:
    """The worst-of forward, carried back beside the parts that need it.

    Among many wanted days it is taken on a few. In between, its splines and the closed form's terms are both
    interpolated, so that a dividend or a change of vol moves the two alike.
    """

    def __init__(self, plan: RidgePlan, read_at: Floats | None, context: Context) -> None:
        dynamics, layout = context.dynamics, context.layout
        self._plan, self._layout, self._watches = plan, layout, plan.watches
        self._terms = functools.lru_cache(4)(lambda day: terms_of(dynamics, day, layout.days[-1]))
        self.parts = [Part(None, context) for _ in plan.watches]
        self._shares = [plan.needed(part, read_at) for part in range(len(plan.watches))]
        # By part: the earliest day that needs its control, at which the control's sweep can end.
        self._earliest = [min(shares, default=math.inf) for shares in self._shares]
        for watch, earliest in zip(self._watches, self._earliest, strict=True):
            if watch and earliest < math.inf and watch.until < len(layout.days) - 1:
                # A lizard's part starts from the knocked-in value, ridge and all, and so does its control.
                self._earliest[0] = min(self._earliest[0], layout.days[watch.until] - 1)

    def carry_back(self, e: int) -> Iterator[tuple[Ridge, ...]]:
        """Step through the interval that ends at fixing `e`, and yield the correction on each wanted day."""
        days, knocked_in = self._layout.wanted_in(e), self.parts[0].expansion
        parts = [
            part
            for part, watch in enumerate(self._watches)
            if self._earliest[part] < self._layout.days[e] and (watch is None or e <= watch.until)
        ]
        if not parts:
            yield from [()] * len(days)
            return
        layout = self._layout.without(self._passed_over(e))
        streams = {part: self._stream(part, e, knocked_in, layout) for part in parts}
        to_take = list(layout.wanted_in(e))
        later = earlier = _Taken(self._layout.days[e], {})
        for day in reversed(days):
            if day < earlier.day:
                splines = {part: next(streams[part]) for part in parts if self._earliest[part] <= day}
                later, earlier = earlier, _Taken(to_take.pop(), splines)
            yield self._between(later, earlier, day)
        for part, stream in streams.items():
            if self._earliest[part] < (self._layout.days[e - 1] if e else 0):
                next(stream, None)  # on to the interval's start

    def _passed_over(self, e: int) -> set[int]:
        """An interval's wanted days on which controls are interpolated: never a mesh's first or last."""
        layout, days = self._layout, self._layout.wanted_in(e)
        ends, passed, taken = set[int](), set[int](), layout.days[e]
        for watch in self._watches if len(days) > 2 else ():
            for stretch in layout.stretches(watch, e) if watch is None or e <= watch.until else ():
                ends.update(stretch.wanted[:1] + stretch.wanted[-1:])
        for day, following in zip(days[:0:-1], days[-2::-1], strict=True):
            to_maturity, to_fixing = layout.days[-1] - taken, layout.days[e] - taken
            apart = min(_TO_MATURITY * to_maturity, _TO_FIXING * to_fixing, _MOST_APART)
            # Steps of few lengths, each twice another, share their matrices.
            if ends and day not in ends and taken - following <= 2 ** int(math.log2(max(apart, 1))):
                passed.add(day)
            else:
                taken = day
        return passed

    def _between(self, later: _Taken, earlier: _Taken, day: int) -> tuple[Ridge, ...]:
        """The correction on a day, interpolated between two on which the controls were taken."""
        if not (parts := [part for part in earlier.splines if day in self._shares[part]]):
            return ()
        weight = (day - earlier.day) / (later.day - earlier.day)

        def blend(first: Floats, second: Floats) -> Floats:
            change = second - first
            return np.add(np.multiply(change, weight, out=change), first, out=change)

        terms = self._terms(earlier.day)
        if weight:
            terms = blend(terms, self._terms(later.day))
        controls = []
        for part in parts:
            spline = earlier.splines[part]
            if weight:
                blended = blend(spline.coefficients, later.splines[part].coefficients)
                spline = TensorSpline(spline.knots, blended)
            controls.append(Control(part, self._shares[part][day], spline))
        return (Ridge(self._plan.drift(day), (terms,), tuple(controls)),)

    def _stream(
        self, part: int, e: int, knocked_in: Expansion | None, layout: Layout
    ) -> Iterator[TensorSpline]:
        """A part's control on the wanted days before fixing `e`. At maturity it is the worst, capped."""
        control, watch = self.parts[part], self._watches[part]
        low, high = self._plan.ranges[part]
        low, high = low if watch else math.inf, min(high, math.log(2 * self._plan.cap))
        stretches = []
        for stretch in layout.stretches(watch, e, smooth=True):
            knots = (_refined(_extended(axis, low, high), self._plan.strike) for axis in stretch.knots)
            stretches.append(replace(stretch, knots=tuple(knots)))
        entry, cap = control.entry(stretches[0]), self._plan.cap
        if source := control.expansion or knocked_in:
            control.enter(entry, [Source(source, 1.0, entry.lows)])
        else:
            worst = Payment((0.0, cap), (0.0, cap), (1.0, 0.0))
            control.enter(entry, [], projected_payment(worst, entry.targets, entry.lows))
        return control.carry_back(stretches)


def _extended(knots: Floats, low: float, high: float) -> Floats:
    """A mesh carried on to these log levels: the forward knows no barrier, and goes on rising at the top."""

    def beyond(element: float, distance: float) -> Floats:
        count = math.ceil(math.log(1 + max(distance, 0.0) * (_GROWTH - 1) / element, _GROWTH))
        return np.cumsum(element * _GROWTH ** np.arange(1, count + 1))

    below = knots[0] - beyond(knots[1] - knots[0], knots[0] - low)[::-1]
    return np.concatenate([below, knots, knots[-1] + beyond(knots[-1] - knots[-2], high - knots[-1])])


def _refined(knots: Floats, strike: float) -> Floats:
    """A mesh with its wide elements above the strike split evenly."""
    is_above = (knots[1:] > math.log(strike)) & (knots[:-1] < math.log(_WELL_ABOVE * strike))
    return split_evenly(knots, np.where(is_above, np.ceil(np.diff(knots) / _WIDEST), 1))[0]
