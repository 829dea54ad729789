"""A tensor-product spline and its first two derivatives at many scattered points.

The splines alive at a point lie side by side along the last axis, and are read as half of a vector of
sixteen lanes. The other half reads them again, for a derivative. Numba's own loops vectorise so short a
run badly, and take over twice as long. So the few instructions are written for LLVM, which splits them to fit
any processor.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from engines.pde.mesh_tables import HALF, LANES, tables_of
from engines.pde.splines import DEGREE, ORDER
from engines.valuation import GridGreeks
from scenarios.arrays import Bools, Floats, Ints, kernel, subroutine

_BLOCK = 16  # points whose weights are found together, so that their searches overlap
_instruction: Any = intrinsic  # a caller does not pass an intrinsic's first argument, as its type claims


def add_at_points(
    knots: Sequence[Floats], coefficients: Floats, x: Floats, factors: Floats | Bools, sums: GridGreeks
) -> None:
    """Add `factors` times the spline and its derivatives in `x`, by (point, axis), to `sums`.

    `sums.gamma` may cover only the first points.
    """
    dtype: Any = coefficients.dtype if len(knots) > 2 else np.dtype(float)  # the solver's own precision
    mesh = tables_of(tuple(np.asarray(axis, float).tobytes() for axis in knots), dtype)
    if (missing := HALF - coefficients.shape[-1]) > 0:
        coefficients = np.concatenate([coefficients, np.zeros_like(coefficients[..., :missing])], axis=-1)
    flat = np.asarray(coefficients, dtype).ravel()
    outputs = (x, np.asarray(factors, float), sums.price, sums.delta, sums.gamma)
    if len(knots) == 1:
        _add_on_a_line(*mesh, flat, *outputs)
    else:
        _add_at_points(coefficients.shape, *mesh, flat, *outputs)


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Vector({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager[vector.dtype].get_value_type(), LANES))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, lanes: int) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    vector = ir.VectorType(context.get_value_type(signature.args[0].dtype), lanes)
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), vector.as_pointer())


def _shuffled(builder: Any, first: Any, second: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), LANES), order))


def _repeated(builder: Any, number: Any) -> Any:
    empty = ir.Constant(ir.VectorType(number.type, LANES), None)
    return _shuffled(builder, builder.insert_element(empty, number, ir.IntType(32)(0)), empty, [0] * LANES)


@_instruction
def _load(_: Any, array: Any, index: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, LANES), align=4)

    return _Vector(array.dtype)(array, types.intp), code


@_instruction
def _twice(_: Any, array: Any, index: Any) -> Any:
    """The same eight numbers in both halves."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        half = builder.load(_address(context, builder, signature, arguments, HALF), align=4)
        return _shuffled(builder, half, half, 2 * list(range(HALF)))

    return _Vector(array.dtype)(array, types.intp), code


@_instruction
def _store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments, LANES), align=4)

    return types.void(array, types.intp, vector), code


@_instruction
def _halves(_: Any, first: Any, second: Any) -> Any:
    """One number throughout the first half, and another throughout the second."""

    def code(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        order = [*range(HALF), *range(LANES + HALF, 2 * LANES)]
        return _shuffled(builder, _repeated(builder, arguments[0]), _repeated(builder, arguments[1]), order)

    return _Vector(first)(first, first), code


@_instruction
def _plus(_: Any, total: Any, weight: Any, vector: Any) -> Any:
    """total + weight × vector. The weight is a vector or a number."""
    is_vector = isinstance(weight, _Vector)

    def code(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        weights = arguments[1] if is_vector else _repeated(builder, arguments[1])
        product = builder.fmul(weights, arguments[2], flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract", "nsz"])

    return total(total, weight if is_vector else total.dtype, total), code


@_instruction
def _dots(_: Any, first: Any, second: Any) -> Any:
    """The scalar products of the first halves, and of the second."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = builder.fmul(*arguments)
        for distance in (4, 2, 1):
            total = builder.fadd(
                total, _shuffled(builder, total, total, [k ^ distance for k in range(LANES)])
            )
        sums = [builder.extract_element(total, ir.IntType(32)(lane)) for lane in (0, HALF)]
        return context.make_tuple(builder, signature.return_type, sums)

    return types.UniTuple(first.dtype, 2)(first, first), code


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
def _add_on_a_line(
    bounds: Floats,
    cells: Ints,
    starts: Floats,
    firsts: Ints,
    powers: Floats,
    coefficients: Floats,
    x: Floats,
    factors: Floats,
    price: Floats,
    delta: Floats,
    gamma: Floats,
) -> None:
    """On one axis the splines can be added up first, into one polynomial for each element."""
    summed = np.zeros((starts.shape[1], ORDER))
    for n in range(len(summed)):
        for power in range(ORDER):
            for j in range(HALF):
                summed[n, power] += powers[0, n, 0, power, j] * coefficients[np.intp(firsts[0, n]) + j]
    for point in range(len(x)):
        e, t = _place(bounds, cells, starts, 0, x[point, 0])
        value = slope = bend = 0.0
        for power in range(DEGREE, -1, -1):
            bend, slope, value = bend * t + slope, slope * t + value, value * t + summed[e, power]
        price[point] += value * factors[point]
        delta[point, 0] += slope * factors[point]
        if point < len(gamma):
            gamma[point, 0, 0] += 2.0 * bend * factors[point]


@kernel
def _add_at_points(
    shape: tuple[int, ...],
    bounds: Floats,
    cells: Ints,
    starts: Floats,
    firsts: Ints,
    powers: Floats,
    coefficients: Floats,
    x: Floats,
    factors: Floats,
    price: Floats,
    delta: Floats,
    gamma: Floats,
) -> None:
    """The axes are the last of four slots a, b, c, d; a name such as `bc` is differentiated along those.

    A vector holds such a sum by spline along d, and in its second half that sum's derivative along c.
    `shape` is a tuple, so each dimension compiles to its own loops and the empty slots fold away.
    """
    count, real = len(shape), coefficients.dtype.type
    empty, step_c = 4 - count, shape[count - 1]
    step_b = step_c * shape[count - 2]
    step_a = step_b * shape[max(count - 3, 0)]
    zero, with_gamma = _halves(real(0), real(0)), np.uintp(len(gamma))
    chosen, total = np.empty(len(x) + 1, np.uintp), 0
    for point in range(len(x)):
        chosen[total] = point
        total += factors[point] != 0.0
    corners = np.empty(_BLOCK, np.intp)
    room = np.zeros((_BLOCK * 8 + 1) * LANES, coefficients.dtype)
    spare = -np.intp(room.ctypes.data) % 64 // room.itemsize  # up to the start of a cache line
    weights = room[spare : spare - LANES].reshape(_BLOCK, 4, 2, LANES)  # by point and slot, then as `powers`
    weights[:, :, 0, 0] = 1.0
    for start in range(0, total, _BLOCK):
        points = chosen[start : min(start + _BLOCK, total)]
        for k in range(len(points)):
            corner = np.intp(0)
            for i in range(count):
                e, t = _place(bounds, cells, starts, i, x[points[k], i])
                corner = corner * shape[i] + np.intp(firsts[i, e])
                for kind in range(2):
                    if kind == 0 or points[k] < with_gamma:
                        table = ((i * starts.shape[1] + np.intp(e)) * 2 + kind) * ORDER
                        own = _load(powers, (table + DEGREE) * LANES)
                        for power in range(DEGREE - 1, -1, -1):
                            own = _plus(_load(powers, (table + power) * LANES), t, own)
                        _store(weights, ((k * 4 + empty + i) * 2 + kind) * LANES, own)
            corners[k] = corner

        for k in range(len(points)):
            point, along_d = points[k], (k * 4 + 3) * 2 * LANES
            factor, w0, w1 = factors[point], _twice(weights, along_d), _twice(weights, along_d + HALF)
            v = a = b = aa = ab = bb = cc = zero
            for ia in range(ORDER if count > 3 else 1):
                v3 = b3 = zero
                for ib in range(ORDER if count > 2 else 1):
                    v2, rows = zero, corners[k] + ia * step_a + ib * step_b
                    for ic in range(ORDER):
                        both = _halves(weights[k, 2, 0, ic], weights[k, 2, 0, HALF + ic])
                        v2 = _plus(v2, both, _twice(coefficients, rows + ic * step_c))
                    v3, b3 = _plus(v3, weights[k, 1, 0, ib], v2), _plus(b3, weights[k, 1, 0, HALF + ib], v2)
                w = weights[k, 0, 0, ia] if count > 3 else real(1)
                v, b, a = _plus(v, w, v3), _plus(b, w, b3), _plus(a, weights[k, 0, 0, HALF + ia], v3)
            (value, by_c), (by_d, cd) = _dots(v, w0), _dots(v, w1)
            (by_a, ac), (by_b, bc) = _dots(a, w0), _dots(b, w0)
            price[point] += factor * value
            slopes = (by_a, by_b, by_c, by_d)
            for i in range(count):
                delta[point, i] += factor * slopes[empty + i]
            if point >= with_gamma:
                continue

            # Again, with the second derivative along c in the second half.
            for ia in range(ORDER if count > 3 else 1):
                v3 = b3 = bb3 = zero
                for ib in range(ORDER if count > 2 else 1):
                    v2, rows = zero, corners[k] + ia * step_a + ib * step_b
                    for ic in range(ORDER):
                        both = _halves(weights[k, 2, 0, ic], weights[k, 2, 1, ic])
                        v2 = _plus(v2, both, _twice(coefficients, rows + ic * step_c))
                    v3, b3 = _plus(v3, weights[k, 1, 0, ib], v2), _plus(b3, weights[k, 1, 0, HALF + ib], v2)
                    bb3 = _plus(bb3, weights[k, 1, 1, ib], v2)
                cc, bb = _plus(cc, weights[k, 0, 0, ia], v3), _plus(bb, weights[k, 0, 0, ia], bb3)
                ab, aa = _plus(ab, weights[k, 0, 0, HALF + ia], b3), _plus(aa, weights[k, 0, 1, ia], v3)
            ad, bd, across = _dots(a, w1)[0], _dots(b, w1)[0], _dots(ab, w0)[0]
            seconds = (
                (_dots(aa, w0)[0], across, ac, ad),
                (across, _dots(bb, w0)[0], bc, bd),
                (ac, bc, _dots(cc, w0)[1], cd),
                (ad, bd, cd, _dots(v, _twice(weights, along_d + LANES))[0]),
            )
            for i in range(count):
                for j in range(count):
                    gamma[point, i, j] += factor * seconds[empty + i][empty + j]
