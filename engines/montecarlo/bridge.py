"""The law of the log levels as a Brownian bridge, with one direction taken out to be integrated exactly.

A path is `mean + noise + z × shift`. The *direction* z is a standard normal, and the noise is independent of
it. The shift is positive for every underlying on every day, so each event of a note is "z is above some
number". Days count from the first. Each is drawn given two others, `left` and `right`: first the knots
(knots.py), from Sobol points, then any other day that a barrier makes it worth looking at, by halving.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats, Ints

# Independent variance added to each day, relative and absolute, so that singular covariances factorise.
_JITTER, _LEAST_VARIANCE = 1e-10, 1e-16
_OVERSHOOT = 0.5826  # of a day's standard deviation (Broadie, Glasserman and Kou 1997)


class Bridge(NamedTuple):
    """The tables from which paths are drawn, day by day.

    On day t, `noise[t] = noise[left] + gain[t] @ (noise[right] - noise[left]) + root[t] @ normals`.
    """

    knots: Ints  # rising, from day 0 to the last
    order: Ints  # (knot after day 0, 3): its day, left and right, in the order of drawing
    direction: Floats  # (knot after day 0, underlying): the unit vector of the knots' normals that is z
    gain: Floats  # (day, underlying, underlying)
    root: Floats  # (day, underlying, underlying), lower triangular
    daily_root: Floats  # (day, underlying, underlying): the Cholesky root of one day's covariance
    mean: Floats  # (day, underlying), since day 0
    drops: Floats  # (day, underlying): a dated dividend's part of that day's mean move, all at the close
    shift: Floats  # (day, underlying): the log move for a z of 1
    variance: Floats  # (day, underlying), since day 0
    bend: Floats  # (day, underlying, 2): how far the mean and the shift leave the chord from left to right
    leeway: Floats  # (day, underlying): how much further off a barrier seems there if only closes count


def bridge_of(
    dynamics: Dynamics,
    start: int,
    knots: Ints,
    *,
    end: Floats | None = None,
    lead: Sequence[int] = (),
    flat: bool = False,
) -> Bridge:
    """The bridge over the days after row `start` of the dynamics.

    `end` pins the log move to the last knot. The knots in `lead`, latest first, are drawn straight after it.
    A `flat` shift smooths the first days more, and the later ones less.
    """
    last = int(knots[-1])
    days = slice(start, start + last + 1)
    daily = np.diff(dynamics.covariance[days], axis=0, prepend=0.0)
    daily += np.eye(daily.shape[1]) * (_JITTER * daily + _LEAST_VARIANCE)
    daily[0] = 0.0
    total = np.cumsum(daily, axis=0)
    variance = np.diagonal(total, axis1=1, axis2=2).copy()
    order, generations = _knot_order(knots, lead), _generations(knots)
    gain, root = _conditionals(total, np.concatenate([order[1:], *generations]))

    mean = dynamics.drift[days] - dynamics.drift[start]
    spread = variance.copy()
    if end is None:
        root[last] = _cholesky(total[last:])[0]
    else:
        mean += total @ np.linalg.solve(total[last], end - mean[last])
        mean[last] = end
        spread *= 1 - variance / variance[last]
    # In proportion to each day's standard deviation, the shift smooths tomorrow as much as maturity.
    shape = np.sqrt(spread) * _loadings(total[last])
    if flat:
        shape[1:] /= np.sqrt(shape[1:].mean(axis=1, keepdims=True))
    direction, shift = _direction(shape, order, gain, root)
    leeway = np.zeros_like(shift)
    for day, left, right in (generation.T for generation in generations):
        leeway[day] = _OVERSHOOT * np.sqrt((variance[right] - variance[left]) / (right - left)[:, None])
        shift[day] = shift[left] + np.einsum("nij,nj->ni", gain[day], shift[right] - shift[left])
    bend = _bends(np.stack([mean, shift], axis=-1), variance, generations)
    drops = np.diff(dynamics.drops[days], axis=0, prepend=dynamics.drops[start, None])
    return Bridge(
        knots, order, direction, gain, root, _cholesky(daily), mean, drops, shift, variance, bend, leeway
    )


def rising_bridge(dynamics: Dynamics, start: int, knots: Ints, **options: Any) -> Bridge:
    """A bridge with knots added where uneven forward vols would take the shift towards zero."""
    while True:
        bridge = bridge_of(dynamics, start, knots, **options)
        chord = [
            np.interp(v, v[knots], s[knots]) for v, s in zip(bridge.variance.T, bridge.shift.T, strict=True)
        ]
        low = np.flatnonzero((bridge.shift < 0.5 * np.transpose(chord)).any(axis=1))
        after = np.searchsorted(knots, np.setdiff1d(low, knots))
        if not after.size:
            return bridge
        knots = np.union1d(knots, (knots[after - 1] + knots[after]) // 2)


def knot_noise(bridge: Bridge, normals: Floats) -> Floats:
    """The noise at the knots after day 0, from their normals in order; both by (path, knot, underlying)."""
    z = np.tensordot(normals, bridge.direction)
    noise = {0: np.zeros((len(normals), normals.shape[2]))}
    for k, (day, left, right) in enumerate(bridge.order):
        surprise = (normals[:, k] - z[:, None] * bridge.direction[k]) @ bridge.root[day].T
        noise[day] = noise[left] + (noise[right] - noise[left]) @ bridge.gain[day].T + surprise
    return np.stack([noise[day] for day in bridge.knots[1:]], axis=1)


def principal_axes(bridge: Bridge) -> Floats:
    """An orthonormal basis of the knots' normals, by (axis, knot in order, underlying).

    The axes that move the knots the most come first, where Sobol points are the most even.
    """
    size = bridge.direction.size
    basis = np.eye(size).reshape(size, *bridge.direction.shape)
    # In units of its standard deviation, a near knot counts as much as a far one.
    spread = np.sqrt(bridge.variance[bridge.knots[1:]].mean(axis=1, keepdims=True))
    # Like underlyings would tie, and rounding would choose their axes and signs, differently on each machine.
    untie = 1 - 0.02 * np.arange(basis.shape[2])
    moves = (knot_noise(bridge, basis) * untie / spread).reshape(size, size)
    axes = np.linalg.eigh(moves @ moves.T)[1].T[::-1]
    signs = np.where(axes @ np.sqrt(np.arange(2, size + 2)) < 0, -1, 1)  # a fixed vector picks them
    return (signs[:, None] * axes).reshape(basis.shape)


def _knot_order(knots: Ints, lead: Sequence[int]) -> Ints:
    """The (day, left, right) of the knots in the order of drawing: the last, `lead`, and then by halving."""
    drawn = [int(knots[-1]), *lead]
    order = [(drawn[0], 0, 0), *((day, 0, right) for right, day in pairwise(drawn))]
    spans = list(pairwise(np.searchsorted(knots, [0, *drawn[::-1]])))
    for low, high in spans:  # grows as it is read, so the widest come first
        if high - low > 1:
            halfway = (knots[low] + knots[high]) / 2
            middle = low + 1 + np.argmin(np.abs(knots[low + 1 : high] - halfway))
            order.append((knots[middle], knots[low], knots[high]))
            spans += [(low, middle), (middle, high)]
    return np.array(order, np.int64)


def _generations(knots: Ints) -> list[Ints]:
    """The (day, left, right) of the days between knots, by round of halving."""
    left, right, generations = knots[:-1], knots[1:], []
    while (wide := right - left > 1).any():
        left, right = left[wide], right[wide]
        day = (left + right) // 2
        generations.append(np.column_stack([day, left, right]))
        left, right = np.column_stack([left, day]).ravel(), np.column_stack([day, right]).ravel()
    return generations


def _conditionals(total: Floats, nodes: Ints) -> tuple[Floats, Floats]:
    """The gain and the root of each day given its left and right, exact for any covariance in time."""
    day, left, right = nodes.T
    before, after = total[day] - total[left], total[right] - total[day]
    gain, root = np.zeros_like(total), np.zeros_like(total)
    gain[day] = np.linalg.solve(before + after, before).transpose(0, 2, 1)
    root[day] = _cholesky(gain[day] @ after)
    return gain, root


def _cholesky(matrices: Floats) -> Floats:
    """Cholesky's lower roots. Unlike NumPy's, this puts up with a pivot that rounding has taken to zero."""
    root = np.zeros_like(matrices)
    for j in range(matrices.shape[1]):
        column = matrices[:, j:, j] - np.einsum("nik,nk->ni", root[:, j:, :j], root[:, j, :j])
        column[:, 0] = np.maximum(column[:, 0], 0.1 * _JITTER * matrices[:, j, j] + 1e-6 * _LEAST_VARIANCE)
        root[:, j:, j] = column / np.sqrt(column[:, :1])
    return root


def _loadings(covariance: Floats) -> Floats:
    """The underlyings' loadings on the factor that moves them all the most, the least being 1.

    That factor is the long-only portfolio of least variance, found by Murty's pivoting rule.
    """
    deviation = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(deviation, deviation)
    held = np.ones(len(deviation), bool)
    for _ in range(2 ** len(held)):
        weights = np.zeros(len(held))
        weights[held] = np.linalg.solve(correlation[np.ix_(held, held)], np.ones(held.sum()))
        loadings = correlation @ weights
        wrong = np.where(held, weights < 0, loadings < 1 - 1e-6)
        if not wrong.any():
            break
        held[np.argmax(wrong)] ^= True
    return np.maximum(loadings, 1.0)


def _direction(shape: Floats, order: Ints, gain: Floats, root: Floats) -> tuple[Floats, Floats]:
    """The unit vector of normals that moves the knots in proportion to `shape`, and that move."""
    day, left, right = order.T
    surprise = shape[day] - shape[left] - np.einsum("nij,nj->ni", gain[day], shape[right] - shape[left])
    free = root[day, 0, 0] > 0  # all but a pinned end
    normals = np.zeros_like(surprise)
    normals[free] = np.linalg.solve(root[day[free]], surprise[free, :, None])[..., 0]
    length = np.linalg.norm(normals) or 1.0
    return normals / length, shape / length


def _bends(curves: Floats, variance: Floats, generations: list[Ints]) -> Floats:
    """A bound on how far each curve is from its chord in variance time, between a day's left and right."""
    bend = np.zeros_like(curves)
    for day, left, right in (generation.T for generation in generations[::-1]):
        share = ((variance[day] - variance[left]) / (variance[right] - variance[left]))[..., None]
        gap = np.abs(curves[day] - curves[left] - share * (curves[right] - curves[left]))
        early = bend[(left + day) // 2] * (day - left > 1)[:, None, None]
        late = bend[(day + right) // 2] * (right - day > 1)[:, None, None]
        bend[day] = gap + np.maximum(early, late)
    return bend
