"""A note's value at every level on one date, and how it is read at points and on grids."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import starmap
from typing import ClassVar, NamedTuple

import numpy as np

from engines.notes.lifecycle import fix, worst_of
from engines.notes.schedule import Schedule
from engines.pde.slices.interpolation import add_at_points
from engines.pde.slices.point_loops import shares_at, to_levels
from engines.pde.slices.worst_forward import add_worst_forward
from engines.pde.space.basis import along_axes
from engines.pde.space.splines import DEGREE, ORDER, design
from engines.valuation import GridGreeks
from scenarios.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class TensorSpline:
    """A tensor product of B-splines in the natural log of each level. It is flat beyond its end knots."""

    degree: ClassVar[int] = DEGREE

    knots: tuple[Floats, ...]
    coefficients: Floats

    @classmethod
    def zero(cls, count: int) -> "TensorSpline":
        """The part of a watch that no longer matters."""
        return cls((np.array([0.0, 1.0]),) * count, np.zeros((ORDER,) * count, np.float32))


class Control(NamedTuple):
    """The worst-of forward as it was swept on one part's meshes.

    `shares` has two rows: log levels of the worst forward, and the share of its error that the part makes.
    """

    part: int
    shares: Floats
    spline: TensorSpline


class Ridge(NamedTuple):
    """The correction where underlyings tie for worst: shares of the exact worst-of forward less the swept."""

    drift: Floats  # by underlying, from a log level to its forward
    terms: tuple[Floats, ...]  # from `worst_forward.terms_of`, whose values add up
    controls: tuple[Control, ...]


@dataclass(frozen=True, eq=False)
class Slice:
    """The value of the payments after `date`. In state s it is the sum of parts 0 to s; maturity has none."""

    date: dt.date
    parts: tuple[TensorSpline, ...]
    ridges: tuple[Ridge, ...] = ()

    def mapped(self, change: Callable[[Floats], Floats]) -> "Slice":
        """The slice with a function applied to the coefficients of each of its splines."""

        def changed(spline: TensorSpline) -> TensorSpline:
            return TensorSpline(spline.knots, change(spline.coefficients))

        ridges = (
            ridge._replace(controls=tuple(c._replace(spline=changed(c.spline)) for c in ridge.controls))
            for ridge in self.ridges
        )
        return Slice(self.date, tuple(map(changed, self.parts)), tuple(ridges))


def difference(up: Slice, down: Slice, weight: float) -> Slice:
    """A bumped Greek at every level: `weight × (up - down)`, of two sweeps on the same meshes."""

    def less(first: TensorSpline, second: TensorSpline) -> TensorSpline:
        return TensorSpline(first.knots, weight * (first.coefficients - second.coefficients))

    parts = tuple(starmap(less, zip(up.parts, down.parts, strict=True)))
    if _shares(up) != _shares(down):  # of notes that pay different amounts
        return Slice(up.date, parts, (*_scaled(up, weight), *_scaled(down, -weight)))
    ridges = []
    for first, second in zip(up.ridges, down.ridges, strict=True):
        pairs = zip(first.controls, second.controls, strict=True)
        controls = tuple(a._replace(spline=less(a.spline, b.spline)) for a, b in pairs)
        terms = _times(first.terms, weight) + _times(second.terms, -weight)
        ridges.append(Ridge(first.drift, terms, controls))
    return Slice(up.date, parts, tuple(ridges))


def _shares(slice_: Slice) -> list[list[tuple[int, bytes]]]:
    return [[(c.part, c.shares.tobytes()) for c in ridge.controls] for ridge in slice_.ridges]


def _times(terms: tuple[Floats, ...], weight: float) -> tuple[Floats, ...]:
    return tuple(np.append(weight * row[0], row[1:]) for row in terms)


def _scaled(slice_: Slice, weight: float) -> Iterator[Ridge]:
    for ridge in replace(slice_, parts=()).mapped(lambda coefficients: weight * coefficients).ridges:
        yield ridge._replace(terms=_times(ridge.terms, weight))


def read_points(
    slice_: Slice,
    schedule: Schedule,
    levels: Floats,
    states: Ints,
    *,
    gamma: bool | int = True,
    payments: bool = True,
    closed: bool = False,
) -> GridGreeks:
    """The value had the day closed at `levels`, by (point, underlying), from `states` before that close.

    `gamma` is for all the points, none, or that many of the first. A bumped Greek is read without the
    day's `payments`. If `closed`, the states are those after the close, and the value is what is fixed later.
    """
    levels = np.ascontiguousarray(levels, float)
    points, count = levels.shape
    paid: Floats | float = 0.0
    if not closed:
        states, paid = _close(slice_, schedule, worst_of(levels), states)
    sums, x = _zeros(points, count, points if gamma is True else int(gamma)), np.log(levels)

    def add(spline: TensorSpline, weights: Floats | Bools) -> None:
        add_at_points(spline.knots, spline.coefficients, x, weights, sums)

    for index, part in enumerate(slice_.parts):
        add(part, states >= index)
    _add_ridges(slice_, x, states, add, sums)
    return _in_levels(sums, levels, paid if payments else None)


def read_grid(
    slice_: Slice,
    schedule: Schedule,
    axes: Sequence[Floats],
    state: int,
    *,
    payments: bool = True,
    greeks: bool = True,
) -> GridGreeks:
    """The value on every combination of the levels in `axes`: the figures of `read_points`, much faster.

    Without `greeks`, only the price is of use.
    """
    count = len(axes)
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).astype(float)
    levels, shape = grid.reshape(-1, count), grid.shape[:-1]
    states, paid = _close(slice_, schedule, worst_of(levels), np.full(len(levels), state))
    sums = _zeros(len(levels), count, len(levels) * greeks)

    def add(spline: TensorSpline, weights: Floats | Bools) -> None:
        designs = [design(knots, np.log(axis)) for knots, axis in zip(spline.knots, axes, strict=True)]
        coefficients = spline.coefficients.astype(float)

        def derivative(*along: int) -> Floats:
            matrices = [by_order[along.count(i)] for i, by_order in enumerate(designs)]
            return weights * along_axes(matrices, coefficients).ravel()

        sums.price[:] += derivative()
        for i in range(count * greeks):
            sums.delta[:, i] += derivative(i)
            for j in range(i + 1):
                sums.gamma[:, i, j] += derivative(i, j)
                sums.gamma[:, j, i] = sums.gamma[:, i, j]

    for index, part in enumerate(slice_.parts[: state + 1]):
        add(part, states >= index)
    _add_ridges(slice_, np.log(levels), states, add, sums)
    _in_levels(sums, levels, paid if payments else None)
    gamma = sums.gamma.reshape(*shape, count, count) if greeks else sums.gamma
    return GridGreeks(sums.price.reshape(shape), sums.delta.reshape(grid.shape), gamma)


def _add_ridges(
    slice_: Slice,
    x: Floats,
    states: Ints,
    add: Callable[[TensorSpline, Floats], None],
    sums: GridGreeks,
) -> None:
    """Correct `sums` at log levels `x`. The slope of a share is left out: it multiplies a small error."""
    for ridge in slice_.ridges:
        shares, drift = [], tuple(ridge.drift.tolist())
        for part, table, spline in ridge.controls:
            if (share := shares_at(np.array(table, float), x, drift, states >= part)).any():
                add(spline, -share)
                shares.append(share)
        if len(shares) > 1:  # an untouched note's two parts cancel, far from its barrier
            total = np.sum(shares, axis=0)
            shares = [np.where(np.abs(total) < 1e-6, 0.0, total)]
        for terms in ridge.terms if shares else ():
            add_worst_forward(terms, x, shares[0], sums)


def _zeros(points: int, count: int, with_gamma: int) -> GridGreeks:
    return GridGreeks(np.zeros(points), np.zeros((points, count)), np.zeros((with_gamma, count, count)))


def _close(slice_: Slice, schedule: Schedule, worst: Floats, states: Ints) -> tuple[Ints, Floats | float]:
    """The states after the day's close, which are -1 where it ends the note, and what the day pays."""
    states = np.minimum(states, schedule.payoff.state_at(worst))
    if slice_.parts and states.size and states.max() >= len(slice_.parts):
        raise ValueError(f"the sweep left out state {states.max()}")
    fixing = schedule.fixing_on(slice_.date)
    if fixing is None:
        return states, 0.0
    paid, ends = fix(fixing, worst, states)
    return np.where(ends, -1, states), paid


def _in_levels(sums: GridGreeks, levels: Floats, paid: Floats | float | None) -> GridGreeks:
    """From derivatives in log level to derivatives in level, in place, with the day's payment added."""
    price = sums.price
    to_levels(levels, sums.delta, sums.gamma)
    if paid is not None:
        np.maximum(price, 0.0, out=price)  # a spline can dip below a value of nearly nothing
        price += paid
    return sums
