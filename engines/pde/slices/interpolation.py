"""A tensor-product spline and its first two derivatives at many scattered points.

The splines alive at a point lie side by side along the last axis, and are padded to eight *lanes*, the
places in a CPU's vector. The loop over lanes encloses the other axes' loops and stores nothing, so LLVM runs
all eight at once. Made an inner loop, or given much more to do, it is not vectorised and is 3× slower.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from engines.pde.slices.mesh_tables import LANES, tables_of
from engines.pde.space.splines import DEGREE, ORDER
from engines.valuation import GridGreeks
from scenarios.support.arrays import Bools, Floats, Ints, kernel, subroutine

_ROW = 3 * LANES  # of weights: the splines, their slopes and their bends
_BLOCK = 16  # points whose weights are found together, so that their searches overlap


def add_at_points(
    knots: Sequence[Floats], coefficients: Floats, x: Floats, factors: Floats | Bools, sums: GridGreeks
) -> None:
    """Add `factors` times the spline and its derivatives in `x`, by (point, axis), to `sums`.

    `sums.gamma` may cover only the first points.
    """
    if coefficients.shape[-1] == ORDER and not coefficients.any():  # a watch that is over
        return
    dtype: Any = coefficients.dtype if len(knots) > 2 else np.dtype(float)  # the solver's term precision
    mesh = tables_of(tuple(np.asarray(axis, float).tobytes() for axis in knots), dtype)
    if (missing := LANES - coefficients.shape[-1]) > 0:
        coefficients = np.concatenate([coefficients, np.zeros_like(coefficients[..., :missing])], axis=-1)
    flat = np.asarray(coefficients, dtype).ravel()
    # Numba finds the type of a plain tuple sooner than that of a named one.
    arguments = tuple(mesh), flat, x, np.asarray(factors, float), (sums.price, sums.delta, sums.gamma)
    if len(knots) == 1:
        _add_on_a_line(*arguments)
    else:
        _add_at_points(coefficients.shape, *arguments)


@subroutine
def _place(bounds: Floats, cells: Ints, starts: Floats, axis: int, level: float) -> tuple[np.uintp, float]:
    """The element that holds a level, and how far into it that is."""
    level = min(max(level, bounds[axis, 0]), bounds[axis, 1])
    cell = min(np.uintp(np.intp((level - bounds[axis, 0]) * bounds[axis, 2])), np.uintp(cells.shape[1] - 1))
    e, one = np.uintp(cells[axis, cell]), np.uintp(1)
    e += np.uintp(starts[axis, e + one] <= level)  # mostly enough, and with no branch to mispredict
    while starts[axis, e + one] <= level:
        e += one
    return e, level - starts[axis, e]


@kernel
def _add_on_a_line(mesh: tuple, coefficients: Floats, x: Floats, factors: Floats, sums: tuple) -> None:
    """On one axis the splines can be added up first, into one polynomial for each element."""
    (bounds, cells, starts, firsts, powers), (price, delta, gamma) = mesh, sums
    summed = np.zeros((starts.shape[1], ORDER))
    for n in range(len(summed)):
        for power in range(ORDER):
            for j in range(LANES):
                summed[n, power] += powers[0, n, power, 0, j] * coefficients[np.intp(firsts[0, n]) + j]
    for point in range(len(x)):
        e, t = _place(bounds, cells, starts, 0, x[point, 0])
        value = slope = bend = 0.0
        for power in range(DEGREE, -1, -1):
            bend, slope, value = bend * t + slope, slope * t + value, value * t + summed[e, power]
        price[point] += value * factors[point]
        delta[point, 0] += slope * factors[point]
        if point < len(gamma):
            gamma[point, 0, 0] += 2.0 * bend * factors[point]


@subroutine
def _horner(powers: Floats, at: np.uintp, t: float) -> float:
    total = powers[at + np.uintp(DEGREE * _ROW)]
    for power in range(DEGREE - 1, -1, -1):
        total = total * t + powers[at + np.uintp(power * _ROW)]
    return total


@kernel
def _add_at_points(
    shape: tuple[int, ...], mesh: tuple, coefficients: Floats, x: Floats, factors: Floats, sums: tuple
) -> None:
    """Sum the spline one axis at a time. The axes take the last of four slots, named a, b, c and d.

    `v2` is the value summed over two slots, and `b2` or `dd3` a derivative along those named, summed alike.
    `shape` is a tuple, so each dimension compiles to its term loops and the empty slots fold away.
    """
    (bounds, cells, starts, firsts, powers), (price, delta, gamma) = mesh, sums
    count, real, index = len(shape), coefficients.dtype.type, np.uintp
    empty, step_c = 4 - count, shape[count - 1]
    step_b = step_c * shape[count - 2]
    step_a = step_b * shape[max(count - 3, 0)]
    zero, tables = real(0), powers.ravel()
    chosen, total = np.empty(len(x) + 1, np.intp), 0
    for point in range(len(x)):
        chosen[total] = point
        total += factors[point] != 0.0
    corners, rows = np.empty(_BLOCK, np.intp), np.empty((_BLOCK, 4), np.intp)
    offsets, seconds = np.empty((_BLOCK, 4), coefficients.dtype), np.zeros((4, 4))
    weights = np.zeros((_BLOCK, 4, _ROW), coefficients.dtype)  # by (point, slot)
    weights[:, :, 0] = 1.0
    for start in range(0, total, _BLOCK):
        points = chosen[start : min(start + _BLOCK, total)]
        for k in range(len(points)):
            corner = np.intp(0)
            for i in range(count):
                e, offsets[k, i] = _place(bounds, cells, starts, i, x[index(points[k]), i])
                corner = corner * shape[i] + np.intp(firsts[i, e])
                rows[k, i] = (i * starts.shape[1] + np.intp(e)) * ORDER * _ROW
            corners[k] = corner
        wanted = index(_ROW if points[0] < len(gamma) else 2 * LANES)
        for k in range(len(points)):
            for i in range(count):
                row, t = index(rows[k, i]), offsets[k, i]
                for n in range(wanted):
                    weights[k, empty + i, n] = _horner(tables, row + n, t)

        for k in range(len(points)):
            at = index(points[k])
            factor, with_gamma = factors[at], points[k] < len(gamma)
            # The value and its gradient; and for gamma the same of the derivative along c, and along b.
            for turn in range(min(count, 3) if with_gamma else 1):
                on_c, on_b = index(LANES * (turn == 1)), index(LANES * (turn == 2))
                v = a = b = c = d = aa = ad = dd = zero
                for ia in range(ORDER if count > 3 else 1):
                    v3 = b3 = c3 = d3 = dd3 = zero
                    corner = corners[k] + ia * step_a
                    for lane in range(LANES):
                        v2 = b2 = c2 = zero
                        for ib in range(ORDER if count > 2 else 1):
                            v1 = c1 = zero
                            for ic in range(ORDER):
                                term = coefficients[index(corner + ib * step_b + ic * step_c + lane)]
                                v1 += weights[k, 2, on_c + index(ic)] * term
                                c1 += weights[k, 2, on_c + index(LANES + ic)] * term
                            w, w1 = weights[k, 1, on_b + index(ib)], weights[k, 1, on_b + index(LANES + ib)]
                            v2, b2, c2 = v2 + w * v1, b2 + w1 * v1, c2 + w * c1
                        w, w1 = weights[k, 3, lane], weights[k, 3, LANES + lane]
                        v3, b3, c3, d3 = v3 + w * v2, b3 + w * b2, c3 + w * c2, d3 + w1 * v2
                        dd3 += weights[k, 3, 2 * LANES + lane] * v2
                    w, w1, w2 = weights[k, 0, ia], weights[k, 0, LANES + ia], weights[k, 0, 2 * LANES + ia]
                    v, a, b, c, d = v + w * v3, a + w1 * v3, b + w * b3, c + w * c3, d + w * d3
                    aa, ad, dd = aa + w2 * v3, ad + w1 * d3, dd + w * dd3
                slopes = (a, b, c, d)
                if turn:
                    for slot in range(4):
                        seconds[3 - turn, slot] = seconds[slot, 3 - turn] = slopes[slot]
                    continue
                price[at] += factor * v
                for i in range(count):
                    delta[at, i] += factor * slopes[empty + i]
                if with_gamma:
                    seconds[0, 0], seconds[0, 3], seconds[3, 0], seconds[3, 3] = aa, ad, ad, dd
            for i in range(count if with_gamma else 0):
                for j in range(count):
                    gamma[at, i, j] += factor * seconds[empty + i, empty + j]
