"""Integrals along one axis of an adjoint times a solution, by log moneyness."""

import math

import numpy as np

from engines.pde.space.basis import Basis
from engines.pde.space.intervals import split_evenly
from engines.pde.space.splines import ORDER, gauss_points, samples
from scenarios.support.arrays import Floats, Ints, kernel

# Slopes in local variance are gathered at these log moneynesses. Beyond them local vol counts as flat.
_SCALE, _SPACING, _BELOW, _ABOVE = 0.02, 0.06, 100, 92
NODES = _SCALE * np.sinh(_SPACING * np.arange(-_BELOW, _ABOVE + 1))
_LONGEST_PIECE = 6 * _SPACING


class Quadrature:
    """Gauss points `x` on a basis's mesh, with no piece across one of the `breaks`.

    The pieces are as fine as the nodes about the forward, `centre`, since a move of one strike's vols bends
    local vol sharply. A solution is read there in the splines' `values`, and an adjoint in their `tests`.
    """

    def __init__(self, basis: Basis, centre: float, breaks: list[float]) -> None:
        knots = basis.knots
        if inside := [x for x in breaks if knots[0] < x < knots[-1]]:
            knots = np.union1d(knots, inside)
        at = np.arcsinh((knots - centre) / _SCALE)
        finer, _ = split_evenly(at, np.ceil((at[1:] - at[:-1]) / _LONGEST_PIECE))
        self.x, self.lengths = gauss_points(centre + _SCALE * np.sinh(finer))
        self.values = sampled(basis, self.x)
        # Under a rough vol only the basis's test functions keep its modes orthonormal.
        self.tests = samples(basis.knots, basis.tests, self.x)


def sampled(basis: Basis, x: Floats) -> tuple[Ints, Floats]:
    """A basis's splines at log levels, as `samples` gives them."""
    return samples(basis.knots, basis.table, x)


@kernel
def at_points(left: tuple[Ints, Floats], matrices: Floats, right: tuple[Ints, Floats]) -> Floats:
    """By (matrix, point): the `sampled` left splines there, times the matrix, times the right ones."""
    (rows, lefts), (columns, rights) = left, right
    products = np.empty((len(matrices), len(rows)))
    for m in range(len(matrices)):
        for q in range(len(rows)):
            row, column, total = np.uintp(rows[q]), np.uintp(columns[q]), 0.0
            for i in range(np.uintp(ORDER)):
                for j in range(np.uintp(ORDER)):
                    total += lefts[q, 0, i] * matrices[m, row + i, column + j] * rights[q, 0, j]
            products[m, q] = total
    return products


@kernel
def to_nodes(amounts: Floats, x: Floats, centres: Floats) -> Floats:
    """Amounts by (span, point), shared among the nodes as cubic interpolation would read them from there."""
    at_nodes = np.zeros((len(amounts), _BELOW + _ABOVE + 1))
    for span in range(len(amounts)):
        for q in range(len(x)):
            k = (x[q] - centres[span]) / _SCALE
            xi = math.copysign(math.log(abs(k) + math.sqrt(k * k + 1)), k)
            at = min(max(xi / _SPACING + _BELOW, 1.0), _BELOW + _ABOVE - 1.000001)
            node, u, amount = int(at), at - int(at), amounts[span, q]
            at_nodes[span, node - 1] -= amount * u * (1 - u) * (2 - u) / 6
            at_nodes[span, node] += amount * (1 + u) * (1 - u) * (2 - u) / 2
            at_nodes[span, node + 1] += amount * (1 + u) * u * (2 - u) / 2
            at_nodes[span, node + 2] -= amount * (1 + u) * u * (1 - u) / 6
    return at_nodes
