"""Integrals along one axis of an adjoint times a solution, by log moneyness."""

import math
from typing import NamedTuple

import numpy as np

from engines.pde.space.basis import Basis
from engines.pde.space.splines import DEGREE, ORDER, gauss_points
from scenarios.support.arrays import Floats, Ints, kernel

# Slopes in local variance are gathered at these log moneynesses. Beyond them local vol counts as flat.
_SCALE, _SPACING, _BELOW, _ABOVE = 0.02, 0.06, 100, 92
NODES = _SCALE * np.sinh(_SPACING * np.arange(-_BELOW, _ABOVE + 1))
_LONGEST_PIECE = 6 * _SPACING


class Sampled(NamedTuple):
    """A basis's splines at some points: the first that is alive at each, and by (point, spline) the six."""

    first: Ints
    splines: Floats


class Quadrature:
    """A basis's, with no piece across one of the `breaks`. An adjoint's modes weigh its `tests`.

    It is as fine as the nodes about `centre`, since a move of one strike's vols bends local vol sharply.
    """

    def __init__(self, basis: Basis, centre: float, breaks: list[float]) -> None:
        knots = basis.knots
        if inside := [x for x in breaks if knots[0] < x < knots[-1]]:
            knots = np.union1d(knots, inside)
        at = np.arcsinh((knots - centre) / _SCALE)
        counts = np.concatenate([[0.0], np.ceil((at[1:] - at[:-1]) / _LONGEST_PIECE).cumsum()])
        edges = centre + _SCALE * np.sinh(np.interp(np.arange(counts[-1] + 1), counts, at))
        self.x, self.lengths = gauss_points(edges)
        self.values = sampled(basis, self.x)
        # The weighted splines as the basis itself has them. Under a rough vol, no others keep its identities.
        self.tests = Sampled(*_splines_at(basis.knots, basis.tests, self.x))


def sampled(basis: Basis, x: Floats) -> Sampled:
    """At rising points. Beyond the mesh the values are those at its ends."""
    return Sampled(*_splines_at(basis.knots, basis.table, x))


def at_points(left: Sampled, matrices: Floats, right: Sampled) -> Floats:
    """By (matrix, point): the left splines there, times the matrix, times the right ones."""
    return _at_points(*left, matrices, *right)


@kernel
def _splines_at(knots: Floats, table: Floats, x: Floats) -> tuple[Ints, Floats]:
    first, found, e = np.empty(len(x), np.int64), np.empty((len(x), ORDER)), 0
    for q in range(len(x)):
        while e < len(knots) - 2 and knots[e + 1] <= x[q]:
            e += 1
        first[q], t = e, min(max((x[q] - knots[e]) / (knots[e + 1] - knots[e]), 0.0), 1.0)
        for j in range(ORDER):
            value = 0.0
            for power in range(DEGREE, -1, -1):
                value = value * t + table[e, power, j]
            found[q, j] = value
    return first, found


@kernel
def _at_points(rows: Ints, left: Floats, matrices: Floats, columns: Ints, right: Floats) -> Floats:
    found = np.empty((len(matrices), len(rows)))
    for m in range(len(matrices)):
        for q in range(len(rows)):
            row, column, total = np.uintp(rows[q]), np.uintp(columns[q]), 0.0
            for i in range(np.uintp(ORDER)):
                for j in range(np.uintp(ORDER)):
                    total += left[q, i] * matrices[m, row + i, column + j] * right[q, j]
            found[m, q] = total
    return found


@kernel
def to_nodes(amounts: Floats, x: Floats, centres: Floats) -> Floats:
    """Amounts by (span, point), shared among the nodes as cubic interpolation would read them from there."""
    found = np.zeros((len(amounts), _BELOW + _ABOVE + 1))
    for span in range(len(amounts)):
        for q in range(len(x)):
            k = (x[q] - centres[span]) / _SCALE
            xi = math.copysign(math.log(abs(k) + math.sqrt(k * k + 1)), k)
            at = min(max(xi / _SPACING + _BELOW, 1.0), _BELOW + _ABOVE - 1.000001)
            node, u, amount = int(at), at - int(at), amounts[span, q]
            found[span, node - 1] -= amount * u * (1 - u) * (2 - u) / 6
            found[span, node] += amount * (1 + u) * (1 - u) * (2 - u) / 2
            found[span, node + 1] += amount * (1 + u) * u * (2 - u) / 2
            found[span, node + 2] -= amount * (1 + u) * u * (1 - u) / 6
    return found
