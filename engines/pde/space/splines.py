"""B-splines on one axis: their values, and the integrals that Galerkin's method needs.

A mesh is its distinct knots in rising order. The end knots count DEGREE + 1 times, so m knots carry
m + DEGREE - 1 splines, of which number e to e + DEGREE are *alive*, or not zero, on *element* e:
the interval from knot e to knot e + 1.
"""

import numpy as np

from scenarios.support.arrays import Floats, Ints, kernel, subroutine

DEGREE = 5
ORDER = DEGREE + 1

# Gauss-Legendre on (0, 1): exact for a product of two splines.
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(ORDER)
_POINTS, _WEIGHTS = (_POINTS + 1) / 2, _WEIGHTS / 2
_FROM_VALUES = np.linalg.inv(_POINTS[:, None] ** np.arange(ORDER))  # to a polynomial's coefficients


@kernel
def polynomials(knots: Floats) -> Floats:
    """By (element, power, spline alive there): coefficients in t, which runs from 0 to 1 over the element."""
    last = len(knots) - 1
    table = np.zeros((last, ORDER, ORDER))
    lower = np.zeros((ORDER, ORDER))
    for e in range(last):
        start, width = knots[e], knots[e + 1] - knots[e]
        current = table[e]
        current[0, 0] = 1.0
        for degree in range(1, ORDER):  # the recurrence of Cox and de Boor, on polynomials
            for power in range(degree):
                for j in range(degree):
                    lower[power, j] = current[power, j]
                    current[power, j] = 0.0
            for j in range(degree):
                left, right = knots[max(e + j + 1 - degree, 0)], knots[min(e + j + 1, last)]
                for power in range(degree):
                    share = lower[power, j] / (right - left)
                    current[power, j] += (right - start) * share
                    current[power + 1, j] -= width * share
                    current[power, j + 1] += (start - left) * share
                    current[power + 1, j + 1] += width * share
    return table


@subroutine
def _values(table: Floats, e: int, t: float, values: Floats) -> None:
    for j in range(ORDER):
        value = 0.0
        for power in range(DEGREE, -1, -1):
            value = value * t + table[e, power, j]
        values[j] = value


@kernel
def gauss_points(knots: Floats) -> tuple[Floats, Floats]:
    """The points of each element's quadrature, rising, and the length that each stands for."""
    points, lengths = np.empty((2, (len(knots) - 1) * ORDER))
    for q in range(len(points)):
        start, width = knots[q // ORDER], knots[q // ORDER + 1] - knots[q // ORDER]
        points[q], lengths[q] = start + width * _POINTS[q % ORDER], width * _WEIGHTS[q % ORDER]
    return points, lengths


@kernel
def samples(knots: Floats, table: Floats, x: Floats) -> tuple[Ints, Floats]:
    """By point: its element; and by (point, derivative 0 to 2, spline alive there), the splines of `table`.

    A point beyond the mesh is read at the nearer end. Each search starts from the point before.
    """
    elements, sampled, e = np.empty(len(x), np.int64), np.empty((len(x), 3, ORDER)), 0
    for q in range(len(x)):
        at = min(max(x[q], knots[0]), knots[-1])
        while at < knots[e]:
            e -= 1
        while e < len(knots) - 2 and knots[e + 1] <= at:
            e += 1
        elements[q], scale = e, 1 / (knots[e + 1] - knots[e])
        t = (at - knots[e]) * scale
        for j in range(ORDER):
            value = slope = bend = 0.0
            for power in range(DEGREE, -1, -1):
                bend, slope, value = bend * t + slope, slope * t + value, value * t + table[e, power, j]
            sampled[q, 0, j], sampled[q, 1, j] = value, slope * scale
            sampled[q, 2, j] = 2 * bend * scale * scale
    return elements, sampled


@kernel
def operators(sampled: Floats, lengths: Floats, weight: Floats) -> Floats:
    """The integrals of weight·Bi·Bj, Bi·Bj' and Bi'·Bj', stacked, from `samples` at the Gauss points."""
    size = len(lengths) // ORDER + DEGREE
    matrices = np.zeros((3, size, size))
    for e in range(size - DEGREE):
        for i in range(ORDER):
            for j in range(ORDER):
                mass = slope = stiffness = 0.0
                for q in range(np.uintp(e * ORDER), np.uintp(e * ORDER + ORDER)):
                    value = lengths[q] * sampled[q, 0, i]
                    mass += value * weight[q] * sampled[q, 0, j]
                    slope += value * sampled[q, 1, j]
                    stiffness += lengths[q] * sampled[q, 1, i] * sampled[q, 1, j]
                matrices[0, e + i, e + j] += mass
                matrices[1, e + i, e + j] += slope
                matrices[2, e + i, e + j] += stiffness
    return matrices


@kernel
def weighted(sampled: Floats, weight: Floats) -> Floats:
    """A table like `polynomials` for the splines times a weight, which it matches at the Gauss points."""
    table = np.zeros((len(weight) // ORDER, ORDER, ORDER))
    for q in range(len(weight)):
        for power in range(ORDER):
            for j in range(ORDER):
                table[q // ORDER, power, j] += _FROM_VALUES[power, q % ORDER] * weight[q] * sampled[q, 0, j]
    return table


@kernel
def overlaps(knots: Floats, table: Floats, other_knots: Floats, other_table: Floats, low: float) -> Floats:
    """The integrals from `low` upwards of each spline of one mesh times each of another."""
    matrix = np.zeros((len(knots) + DEGREE - 1, len(other_knots) + DEGREE - 1))
    values, other_values = np.empty(ORDER), np.empty(ORDER)
    e = f = 0
    while e < len(knots) - 1 and f < len(other_knots) - 1:
        start, end = max(knots[e], other_knots[f], low), min(knots[e + 1], other_knots[f + 1])
        scale, other_scale = 1 / (knots[e + 1] - knots[e]), 1 / (other_knots[f + 1] - other_knots[f])
        for q in range(ORDER if start < end else 0):
            x, weight = start + (end - start) * _POINTS[q], (end - start) * _WEIGHTS[q]
            _values(table, e, (x - knots[e]) * scale, values)
            _values(other_table, f, (x - other_knots[f]) * other_scale, other_values)
            for i in range(ORDER):
                for j in range(ORDER):
                    matrix[e + i, f + j] += weight * values[i] * other_values[j]
        if knots[e + 1] < other_knots[f + 1]:
            e += 1
        else:
            f += 1
    return matrix


@kernel
def tails(knots: Floats, table: Floats, lows: Floats) -> Floats:
    """By (low, spline): the spline's integral from that low upwards."""
    last = len(knots) - 1
    integrals = np.zeros((len(lows), last + DEGREE))
    for k in range(len(lows)):
        for e in range(last):
            width = knots[e + 1] - knots[e]
            t = max((lows[k] - knots[e]) / width, 0.0)
            rising = t
            for power in range(ORDER if t < 1.0 else 0):
                weight = width * (1.0 - rising) / (power + 1)
                rising *= t
                for j in range(ORDER):
                    integrals[k, e + j] += weight * table[e, power, j]
    return integrals


def design(knots: Floats, x: Floats) -> Floats:
    """By (derivative 0 to 2, point, spline): the splines at `x`. Beyond either end they are constant."""
    elements, alive = samples(knots, polynomials(knots), np.array(x, float))
    alive[(x < knots[0]) | (x > knots[-1]), 1:] = 0.0
    matrix = np.zeros((3, len(x), len(knots) + DEGREE - 1))
    matrix[:, np.arange(len(x))[:, None], elements[:, None] + np.arange(ORDER)] = alive.swapaxes(0, 1)
    return matrix
