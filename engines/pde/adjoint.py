"""A price's slope in any small move of the vols, from one more sweep: the adjoint.

The weights with which a point reads the last slice are carried forward in time by the transposed steps. They
are the discounted density of the paths on which the note lives. A change δv in an underlying's local variance
then changes the price by the integral, over time and level, of that density times what δv adds to the pricing
equation: mostly δv/2 times gamma. So each move of the vols costs only a sum over a table.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engines.interface import Points
from engines.notes.schedule import Schedule
from engines.pde.basis import Basis, along_axes, sum_of_products
from engines.pde.parts import Expansion, Part, Record
from engines.pde.slices import Ridge
from engines.pde.splines import design, gauss_points
from engines.pde.stepper import totals_of
from engines.pde.sweep import begin, one_blas_thread
from engines.pde.timeline import over_steps
from engines.pde.variances import variances
from engines.pde.worst_forward import add_worst_forward, terms_of
from engines.valuation import GridGreeks
from scenarios.arrays import Floats
from scenarios.dynamics import Dynamics

# A move of one underlying's vols: its axis, a weight, and the dynamics to add and to subtract.
Move = tuple[int, float, Dynamics, Dynamics]

# The table's log levels, about the forward's, and its longest span in days.
_LEVELS, _LONGEST_SPAN = -0.3 + 0.5 * np.sinh(np.linspace(-2.6, 2.1, 300)), 7
# One strike's vega weighs gamma's wiggles, so it gets what finer mesh one to four axes can afford.
_RESOLUTION = (2.0, 1.5, 1.2, 1.0)


def vol_slopes(
    schedule: Schedule,
    dynamics: Dynamics,
    points: Points,
    focus: Floats,
    resolution: float,
    moves: Sequence[Move],
) -> Floats:
    """By (move, point): the weight times the difference in value that the move makes."""
    day, maturity = dynamics.day(points.date), dynamics.day(schedule.maturity)
    tape: list[Record] = []
    resolution *= _RESOLUTION[len(focus) - 1]
    top = int(points.states.max())
    slices, parts, controls = begin(
        schedule, dynamics, dynamics, (day,), focus, top, resolution, points.levels, tape
    )
    table, x = _Table(dynamics, day, maturity, np.log(focus)), np.log(points.levels)
    with one_blas_thread():
        ridges = next(slices).ridges
        shares = _shares(ridges, x, points, len(parts))
        densities = []
        for point, state, own in zip(x, points.states, shares, strict=True):
            weights = [
                *zip(parts, np.arange(len(parts)) <= state, strict=True),
                *zip(controls, -own, strict=True),
            ]
            densities.append(_densities(tape, _seeds(point, weights), table))
    stacked, found = np.array(densities), np.zeros((len(moves), len(x)))
    for slopes, (axis, weight, *sides) in zip(found, moves, strict=True):
        for sign, side in zip((weight, -weight), sides, strict=True):
            slopes += sign * np.tensordot(
                stacked[:, axis], variances(side, axis, table.days, table.levels[axis])
            )
            if shares.any():
                sums = GridGreeks(slopes, np.zeros(x.shape), np.zeros((0, *x.shape[1:] * 2)))
                add_worst_forward(terms_of(side, day, maturity), x, sign * shares.sum(axis=1), sums)
    return found


def _shares(ridges: Sequence[Ridge], x: Floats, points: Points, parts: int) -> Floats:
    """By (point, part): the share of the ridge's correction."""
    shares = np.zeros((len(x), parts))
    for ridge in ridges:
        for part, table, _ in ridge.controls:
            shares[:, part] = np.interp((x + ridge.drift).min(axis=1), *table) * (points.states >= part)
    return shares


def _seeds(x: Floats, weights: Sequence[tuple[Part, float]]) -> dict[Expansion, Floats]:
    """The weights on each part's last modes that read a weighted sum of the parts at log levels `x`."""
    seeds = {}
    for part, weight in weights:
        if weight and (last := part.expansion):
            values = [_modes_at(basis, level[None])[0] for basis, level in zip(last.bases, x, strict=True)]
            seeds[last] = sum_of_products(np.array([float(weight)]), values).astype(last.modes.dtype)
    return seeds


def _modes_at(basis: Basis, x: Floats) -> Floats:
    """By (derivative 0 to 2, point, mode)."""
    return design(basis.knots, x) @ basis.to_splines


class _Table:
    """The spans of days and the log levels on which a price's slope in local variance is gathered."""

    def __init__(self, dynamics: Dynamics, first: int, last: int, focus: Floats) -> None:
        self.dynamics, self.totals = dynamics, totals_of(dynamics)
        early = first + np.geomspace(1 / 64, 3 * _LONGEST_SPAN, 20)  # short-dated smiles change fast
        days = np.concatenate([[first], early, np.arange(early[-1], last, _LONGEST_SPAN)[1:]])
        self.days = np.append(days[days < last - 0.01], last)
        pairs = zip(dynamics.local_vols, focus, strict=True)
        self.levels = [(local.centre[0] if local else x) + _LEVELS for local, x in pairs]

    def overlaps(self, later: Floats, earlier: Floats) -> Floats:
        """By (span of the table, span given): the share of the first that lies in the second."""
        days = np.minimum(self.days[1:, None], later) - np.maximum(self.days[:-1, None], earlier)
        return np.maximum(days, 0.0) / np.diff(self.days)[:, None]

    def interpolation(self, axis: int, x: Floats) -> Floats:
        """By (point, level of the table): the weights of cubic interpolation (Keys 1981)."""
        at = np.clip(np.interp(x, self.levels[axis], np.arange(len(_LEVELS))), 1, len(_LEVELS) - 2)
        d = np.minimum(np.abs(at[:, None] - np.arange(len(_LEVELS))), 2.0)
        return np.where(d < 1, 1 + d * d * (1.5 * d - 2.5), 0.5 * (1 - d) * (2 - d) ** 2)


def _densities(tape: Sequence[Record], duals: dict[Expansion, Floats], table: _Table) -> Floats:
    """By (axis, span, level): the slope of the price in the variance there."""
    densities = np.zeros((len(table.levels), len(table.days) - 1, len(_LEVELS)))
    for record in reversed(tape):
        if (dual := duals.pop(record.expansion, None)) is None:
            continue
        stretch, history = record.stretch, np.empty((len(record.steps), 2, dual.size), dual.dtype)
        if record.history is None:
            record = replace(record, history=np.empty_like(history))
            steps = (record.steps, stretch.cut, stretch.exponential_steps, 0, len(record.steps))
            record.stepper.march(record.entered.copy(), *steps, record.history)
        record.stepper.march_forward(dual, record.steps, stretch.cut, stretch.exponential_steps, history)
        _gather(record, history, table, densities)
        for source, sign, lows in record.sources:
            triples = zip(record.targets, source.bases, lows, strict=True)
            back = sign * along_axes(
                [target.projection(basis, low).T for target, basis, low in triples], dual
            )
            duals[source] = duals.get(source, 0.0) + back
    return densities


def _gather(record: Record, duals: Floats, table: _Table, densities: Floats) -> None:
    """Add one stretch, from the solution and its adjoint at each of its times."""
    times, bases, dynamics = record.stretch.times, record.expansion.bases, table.dynamics
    assert record.history is not None
    # By the trapezoidal rule each end of a step stands for half of it. With no cut between, two ends are one.
    edges = np.interp(np.arange(0, len(times) - 0.9, 0.5), np.arange(len(times)), times)
    values, duals = (
        history.reshape(-1, *record.expansion.modes.shape) for history in (record.history, duals)
    )
    if not record.stretch.each_close:
        kept = np.append(np.arange(0, len(values), 2), -1)
        edges, values, duals = np.concatenate([times[:1], edges[1::2], times[-1:]]), values[kept], duals[kept]
    nodes, count = len(values), len(bases)
    covariance = over_steps(table.totals, edges)[:, count:-1].reshape(nodes, count, count)
    deviation = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2) + 1e-300)
    quanto = np.sqrt(-np.diff(edges) / dynamics.days_in_year)[:, None] * dynamics.quanto

    sampled = [_sampled(*pair) for pair in zip(bases, table.levels, strict=True)]
    deviations = [np.sqrt(variances(dynamics, i, edges, x) + 1e-30) for i, (x, _, _) in enumerate(sampled)]
    crossed = [np.zeros_like(values) for _ in range(count * (count > 1))]  # Σj ρij·σj·∂j of the solution
    for j, (_, measure, modes) in enumerate(sampled if count > 1 else ()):
        slopes = _along((modes[0].T * (measure * deviations[j])[:, None]) @ modes[1], values, j)
        for i in set(range(count)) - {j}:
            correlation = covariance[:, i, j] / (deviation[:, i] * deviation[:, j])
            crossed[i] += correlation.astype(values.dtype).reshape(-1, *[1] * count) * slopes

    spans = table.overlaps(edges[:-1], edges[1:])
    for i, (x, measure, modes) in enumerate(sampled):
        pairs = _Pairs(duals, values, i)
        slope = pairs.at(modes[0], modes[1])
        density = (pairs.at(modes[0], modes[2]) - slope + quanto[:, i, None] * slope / deviations[i]) / 2
        if crossed:
            density += _Pairs(duals, crossed[i], i).at(modes[0], modes[1]) / (2 * deviations[i])
        densities[i] += spans @ (density * measure) @ table.interpolation(i, x)
        if record.shifts:  # a moved barrier goes down with the vol, and saves the paths that flow through it
            barrier = bases[i].knots[:1]
            steep, middle = _modes_at(bases[i], barrier)[1], barrier + record.shifts[i] / 2
            flow = record.shifts[i] / 4 * bases[i].weight(barrier) * pairs.at(steep, steep)
            densities[i] += spans @ flow @ table.interpolation(i, middle)


def _sampled(basis: Basis, levels: Floats) -> tuple[Floats, Floats, Floats]:
    """A basis's quadrature: the points, what each counts for in its inner product, and the modes there.

    It is as fine as the table's `levels`, since a move of one strike's vols bends local vol sharply.
    """
    inside = (levels > basis.knots[0]) & (levels < basis.knots[-1])
    x, lengths = gauss_points(np.union1d(basis.knots, levels[inside & (np.arange(len(levels)) % 6 == 0)]))
    return x, lengths * basis.weight(x), _modes_at(basis, x)


def _along(matrices: Floats, values: Floats, axis: int) -> Floats:
    """Each node's matrix, applied along an axis of that node's values."""
    nodes, size = len(values), values.shape[axis + 1]
    matrices = matrices.astype(values.dtype)
    if axis == values.ndim - 2:
        return (values.reshape(nodes, -1, size) @ matrices.transpose(0, 2, 1)).reshape(values.shape)
    blocks = values.reshape(nodes, math.prod(values.shape[1 : axis + 1]), size, -1)
    return (matrices[:, None] @ blocks).reshape(values.shape)


class _Pairs:
    """The product of an adjoint and a solution at each node, integrated over every axis but one."""

    def __init__(self, duals: Floats, values: Floats, axis: int) -> None:
        self._duals, self._values = duals, values
        if duals.ndim > 2:
            first, second = (
                np.moveaxis(a, axis + 1, 1).reshape(len(a), a.shape[axis + 1], -1) for a in (duals, values)
            )
            self._products = (first @ second.transpose(0, 2, 1)).astype(float)

    def at(self, of_dual: Floats, of_value: Floats) -> Floats:
        """By (node, point), given by (point, mode) the derivative of each that is wanted."""
        if self._duals.ndim == 2:
            return (self._duals @ of_dual.T) * (self._values @ of_value.T)
        return np.einsum("kqm,qm->kq", of_dual @ self._products, of_value)
