"""Integrals along one axis of an adjoint times a solution, by log moneyness."""

import math

import numpy as np

from engines.pde.basis import Basis
from engines.pde.splines import DEGREE, ORDER, gauss_points, polynomials
from scenarios.arrays import Floats, Ints, kernel

# Slopes in local variance are gathered at these log moneynesses. Beyond them local vol counts as flat.
_SCALE, _SPACING, _BELOW, _ABOVE = 0.02, 0.06, 100, 92
NODES = _SCALE * np.sinh(_SPACING * np.arange(-_BELOW, _ABOVE + 1))
_LONGEST_PIECE = 6 * _SPACING


class Quadrature:
    """A basis's, with no piece across one of the `breaks`. `measure` is that of its inner product.

    It is as fine as the nodes about `centre`, since a move of one strike's vols bends local vol sharply.
    """

    def __init__(self, basis: Basis, centre: float, breaks: list[float]) -> None:
        self._basis, knots = basis, basis.knots
        if inside := [x for x in breaks if knots[0] < x < knots[-1]]:
            knots = np.union1d(knots, inside)
        at = np.arcsinh((knots - centre) / _SCALE)
        counts = np.concatenate([[0.0], np.ceil((at[1:] - at[:-1]) / _LONGEST_PIECE).cumsum()])
        edges = centre + _SCALE * np.sinh(np.interp(np.arange(counts[-1] + 1), counts, at))
        self.x, lengths = gauss_points(edges)
        self._weight = basis.weight(self.x)
        self.measure = lengths * self._weight
        self._splines = splines_at(basis, self.x)

    def values(self) -> Floats:
        """By (point, mode)."""
        return modes_at(self._basis, *self._splines)

    def slopes(self, deviations: Floats) -> Floats:
        """By span: the matrix of σ·∂ in the modes, given σ by (span, point)."""
        modes = self._basis.to_splines
        return modes.T @ _weighted_slopes(*self._splines, self.measure * deviations, len(modes)) @ modes

    def densities(self, own: Floats, by_vol: Floats, deviations: Floats) -> tuple[Floats, Floats]:
        """The slopes in the variance by (span, point), and in the drift by span.

        `own` is the adjoint times the solution by (span, mode of each), and `by_vol` the same with what σ·∂
        multiplies. ∂² is taken as the steps take it, so it is σ²·∂² that is smooth, as in the true solution.
        """
        basis = self._basis
        products = basis.to_splines @ np.stack([own * -basis.curvatures, own, by_vol], axis=1)
        bend, slope, cross = _at_points(*self._splines, products @ basis.to_splines.T)
        return self.measure / 2 * (self._weight * bend - slope + cross / deviations), slope @ self.measure

    def flows(self, own: Floats) -> Floats:
        """By span: the adjoint's slope times the solution's at the lowest knot, which is a barrier."""
        basis = self._basis
        steep = basis.to_splines[1] * DEGREE / (basis.knots[1] - basis.knots[0])
        return basis.weight(basis.knots[:1]) * (own @ steep @ steep)


def splines_at(basis: Basis, x: Floats) -> tuple[Ints, Floats]:
    """At rising points: the first spline that is alive, and by (point, value or slope, spline) the six."""
    return _splines_at(basis.knots, polynomials(basis.knots), x)


def modes_at(basis: Basis, first: Ints, splines: Floats) -> Floats:
    """By (point, mode), from what `splines_at` gives."""
    dense = np.zeros((len(first), len(basis.to_splines)))
    dense[np.arange(len(first))[:, None], first[:, None] + np.arange(ORDER)] = splines[:, 0]
    return dense @ basis.to_splines


@kernel
def _splines_at(knots: Floats, table: Floats, x: Floats) -> tuple[Ints, Floats]:
    first, found, e = np.empty(len(x), np.int64), np.empty((len(x), 2, ORDER)), 0
    for q in range(len(x)):
        while e < len(knots) - 2 and knots[e + 1] <= x[q]:
            e += 1
        first[q], width = e, knots[e + 1] - knots[e]
        t = min(max((x[q] - knots[e]) / width, 0.0), 1.0)
        for j in range(ORDER):
            value = slope = 0.0
            for power in range(DEGREE, -1, -1):
                slope, value = slope * t + value, value * t + table[e, power, j]
            found[q, 0, j], found[q, 1, j] = value, slope / width
    return first, found


@kernel
def _weighted_slopes(first: Ints, splines: Floats, weights: Floats, size: int) -> Floats:
    """By (span, spline, spline): the sum of the weights times the first's value and the second's slope."""
    found = np.zeros((len(weights), size, size))
    for span in range(len(weights)):
        for q in range(len(first)):
            e = np.uintp(first[q])
            for i in range(np.uintp(ORDER)):
                value = weights[span, q] * splines[q, 0, i]
                for j in range(np.uintp(ORDER)):
                    found[span, e + i, e + j] += value * splines[q, 1, j]
    return found


@kernel
def _at_points(first: Ints, splines: Floats, products: Floats) -> Floats:
    """By (kind, span, point), from products by pair of splines. All but the first kind take a slope."""
    found = np.empty((3, len(products), len(first)))
    for span in range(len(products)):
        for kind in range(3):
            order = min(kind, 1)
            for q in range(len(first)):
                e, total = np.uintp(first[q]), 0.0
                for i in range(np.uintp(ORDER)):
                    for j in range(np.uintp(ORDER)):
                        total += splines[q, 0, i] * splines[q, order, j] * products[span, kind, e + i, e + j]
                found[kind, span, q] = total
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
